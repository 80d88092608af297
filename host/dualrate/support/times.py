"""Times as users type them, and the span that `--start` and `--end` choose."""

import math
import re

from dualrate.support.errors import DualrateError

_SECONDS = {"us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86_400.0}
_TIME = re.compile(rf"(?s)(.*?)\s*({'|'.join(_SECONDS)})?")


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


def parse_instant(text: str, option: str) -> float:
    """The value of `--start` or `--end` in any command, in seconds. `check_span` judges it."""
    seconds = _seconds(text)
    if seconds is None:
        raise DualrateError(f"{option} {text} is not a time; write seconds, or add a unit, as in 90, 20ms or 1.5min")
    return seconds


def check_span(start_s: float | None, end_s: float | None) -> None:
    if not all(seconds is None or seconds >= 0 for seconds in (start_s, end_s)):
        raise DualrateError("--start and --end are seconds from the signal's beginning; give numbers from 0 up")
    if end_s is not None and end_s <= (start_s or 0):
        raise DualrateError(f"--end {end_s:.10g} is not after the start, {start_s or 0:.10g} s; give a later end")


def ticks_in_span(start_s: float | None, end_s: float | None, rate_hz: float, ticks: range) -> range:
    """Those of `ticks` from `start_s` on and before `end_s`."""

    def first_from(seconds: float) -> int:
        # A decimal time may miss its tick by a rounding error.
        tick = min(seconds * rate_hz, float(ticks.stop) + 1)
        return min(max(math.ceil(tick - 1e-6 - tick * 1e-15), ticks.start), ticks.stop)

    return range(first_from(start_s or 0), first_from(end_s or math.inf))


def empty_span_error(name: object, rate_hz: float, ticks: range) -> DualrateError:
    """For a span that holds none of `ticks`, those of the file `name`."""
    return DualrateError(
        f"--start and --end leave nothing of {name}, which runs from {ticks.start / rate_hz:.10g} s to "
        f"{ticks.stop / rate_hz:.10g} s in steps of {1 / rate_hz:.6g} s; choose a span inside that"
    )
