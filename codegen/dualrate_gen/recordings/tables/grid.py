"""A table's data rows, apart from its header and its stray lines, and any column of them as numbers."""

import functools
from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from dualrate.support.arrays import Floats
from dualrate.support.errors import DualrateError
from dualrate.support.text import counted
from dualrate_gen.recordings.recording import MAX_VALUE
from dualrate_gen.recordings.request import MAX_CHANNELS, Request, excerpt
from dualrate_gen.recordings.tables.cells import Kind, Quantity, kind_of, numbers, quantity, shown_mark
from dualrate_gen.recordings.tables.dialect import Dialect
from dualrate_gen.recordings.tables.layout import Layout, find_layout
from dualrate_gen.recordings.tables.rows import Block, Sorter
from dualrate_gen.recordings.tables.stamps import stamp_parts, stamp_seconds
from dualrate_gen.recordings.tables.text import Text

# How far the reader looks. These are round numbers: larger ones see more of a file, and take longer.
_HEAD_ROWS, _HEAD_CELLS = 300, 20_000
# The rows that may have a header to their left.
_BESIDE_ROWS = 50
# The blocks of a long table that show what kind of column each is.
_SPREAD_BLOCKS = 8


@dataclass
class Grid:
    request: Request
    dialect: Dialect
    layout: Layout
    sample: list[list[str]]
    """Data rows from all over the file."""
    header: list[str]
    text: Text
    blocks: list[Block]
    _plain: dict[tuple[int, str], Floats]
    """By column and decimal mark, the numbers that sorting has already parsed: those of the plain blocks."""
    _parsed: dict[int, Floats] = field(default_factory=dict)

    @property
    def row_count(self) -> int:
        return int(self.blocks[-1].rows.stop)

    def line_of(self, row: int) -> int:
        block = self.blocks[bisect(self.blocks, row, key=lambda block: block.rows.start) - 1]
        return block.first_line + int(block.kept[row - block.rows.start])

    def texts(self, stage: str) -> Iterator[str]:
        """The data rows, block by block. `stage` names this pass in the progress."""
        for block in self.blocks:
            yield block.text(self.text, self.request)
            self.request.advance(block.rows.stop / self.row_count, stage)

    @functools.cached_property
    def head(self) -> list[list[str]]:
        """The first rows."""
        count = min(_HEAD_ROWS, _HEAD_CELLS // self.layout.max_cells)
        return [
            self.dialect.split(line) for line in self.blocks[0].text(self.text, self.request).split("\n", count)[:count]
        ]

    @property
    def beside(self) -> list[list[str]]:
        """The cells to the left of the first rows, where some instruments put their header."""
        return [row[: self.layout.core[0]] for row in self.head[:_BESIDE_ROWS]]

    @functools.cached_property
    def quantities(self) -> dict[int, list[Quantity]]:
        """Some numbers of each column that has any. Those of a header beside the data do not count."""
        found: dict[int, list[Quantity]] = {}
        for row in self.head + self.sample:
            for column, cell in enumerate(row[: self.layout.max_cells]):
                is_beside = column not in self.layout.core and column and kind_of(row[column - 1]) is Kind.TEXT
                if not is_beside and column not in self.layout.texts | self.layout.stamps and (each := quantity(cell)):
                    found.setdefault(column, []).append(each)
        return dict(sorted(found.items()))

    def unit_in_cells(self, column: int) -> str:
        return Counter(each.unit for each in self.quantities[column]).most_common(1)[0][0]

    @functools.cached_property
    def mark(self) -> str | None:
        """The decimal mark that the user gave, or that the table shows."""
        if self.request.decimal:
            return "." if self.request.decimal == "point" else ","
        return shown_mark(each for column in self.quantities.values() for each in column)

    def stamp_columns(self, column: int) -> list[int]:
        """This column of stamps, or two if date and time of day have a column each."""
        row = next(row for row in self.sample + self.head if len(row) > max(self.layout.stamps))
        parts = {other: stamp_parts(row[other].strip()) or ("", "", "") for other in sorted(self.layout.stamps)}
        dates = [other for other, (date, clock, _) in parts.items() if date and not clock]
        clocks = [other for other, (date, clock, _) in parts.items() if clock and not date]
        return [dates[0], clocks[0]] if dates and clocks and column in (dates[0], clocks[0]) else [column]

    def head_values(self, column: int, with_sample: bool = False) -> Floats:
        """A column of the first rows, and then of the sample's if asked for. Stamps are given as seconds."""
        rows = self.head + self.sample * with_sample
        columns = self.stamp_columns(column) if column in self.layout.stamps else [column]
        cells = [" ".join(row[each].strip() for each in columns if each < len(row)) for row in rows]
        if column in self.layout.stamps:
            return stamp_seconds(lambda: [cells])[0]
        mark = shown_mark(self.quantities[column]) or self.mark or "."
        return _finite(numbers(cells, mark, self.unit_in_cells(column)))

    def values(self, column: int) -> Floats:
        """A whole column, with NaN where a value is missing."""
        if column not in self._parsed:
            mark = self._column_mark(column)
            plain = self._plain.pop((column, mark), None)
            values = np.empty(self.row_count) if plain is None else plain
            for block in self.blocks:
                if plain is None or not block.is_plain:
                    values[block.rows] = self._numbers(block, column, mark)
                _finite(values[block.rows])
                if plain is None:
                    self.request.advance(block.rows.stop / self.row_count, f"Reading column {column + 1} of")
            self._parsed[column] = values
        return self._parsed[column]

    def spread_values(self, column: int) -> Floats:
        """A whole column, or in a long table runs of it from all over."""
        count = len(self.blocks)
        if count <= 2 * _SPREAD_BLOCKS:
            return self.values(column)
        blocks = (self.blocks[count * run // _SPREAD_BLOCKS] for run in range(_SPREAD_BLOCKS))
        return _finite(np.concatenate([self._numbers(block, column, self._column_mark(column)) for block in blocks]))

    def _numbers(self, block: Block, column: int, mark: str) -> Floats:
        text = block.text(self.text, self.request)
        if (plain := self.dialect.plain_numbers(text, mark, column)) is not None:
            return plain[:, 0]
        return numbers(self.dialect.cells(text, column), mark, self.unit_in_cells(column))

    def _column_mark(self, column: int) -> str:
        found = self.quantities[column]
        if mark := (None if self.request.decimal else shown_mark(found)) or self.mark:
            return mark
        # No cell shows the mark, so each is a whole number or is ambiguous, as 1.234 and 1,234 are.
        doubtful = [each for each in found if abs(each.with_point) > abs(each.with_comma) > 0]
        if not doubtful:
            return "."
        mark = "," if len(doubtful) == len(found) or self.dialect.separator == ";" else "."
        if self.dialect.separator != ";":
            other = "point" if mark == "," else "comma"
            self.request.warn(
                f"{doubtful[0].with_point:,.0f} in column {column + 1} was read as {doubtful[0].value(mark):g}; "
                f"if it is not, give --decimal {other}"
            )
        return mark


def _finite(values: Floats) -> Floats:
    """Instruments write an overload as infinity, or as SCPI's 9.9E37."""
    size = np.abs(values)
    values[(size >= MAX_VALUE) | ((size >= 9.9e37) & (size <= 9.91e37))] = np.nan
    return values


def find_grid(text: Text, sample: list[str], dialect: Dialect, request: Request) -> Grid:
    rows = [dialect.split(line) for line in sample]
    layout = find_layout(rows, spaced=dialect.separator == " ")
    if layout is None:
        raise no_numbers(text, request)
    if layout.max_cells > MAX_CHANNELS:
        raise request.error(f"it has over {MAX_CHANNELS} columns; save the table with one sample on each line")
    likely_mark = shown_mark(each for row in rows for cell in row if (each := quantity(cell))) or "."
    sorter = Sorter(dialect, layout, likely_mark, request)
    sorter.sort(text)
    if not sorter.blocks:
        raise no_numbers(text, request)
    if sorter.strays:
        where = f"the first is line {sorter.first_stray[0]:,}: {excerpt(sorter.first_stray[1])}"
        if sorter.strays_with_digits > sorter.row_count:
            raise request.error(f"most of its lines do not fit one table ({where}); save the table alone")
        request.warn(f"skipped {counted(sorter.strays, 'stray line')} among the data; {where}")
    rows = [row for row in rows if layout.is_valid_row(row)]
    plain = {(column, likely_mark): values.finish() for column, values in sorter.columns.items()}
    grid = Grid(request, dialect, layout, rows[len(rows) // 2 :], sorter.header, text, sorter.blocks, plain)
    first, last = grid.line_of(0), grid.line_of(grid.row_count - 1)
    request.conclude("data", f"{counted(grid.row_count, 'row')}, on lines {first:,} to {last:,}")
    return grid


def no_numbers(text: Text, request: Request) -> DualrateError:
    """Raises an error of its own for an overlong line, which is the better explanation."""
    number, last = 1, ""
    for lines in text.lines(request):
        if filled := [at for at, line in enumerate(lines) if line.strip()]:
            last = f"line {number + filled[-1]:,}, its last, is {excerpt(lines[filled[-1]])}"
        number += len(lines)
    if not last:
        return request.error("it is empty; record it again, or choose another")
    return request.error(f"found no rows of numbers ({last}); export it again, with one sample on each line")
