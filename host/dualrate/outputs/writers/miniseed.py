"""miniSEED, through libmseed: 64-bit floats in records that each state their time. A gap has no records."""

import json
from collections.abc import Iterable, Iterator
from datetime import UTC, datetime
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from dualrate.outputs.channels import captions, names
from dualrate.outputs.excerpt import Excerpt
from dualrate.support.arrays import Floats, columns
from dualrate.support.errors import DualrateError, warn
from dualrate.support.times import to_microseconds

EXTRA_HEADER = "dualrate"
"""In version 3, the key under which a record has its channel's name and unit."""
_RECORD_BYTES = 4096
# FDSN's band codes, by the lowest rate of each.
_BANDS = ((1000, "F"), (250, "C"), (80, "H"), (10, "B"), (1.5, "M"), (0.5, "L"), (0.1, "V"), (0, "U"))
# libmseed counts nanoseconds since 1970 in 64 bits.
_YEARS = range(1678, 2262)
# In version 2, libmseed takes only whole rates above this.
_MAX_FRACTIONAL_HZ = 32_767
_NS = 10**9
_EXACT = 1e-9


def write(path: Path, excerpt: Excerpt, blocks: Iterable[Floats], version: int) -> None:
    description = excerpt.description
    records = [_record(excerpt, channel, version) for channel in range(len(description.channels))]
    # Timed by the rate that the file states, each record follows the last exactly.
    rate_hz = _stated_rate_hz(records[0], description.rate_hz)
    if excerpt.started is None:
        warn("the capture has no date, so tick 0 is at 1970-01-01 00:00 UTC in the file; --began gives one")
        start_ns = round(excerpt.first_tick * _NS / Fraction(rate_hz))
    else:
        start_ns = 1000 * to_microseconds(excerpt.started)
    first_ns, end_ns = (
        1000 * to_microseconds(datetime(year, 1, 1, tzinfo=UTC)) for year in (_YEARS.start, _YEARS.stop)
    )
    if not first_ns <= start_ns <= end_ns - excerpt.ticks * _NS / rate_hz:
        raise DualrateError(
            f"miniSEED is written only for the years {_YEARS[0]} to {_YEARS[-1]}; give a start in those with --began"
        )
    with path.open("wb") as file:
        for tick, stretch in _stretches(blocks):
            for record, values in zip(records, stretch, strict=True):
                record.starttime = start_ns + round(tick * _NS / Fraction(rate_hz))
                file.writelines(record.generate(np.ascontiguousarray(values), "d"))
        if not file.tell():
            raise DualrateError("the span lies in a gap, for which miniSEED has no records; choose another")
    if version == 2:
        codes = (record.sourceid.removeprefix("FDSN:").split("_", 3)[3].replace("_", "") for record in records)
        meanings = ", ".join(f"{code} is {caption}" for code, caption in zip(codes, captions(description), strict=True))
        warn(f"miniSEED 2 has no field for a name or a unit: its channel {meanings}; .mseed3 holds them")


def _record(excerpt: Excerpt, channel: int, version: int) -> Any:
    from pymseed import DataEncoding, MS3Record, nslc2sourceid

    description, record = excerpt.description, MS3Record()
    band = next(code for lowest_hz, code in _BANDS if description.rate_hz >= lowest_hz)
    # XX is the network of data that belongs to none, and Y an instrument of no stated kind.
    record.sourceid = nslc2sourceid("XX", "DR", "", f"{band}Y{channel + 1:X}")
    record.formatversion, record.reclen, record.encoding = version, _RECORD_BYTES, DataEncoding.FLOAT64
    is_whole = version == 2 and description.rate_hz > _MAX_FRACTIONAL_HZ
    record.samprate = round(description.rate_hz) if is_whole else description.rate_hz
    record.starttime, record.pubversion = 0, 1
    if version == 3:
        own = {"name": names(description)[channel], "unit": description.channels[channel].unit}
        record.extra = json.dumps({EXTRA_HEADER: own})
    return record


def _stated_rate_hz(record: Any, rate_hz: float) -> float:
    """Version 2 states a rate as two 16-bit integers, or as a 32-bit float."""
    from pymseed import MiniSEEDError, MS3Record

    try:
        (packed,) = record.generate([0.0], "d")
    except MiniSEEDError as error:
        raise DualrateError(f"miniSEED 2 cannot state a rate of {rate_hz:.10g} Hz; write .mseed3") from error
    stated_hz = float(MS3Record.parse(packed).samprate)
    if abs(error_share := stated_hz / rate_hz - 1) > _EXACT:
        warn(
            f"miniSEED 2 says {stated_hz:.10g} Hz for {rate_hz:.10g} Hz ({error_share * 1e6:+.2g} ppm); "
            ".mseed3 states any rate"
        )
    return stated_hz


def _stretches(blocks: Iterable[Floats]) -> Iterator[tuple[int, Floats]]:
    """The parts of the blocks that lie outside the gaps, as channels by ticks, and where each begins."""
    tick = 0
    for block in blocks:
        rows = columns(block)
        for first, end in np.flatnonzero(np.diff(~np.isnan(rows[0]), prepend=False, append=False)).reshape(-1, 2):
            yield tick + int(first), rows[:, first:end]
        tick += len(block)
