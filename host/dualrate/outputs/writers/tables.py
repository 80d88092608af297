"""CSV. The only text of the user's in it is the labels of several channels, which a spreadsheet must read as text."""

import math
import re
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from dualrate.format.description import Description
from dualrate.outputs.estimating import in_units
from dualrate.outputs.excerpt import Excerpt, second_pass
from dualrate.stream.capture_file import Progress
from dualrate.support.arrays import Floats, Ints, columns
from dualrate.support.errors import warn
from dualrate.support.text import printable

_ROWS_AT_ONCE = 1 << 14
# The size of a sheet in Excel, and by default in LibreOffice Calc.
_MAX_SPREADSHEET_ROWS = 1_048_576
_OWN_COLUMNS = ("tick", "time_s", "code", "rate_hz")
# Where a formula would start. In many locales a spreadsheet also begins a cell at a semicolon.
_FORMULA_START = re.compile(r"""(^|;)(?=[\s"]*[-+=@])""")


def write_samples(file: TextIO, excerpts: Sequence[Excerpt], utc: bool, progress: Progress | None) -> int:
    """Returns the number of samples in each channel. The excerpts must have the same channels."""
    samples = marks = 0
    has_codes = not excerpts[0].description.other_channels
    file.write(
        f"tick,time_s,{'utc,' * utc}{'code,' * has_codes}{_value_headings(excerpts[0].description, utc)},rate_hz\n"
    )
    for excerpt, advance in second_pass(excerpts, progress):
        description = excerpt.description
        if len(excerpts) > 1:
            file.write(f"# segment {excerpt.segment.number}\n")
            marks += 1
        code_format = "%.3f," if description.scheme.filters else "%d,"
        row = f"{_time_formats(description, utc)},{code_format * has_codes}{_value_formats(description)},%.10g\n"
        tick, rate_hz = excerpt.first_tick, description.rate_hz
        for piece in excerpt.pieces(advance):
            kept = piece.samples
            marks += _mark_gap(file, tick, kept.first_tick)
            cells = [kept.codes] * has_codes + list(columns(in_units(description, kept.codes)))
            _write_rows(file, row, *_time_columns(excerpt, kept.ticks, utc), *cells, rate_hz * kept.rate_shares)
            tick, samples = kept.end_tick, samples + len(kept.ticks)
        marks += _mark_gap(file, tick, excerpt.end_tick)
    _remark_on_length(1 + samples + marks)
    return samples


def write_estimate(file: TextIO, excerpt: Excerpt, blocks: Iterable[Floats], utc: bool = False) -> None:
    description, tick = excerpt.description, excerpt.first_tick
    row = f"{_time_formats(description, utc)},{_value_formats(description)}\n"
    file.write(f"tick,time_s,{'utc,' * utc}{_value_headings(description, utc)}\n")
    for block in blocks:
        ticks = np.arange(tick, tick + len(block), dtype=np.int64)
        _write_rows(file, row, *_time_columns(excerpt, ticks, utc), *columns(block))
        tick += len(block)
    _remark_on_length(1 + excerpt.ticks)


def _time_columns(excerpt: Excerpt, ticks: Ints, utc: bool) -> list[NDArray[Any]]:
    table: list[NDArray[Any]] = [ticks, ticks / excerpt.description.rate_hz]
    if utc and (times := excerpt.segment.time_of_day):
        table.append(times.microseconds(ticks).astype("datetime64[us]"))
    elif utc:
        table.append(np.full(len(ticks), ""))
    return table


def _value_headings(description: Description, utc: bool) -> str:
    if not description.other_channels:
        return "value"
    headings = [_FORMULA_START.sub(r"\1'", printable(label)) for label in description.labels]
    own = (*_OWN_COLUMNS, *["utc"] * utc)
    if len({*headings, *own}) < len(headings) + len(own):
        headings = [f"{heading}_{number}" for number, heading in enumerate(headings, 1)]
    # A # is quoted too, since readers are told that it starts a comment.
    return ",".join('"' + each.replace('"', '""') + '"' if set(each) & set(',"#') else each for each in headings)


def _remark_on_length(rows: int) -> None:
    if rows > _MAX_SPREADSHEET_ROWS:
        warn(
            f"the table has {rows:,} rows, and a spreadsheet loads only the first {_MAX_SPREADSHEET_ROWS:,}; "
            "for a spreadsheet, take a part with --start and --end"
        )


def _mark_gap(file: TextIO, first_tick: int, end_tick: int) -> bool:
    """Returns whether there is a gap."""
    if first_tick < end_tick:
        file.write(f"# gap from tick {first_tick} until tick {end_tick}\n")
    return first_tick < end_tick


def _write_rows(file: TextIO, row: str, *table: NDArray[Any]) -> None:
    for first in range(0, len(table[0]), _ROWS_AT_ONCE):
        cells = [_cells(column[first : first + _ROWS_AT_ONCE]) for column in table]
        text = row * len(cells[0]) % tuple(chain.from_iterable(zip(*cells, strict=True)))
        file.write(text.replace("nan", ""))


def _cells(column: NDArray[Any]) -> list[Any]:
    return list((np.datetime_as_string(column, timezone="UTC") if column.dtype.kind == "M" else column).tolist())


def _time_formats(description: Description, utc: bool) -> str:
    """Seconds have the fewest decimals that are exact, or else those for a millionth of a tick."""
    max_places = max(0, math.ceil(math.log10(description.rate_hz))) + 6
    exact = (places for places in range(max_places) if (10**places / description.rate_hz).is_integer())
    return f"%d,%.{next(exact, max_places)}f" + ",%s" * utc


def _value_formats(description: Description) -> str:
    """For each channel, enough digits for a ten-thousandth of a code, however far its range lies from zero."""
    codes = 1 << description.adc_bits
    steps = (min(abs(each.lowest_value) / each.code_step, 1e17) + codes for each in description.channels)
    return ",".join(f"%.{min(17, math.ceil(math.log10(each)) + 5)}g" for each in steps)
