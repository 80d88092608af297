"""Dates and times of day, in their ordinary spellings."""

import datetime
import functools
import math
import re
import warnings
from collections.abc import Callable, Iterable

import numpy as np

from dualrate.support.arrays import Floats
from dualrate_gen.recordings import long_arrays

DAY_S = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?i:{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_DATE = (
    r"(?:(?:Mon|Tue|Wed|Thu|Fri|Sat|Sun)[a-z]{0,6},? )?"
    r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.](?:\d{4}|\d\d)"
    rf"|\d\d?[-/ ]{_MONTH}[-/ ](?:\d{{4}}|\d\d)|{_MONTH} \d\d?,? \d{{4}}|\d{{4}}[-/ ]{_MONTH}[-/ ]\d\d?)"
)
_CLOCK = r"\d{1,3}:\d\d?(?::\d\d?(?:[.,:]\d{1,24})?|[.,]\d{1,24})?(?: ?[AaPp][Mm])?"
_ZONE = r" ?(?:Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|UTC|GMT|[A-Z]{1,3}[SDE]T)"
_JOINT = r"(?:[T_:-]|,? {1,3})"
STAMP_PATTERN = rf"(?:{_DATE}{_JOINT})?{_CLOCK}(?:{_ZONE})?"
_PARTS = re.compile(rf"(?:({_DATE})(?:{_JOINT}|$))?(?:({_CLOCK})({_ZONE})?)?")
_RESPELLINGS = (
    (re.compile(r"(\d{4})(\d\d)(\d\d)[T_ -](\d\d):?(\d\d):?(\d\d.*)"), r"\1-\2-\3 \4:\5:\6"),
    (re.compile(rf"({_CLOCK}) ({_DATE})"), r"\2 \1"),
    (re.compile(rf"(?:\w{{3}} )?({_MONTH}) {{1,2}}(\d\d?) ({_CLOCK}(?:{_ZONE})?) (\d{{4}})"), r"\2 \1 \4 \3"),
)
_CLOCK_PARTS = re.compile(r"(\d+):(\d+)(?::(\d+))?(?:[.,:](\d+))? ?([AaPp])?")
_PLAIN_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:\.\d{1,9})?(Z|[-+]\d\d:?\d\d|)")
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()


def stamp_parts(cell: str) -> tuple[str, str, str] | None:
    """The date, the time of day and the zone, any of which may be empty. None if the cell is no stamp."""
    cell = cell.strip("[]")
    match = cell and (_PARTS.fullmatch(cell) or _PARTS.fullmatch(_respelled(cell)))
    return (match[1] or "", match[2] or "", match[3] or "") if match else None


def _respelled(cell: str) -> str:
    for pattern, usual in _RESPELLINGS:
        if match := pattern.fullmatch(cell):
            return match.expand(usual)
    return cell


def stamp_seconds(blocks: Callable[[], Iterable[list[str]]]) -> tuple[Floats, str]:
    """Seconds from the first stamp, NaN where there is none, and what had to be assumed, if anything."""
    seconds = _seconds(blocks(), day_first=True)
    date, clock, _ = next(filter(None, (stamp_parts(c.strip()) for block in blocks() for c in block)), ("", "", ""))
    if not date:
        if re.fullmatch(r"\d+:\d+", clock):
            return _unwrapped(seconds, DAY_S), f"{clock} was read as hours and minutes"
        return _unwrapped(seconds, 3600 if re.fullmatch(r"\d+:\d+[.,]\d+", clock) else DAY_S), ""
    if not re.search(r"(?<!\d)\d\d?[-/.]\d\d?[-/.]\d\d", date):
        return seconds, ""
    # Of the two orders, the wrong one gives impossible dates, or leaps a month at midnight.
    orders = {"day": seconds, "month": _seconds(blocks(), day_first=False)}
    (best_faults, best_leap, best), (faults, leap, _) = sorted((*_flaws(orders[first]), first) for first in orders)
    is_open = best_faults == faults and DAY_S <= best_leap < leap
    return orders[best], f"{date} was read with the {best} first" if is_open else ""


def _flaws(seconds: Floats) -> tuple[int, float]:
    """How many stamps are impossible dates, and the largest step between the others."""
    steps = np.diff(seconds if np.isfinite(seconds).all() else seconds[np.isfinite(seconds)])
    return int(np.isnan(seconds).sum()), float(max(steps.max(initial=0), -steps.min(initial=0)))


def _unwrapped(seconds: Floats, period_s: int) -> Floats:
    """A clock without a date starts again at midnight, or on the hour if it shows only minutes."""
    last, added = math.nan, 0
    for block in (seconds[each] for each in long_arrays.blocks(len(seconds))):
        if len(known := np.flatnonzero(np.isfinite(block))):
            wraps = added + np.cumsum(np.diff(block[known], prepend=last) < -period_s / 2)
            last, added = block[known[-1]], wraps[-1]
            block[known] += period_s * wraps
    return seconds


def _seconds(blocks: Iterable[list[str]], day_first: bool) -> Floats:
    # Add the fractions only after subtracting the origin, as a float of seconds since 1970 cannot hold nanoseconds.
    seconds, origin = long_arrays.GrowingArray(), math.nan
    for block in blocks:
        quick = _iso_block(block)
        whole, fraction = np.array([_parse(cell, day_first) for cell in block]).T if quick is None else quick
        origin = whole[np.argmax(np.isfinite(whole))] if math.isnan(origin) else origin
        seconds.extend(whole - origin + fraction)
    return seconds.finish()


def _iso_block(cells: list[str]) -> Floats | None:
    """NumPy reads plain ISO stamps of one zone many times faster than `_parse` does."""
    match = _PLAIN_ISO.fullmatch(cells[0].strip())
    if not match:
        return None
    zone = match[1]
    stripped = [cell.strip() for cell in cells]
    if not all(len(cell) >= 19 + len(zone) and cell.endswith(zone) and "18" < cell < "22" for cell in stripped):
        return None
    try:
        with warnings.catch_warnings(action="error"):
            instants = np.array([cell.removesuffix(zone) for cell in stripped], dtype="datetime64[ns]")
    except (ValueError, Warning):
        return None
    whole, nanoseconds = np.divmod(instants.astype(np.int64), 10**9)
    return np.array([whole - _zone_seconds(zone), nanoseconds / 1e9])


def _parse(cell: str, day_first: bool) -> tuple[float, float]:
    parts = stamp_parts(cell.strip())
    if parts is None:
        return math.nan, math.nan
    date, clock, zone = parts
    whole = (_date_seconds(date, day_first) if date else 0.0) - _zone_seconds(zone)
    match = _CLOCK_PARTS.match(clock)
    if match is None:
        return whole, 0.0
    hours, minutes, seconds, fraction, half = match.groups()
    if seconds is None and fraction:
        hours, minutes, seconds = "0", hours, minutes
    hour = int(hours) % 12 + 12 * (half in "Pp") if half else int(hours)
    # After a colon, the fraction is a count of milliseconds, which some loggers do not pad.
    fraction = fraction.zfill(3) if clock.count(":") == 3 else fraction or "0"
    return whole + 3600 * hour + 60 * int(minutes) + int(seconds or 0), int(fraction) / 10 ** len(fraction)


@functools.lru_cache(maxsize=64)
def _zone_seconds(zone: str) -> int:
    match = re.search(r"([-+])(\d\d):?(\d\d)?", zone)
    return int(match[1] + "1") * (3600 * int(match[2]) + 60 * int(match[3] or 0)) if match else 0


@functools.lru_cache(maxsize=64)
def _date_seconds(date: str, day_first: bool) -> float:
    fields = re.findall(r"\d+", date)
    numbers = [int(field) for field in fields]
    if named := re.search(_MONTH, date):
        month = _MONTHS.index(named[0][:3].casefold()) + 1
        year, day = numbers if len(fields[0]) == 4 else reversed(numbers)
    elif len(fields[0]) == 4:
        year, month, day = numbers
    else:
        day, month, year = numbers if day_first else (numbers[1], numbers[0], numbers[2])
    try:
        return float(DAY_S * (datetime.date(year + 2000 * (year < 100), month, day).toordinal() - _EPOCH_DAY))
    except ValueError:
        return math.nan
