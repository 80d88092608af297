"""EDF+, through edfio: 16-bit codes in data records of equal length, with an annotation over each gap."""

import math
import re
import unicodedata
from collections.abc import Iterable, Sequence
from datetime import datetime, timedelta
from decimal import ROUND_CEILING, ROUND_FLOOR, Context
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualrate.outputs.channels import names, ranges
from dualrate.outputs.excerpt import Excerpt
from dualrate.support.arrays import Floats, columns
from dualrate.support.errors import DualrateError, warn
from dualrate.support.text import counted, printable

if TYPE_CHECKING:
    from edfio import Edf, EdfSignal

GAP_ANNOTATION = "BAD_ACQ_SKIP"
"""What MNE calls a span in which nothing was recorded. It leaves such spans out of its analyses."""
# edfio writes from memory, where a value takes about 10 bytes.
MAX_VALUES = 250_000_000
# The standard recommends the first size, and EDFlib refuses a record of over 10 MB.
_USUAL_RECORD_BYTES = 61_440
_MAX_RECORD_BYTES = 8_000_000
# edfio adds up the records' times in floats. These lengths are exact there, and fit the header's 8 characters.
_DURATIONS_S = [*(step / 64 for step in range(1, 640)), *range(10, 4097)]
_EXACT = 1e-9
# An error in the rate that is far within a crystal's own.
_NEGLIGIBLE = 1e-6
_MIN_CODE, _MAX_CODE = -32768, 32767
_FIELD_CHARS = 8
_LABEL_CHARS = 16
_YEARS = range(1985, 2085)
_ASCII = str.maketrans({"µ": "u", "μ": "u", "°": "deg", "Ω": "Ohm"})
_PREFIXES = {-12: "p", -9: "n", -6: "u", -3: "m", 3: "k", 6: "M", 9: "G"}
_BASE_UNIT = re.compile(r"[VAWNTg]|Pa|m|m/s\^?2?")


class _Records(NamedTuple):
    duration_s: float
    ticks: int

    @property
    def rate_hz(self) -> float:
        return self.ticks / self.duration_s


class _Channel(NamedTuple):
    label: str
    unit: str
    low: float
    high: float
    codes: NDArray[np.int16]
    gap_code: int


def write(path: Path, excerpt: Excerpt, blocks: Iterable[Floats]) -> None:
    description = excerpt.description
    if excerpt.ticks * len(description.channels) > MAX_VALUES:
        raise DualrateError(
            f"an EDF+ file is built in memory, and may have {MAX_VALUES:,} values at most; take a part with --start "
            "and --end, or write .mseed"
        )
    channels = _quantised(excerpt, blocks)
    for records in _record_choices(description.rate_hz, excerpt.ticks, len(channels)):
        try:
            file = _built(excerpt, channels, records)
        except ValueError as error:
            # In a long file, edfio may take a rounding error for signals of unequal length. Another record mends that.
            if "duration" not in str(error):
                raise
        else:
            break
    else:
        raise DualrateError(f"an EDF+ file cannot state a rate of {description.rate_hz:g} Hz; write .npy or .csv")
    file.write(path.absolute())
    if abs(error_share := records.rate_hz / description.rate_hz - 1) > _EXACT:
        warn(
            f"EDF+ states a rate as samples in a record, so it says {records.rate_hz:.10g} Hz for "
            f"{description.rate_hz:.10g} Hz ({error_share * 1e6:+.2g} ppm); .mseed3 states any rate"
        )
    if padding := -excerpt.ticks % records.ticks:
        warn(f"EDF+ holds whole records, so it ends in {counted(padding, 'sample')} of padding, marked as a gap")
    if (started := _start(excerpt, records)) is None:
        warn("the capture has no date that EDF+ can state, so the file has none; --began gives one")
    elif excerpt.started and (shift_us := (started - excerpt.started) // timedelta(microseconds=1)):
        warn(f"the start in the file is rounded by {shift_us:+} µs, so that every record's time is exact")


def _record_choices(rate_hz: float, ticks: int, channels: int) -> list[_Records]:
    """The best first: the nearest to the rate, then within the usual size, then the nearest to a second."""
    choices = (_Records(duration_s, round(rate_hz * duration_s)) for duration_s in _DURATIONS_S)
    # A longer record could state the rate more nearly, but needs more padding.
    longest_s = max(1.0, min(ticks / rate_hz, max(10.0, 10_000 / rate_hz)))

    def rank(each: _Records) -> tuple[float, int, bool, float]:
        error = abs(each.rate_hz / rate_hz - 1)
        decades = round(math.log10(max(error, _NEGLIGIBLE))) - (error <= _EXACT)
        is_large = 2 * each.ticks * channels > _USUAL_RECORD_BYTES
        return max(each.duration_s, longest_s), decades, is_large, abs(math.log(each.duration_s))

    return sorted((each for each in choices if 0 < 2 * each.ticks * channels <= _MAX_RECORD_BYTES), key=rank)


def _quantised(excerpt: Excerpt, blocks: Iterable[Floats]) -> list[_Channel]:
    """Each channel on its ADC's range, widened to where ĝ overshoots that, so that nothing clips."""
    description = excerpt.description
    lows, highs = np.array(ranges(description)).T
    # As shares of the range, 32-bit floats lose nothing that 16 bits could hold.
    shares = [((columns(block).T - lows) / (highs - lows)).astype(np.float32) for block in blocks]
    channels, steps = [], []
    for at, label in enumerate(_labels(names(description))):
        span, unit = highs[at] - lows[at], description.channels[at].unit
        extremes = [float(each.reduce(block[:, at])) for block in shares if len(block) for each in (np.fmin, np.fmax)]
        ends = lows[at] + span * np.array([np.nanmin([0, *extremes]), np.nanmax([1, *extremes])])
        factor, written_unit = _scaled_unit(label, unit, float(np.abs(ends).max()))
        low, high = _in_header(ends.min() / factor, ends.max() / factor)
        step = (high - low) / (_MAX_CODE - _MIN_CODE)
        gap_code = min(max(round(-low / step) + _MIN_CODE, _MIN_CODE), _MAX_CODE)
        values = ((lows[at] + span * block[:, at].astype(float)) / factor for block in shares)
        codes = (np.nan_to_num(np.rint((each - low) / step) + _MIN_CODE, nan=gap_code) for each in values)
        whole = np.concatenate([each.clip(_MIN_CODE, _MAX_CODE).astype(np.int16) for each in codes])
        channels.append(_Channel(label, written_unit, low, high, whole, gap_code))
        steps.append(printable(f"{step * factor:.3g} {unit}".strip() + f" in {label}" * (len(lows) > 1)))
    warn(f"EDF+ has 16 bits a sample, so the values are rounded to steps of {', '.join(steps)}; .mseed is exact")
    return channels


def _in_header(low: float, high: float) -> tuple[float, float]:
    """A range around this one, as the header's fields of 8 characters will have it."""
    from edfio import EdfSignal

    def rounded(value: float, rounding: str) -> float:
        tries = (float(Context(digits, rounding).create_decimal(round(value, 9))) for digits in range(8, 0, -1))
        # A size below 0.0001 would be written with an exponent.
        nearest = math.copysign(1e-4, value) if (value > 0) == (rounding == ROUND_CEILING) else 0.0
        return next((each for each in tries if re.fullmatch(r"[-\d.]{1,8}", str(each).removesuffix(".0"))), nearest)

    wanted = rounded(float(low), ROUND_FLOOR), rounded(float(high), ROUND_CEILING)
    # edfio rounds outwards once more, which may move a last digit. A range that it leaves alone is safe to pass on.
    while (stated := EdfSignal.from_digital(np.zeros(1, np.int16), 1, physical_range=wanted).physical_range) != wanted:
        wanted = stated.min, stated.max
    return wanted


def _scaled_unit(label: str, unit: str, largest: float) -> tuple[float, str]:
    """A power of 1000 that brings the values to a size that 8 characters can state, and the unit with that factor."""
    power = 0 if 1e-3 <= largest <= 9_999_999 else 3 * math.floor(math.log10(largest) / 3)
    written = _as_ascii(unit)
    if power:
        has_prefix = power in _PREFIXES and _BASE_UNIT.fullmatch(written)
        written = _PREFIXES[power] + written if has_prefix else f"1e{power} {written}"
    if (written := written[:_FIELD_CHARS].strip()) != unit:
        scaling = f", with the values divided by 1e{power}" * bool(power)
        warn(printable(f"to fit EDF+'s header, the unit of {label} is {written!r} for {unit!r}{scaling}"))
    return 10.0**power, written


def _labels(given: Sequence[str]) -> list[str]:
    labels = [_as_ascii(name)[:_LABEL_CHARS].strip() for name in given]
    if len(set(labels)) < len(labels) or {"", "EDF Annotations"} & set(labels):
        labels = [f"{label[: _LABEL_CHARS - 3]}_{number}" for number, label in enumerate(labels, 1)]
    if changed := [f"{name!r} is {label!r}" for name, label in zip(given, labels, strict=True) if name != label]:
        warn(printable(f"a label in EDF+ has {_LABEL_CHARS} characters of ASCII at most, so {', '.join(changed)}"))
    return labels


def _as_ascii(text: str) -> str:
    letters = (
        each for each in unicodedata.normalize("NFKD", text).translate(_ASCII) if not unicodedata.combining(each)
    )
    return re.sub(r"[^ -~]", "_", "".join(letters))


def _start(excerpt: Excerpt, records: _Records) -> datetime | None:
    """The time nearest to the start at which edfio's sums for the records' times have no rounding error.

    EDFlib, and so EDFbrowser, refuses a file with a record at 3.6999999999999997 s in place of 3.7 s.
    """
    if excerpt.started is None or excerpt.started.year not in _YEARS:
        return None
    onsets_s = np.arange(-(-excerpt.ticks // records.ticks)) * records.duration_s
    starts = (excerpt.started + timedelta(microseconds=sign * size) for size in count() for sign in (1, -1))
    return next(
        start
        for start in starts
        if np.array_equal(onsets_s + start.microsecond / 1e6, (onsets_s * 1e6 + start.microsecond) / 1e6)
    )


def _built(excerpt: Excerpt, channels: Sequence[_Channel], records: _Records) -> "Edf":
    from edfio import Edf, EdfAnnotation, Recording

    padding = -excerpt.ticks % records.ticks
    gaps = [(first - excerpt.first_tick, end - first) for first, end in excerpt.gaps()]
    gaps += [(excerpt.ticks, padding)] * bool(padding)
    started = _start(excerpt, records)
    return Edf(
        [_signal(channel, records, padding) for channel in channels],
        # The format has no field for a time zone.
        recording=Recording(
            startdate=started.date() if started else None, equipment_code="dualrate", additional=["UTC"]
        ),
        starttime=started.time() if started else None,
        data_record_duration=records.duration_s,
        annotations=[
            EdfAnnotation(round(first / records.rate_hz, 9), round(ticks / records.rate_hz, 9), GAP_ANNOTATION)
            for first, ticks in gaps
        ],
    )


def _signal(channel: _Channel, records: _Records, padding: int) -> "EdfSignal":
    from edfio import EdfSignal

    return EdfSignal.from_digital(
        np.pad(channel.codes, (0, padding), constant_values=channel.gap_code),
        records.rate_hz,
        label=channel.label,
        physical_dimension=channel.unit,
        physical_range=(channel.low, channel.high),
    )
