"""Times as users type them, and the span that `--start` and `--end` choose."""

import math
import re
from datetime import UTC, datetime, timedelta
from fractions import Fraction

from dualrate.support.errors import DualrateError

Instant = float | datetime | str
"""Seconds of signal, a date and time, or either as text."""

_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
_TIME = re.compile(rf"(?s)(.*?)\s*({'|'.join(_SECONDS)})?")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MICROSECOND = timedelta(microseconds=1)
DATE_EXAMPLE = "2025-06-01T14:30:00Z"


def _seconds(text: str) -> float | None:
    match = _TIME.fullmatch(text.strip())
    try:
        return float(match[1]) * _SECONDS[match[2] or "s"] if match else None
    except ValueError:
        return None


def parse_seconds(text: str, option: str) -> float:
    """A length of time, from `0.5`, `20ms` or `2min`."""
    seconds = _seconds(text)
    if seconds is None or not 0 < seconds < math.inf:
        raise DualrateError(f"{option} {text} is not a time; write a positive one such as 0.5 or 20ms")
    return seconds


def parse_date(given: datetime | str, option: str) -> datetime:
    """In UTC, from ISO 8601. A time with no zone is UTC, as is every time that dualrate prints."""
    try:
        date = given if isinstance(given, datetime) else datetime.fromisoformat(str(given).strip().upper())
        return date.replace(tzinfo=UTC) if date.utcoffset() is None else date.astimezone(UTC)
    except (ValueError, OverflowError):
        raise DualrateError(f"{option} {given} is not a date and time; write one such as {DATE_EXAMPLE}") from None


def parse_instant(given: Instant, option: str) -> float | datetime:
    """The value of `--start` or `--end` in any command: seconds, or a time of day. `parse_span` checks its range."""
    if not isinstance(given, str | datetime):
        return given
    if isinstance(given, str) and (seconds := _seconds(given)) is not None:
        return seconds
    try:
        return parse_date(given, option)
    except DualrateError:
        raise DualrateError(
            f"{option} {given} is not a time; write seconds, or add a unit, as in 90, 20ms or 1.5min. "
            f"For a capture, a date and time such as {DATE_EXAMPLE} works too"
        ) from None


def parse_span(start: Instant | None, end: Instant | None) -> tuple[float | datetime | None, float | datetime | None]:
    first = None if start is None else parse_instant(start, "--start")
    last = None if end is None else parse_instant(end, "--end")
    if not all(each is None or isinstance(each, datetime) or each >= 0 for each in (first, last)):
        raise DualrateError("--start and --end are seconds from the signal's beginning; give numbers from 0 up")
    if isinstance(first, datetime):
        if isinstance(last, datetime) and last <= first:
            raise DualrateError(
                f"--end {format_date(last)} is not after the start, {format_date(first)}; give a later end"
            )
    elif last is not None and not isinstance(last, datetime) and last <= (first or 0):
        raise DualrateError(f"--end {last:.10g} is not after the start, {first or 0:.10g} s; give a later end")
    return first, last


def to_microseconds(date: datetime) -> int:
    """Since 1970 UTC."""
    return (date - _EPOCH) // _MICROSECOND


def from_microseconds(microseconds: int) -> datetime | None:
    """None beyond the years 1 to 9999."""
    try:
        return _EPOCH + microseconds * _MICROSECOND
    except OverflowError:
        return None


def format_date(date: datetime, timespec: str = "auto") -> str:
    """A time in UTC, as `--start` reads it."""
    return date.replace(tzinfo=None).isoformat(timespec=timespec) + "Z"


def ticks_in_span(start_s: float | None, end_s: float | None, rate_hz: float, ticks: range) -> range:
    """Those of `ticks` from `start_s` on and before `end_s`."""

    def first_from(seconds: float) -> int:
        if seconds == math.inf:
            return ticks.stop
        # A float cannot hold every tick. A decimal time may miss its tick by a rounding error.
        tick = Fraction(float(seconds)) * Fraction(rate_hz)
        slack = min(Fraction(1, 10**6) + tick / 10**15, Fraction(1, 2))
        return min(max(math.ceil(tick - slack), ticks.start), ticks.stop)

    return range(first_from(start_s or 0), first_from(math.inf if end_s is None else end_s))


def empty_span_error(name: object, rate_hz: float, ticks: range) -> DualrateError:
    """For a span that holds none of `ticks`, those of the file `name`."""
    return DualrateError(
        f"--start and --end leave nothing of {name}, which runs from {ticks.start / rate_hz:.10g} s to "
        f"{ticks.stop / rate_hz:.10g} s in steps of {1 / rate_hz:.6g} s; choose a span inside that"
    )
