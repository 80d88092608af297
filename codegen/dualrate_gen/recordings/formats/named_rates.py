"""Finds a rate among named values, such as `fs`, `SampleRate` or `interval_ms`."""

import re
from collections.abc import Mapping

from dualrate.support.errors import DualrateError
from dualrate.support.text import parse_rate
from dualrate_gen.recordings.formats.columns import Column, Place, StatedRate, shared_depth
from dualrate_gen.recordings.request import Request, agree, excerpt, hertz
from dualrate_gen.recordings.tables.roles import words_of
from dualrate_gen.recordings.tables.units import seconds_in

_SAMPLE = r"(?:s|samp|sample|samples|sampling|scan|acq|acquisition|data)"
_RATE = re.compile(rf"{_SAMPLE}?rate|{_SAMPLE}freq(?:uency)?|f{_SAMPLE}|sr|sf|sps|odr|samplespersec(?:ond)?")
_STEP = re.compile(
    rf"(?:{_SAMPLE}|t|x|time)?(?:interval|inc|increment)|{_SAMPLE}(?:period|time)|timestep|d(?:elta)?t|ts|isi"
)
# These may as well belong to a tone in the signal.
_DOUBTFUL = re.compile(r"freq(?:uency)?|hz")
_HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6}
_UNIT_WORD = re.compile(r"(?i)[ _(\[]*(?:in[ _])?((?:k|(?-i:M))?hz)[)\]]?$")


def named_rate(request: Request, values: Mapping[Place, object], column: Column) -> StatedRate | None:
    """The rate that is stated nearest to the column. `fs_ecg` counts only for a column with `ecg` in its name."""
    own = {word for key in (*column.place, column.name) for word in words_of(key)}
    found = []
    for place, value in values.items():
        words = words_of(_UNIT_WORD.sub("", place[-1]) or place[-1])
        for key in (words, [word for word in words if word not in own]):
            if rate_hz := _rate_of(key, place, value, values):
                is_sure = not _DOUBTFUL.fullmatch("".join(key))
                rank = is_sure, shared_depth(place[:-1], column.place), len(words) - len(key)
                found.append((rank, rate_hz, excerpt(".".join(place))))
                break
    if not found:
        return None
    rank, rate_hz, origin = max(found, key=lambda each: each[0])
    if request.rate_hz is None:
        for other_rank, other_hz, other in found:
            if other_rank == rank and not agree(rate_hz, other_hz):
                raise request.error(
                    f"{origin} gives {hertz(rate_hz)}, but {other} gives {hertz(other_hz)}; give --rate"
                )
        if not rank[0]:
            request.warn(f"{origin} was taken as the rate, {hertz(rate_hz)}; if it is not, give --rate")
    return rate_hz, origin


def _rate_of(words: list[str], place: Place, value: object, values: Mapping[Place, object]) -> float | None:
    key = "".join(words)
    if _RATE.fullmatch(key) or _DOUBTFUL.fullmatch(key):
        unit = _UNIT_WORD.search(place[-1])
        return _number(value) * _HERTZ[unit[1].lower() if unit else "hz"] or None
    if len(words) > 1 and (unit_s := seconds_in(words[-1])) and _STEP.fullmatch("".join(words[:-1])):
        return 1 / unit_s / step if (step := _number(value)) else None
    if not _STEP.fullmatch(key) or not (step := _number(value)):
        return None
    units = (values.get((*place[:-1], place[-1] + ending), "") for ending in ("_units", "_unit", "Units", "Unit"))
    # As in a table, a step of 1 or more may be in any unit.
    unit_s = next(filter(None, (seconds_in(str(unit)) for unit in units)), 1.0 if step < 1 else None)
    return 1 / unit_s / step if unit_s else None


def _number(value: object) -> float:
    """A positive number, from text such as `2 kHz` too, or else 0."""
    try:
        return parse_rate(str(value))
    except DualrateError:
        return 0.0
