"""Sorts a table's lines into its header, its data rows and strays."""

import re
from dataclasses import dataclass

import numpy as np

from dualrate.support.arrays import Floats, Ints
from dualrate_gen.recordings.long_arrays import GrowingArray
from dualrate_gen.recordings.request import Request, excerpt
from dualrate_gen.recordings.tables.cells import Kind, kind_of
from dualrate_gen.recordings.tables.dialect import Dialect
from dualrate_gen.recordings.tables.layout import Layout, LineKind
from dualrate_gen.recordings.tables.lines import MAX_LINE_CHARS, lines_of, shapes_of
from dualrate_gen.recordings.tables.text import Text

# How far the reader looks. These are round numbers: larger ones see more of a file, and take longer.
MAX_HEADER_LINES = 10_000
# The rows of an earlier run that may come before the heading.
_STALE_ROWS = 20
# The rows that must have the same number of decimals before a shorter last line counts as cut.
_ROWS_TO_SHOW_FORMAT = 80
# A table of over two columns and this many cells keeps no numbers while it is sorted, since most may never be
# needed. A column that is needed then costs another pass over the file.
_MAX_KEPT_CELLS = 40_000_000
_TIME_HEADING = re.compile(r"(?i)(?:time(?:stamp)?|t|millis|micros)(?:[ _(\[]+\w{1,2}[)\]]?)?")


@dataclass(frozen=True)
class Block:
    """The data rows of one block of the text."""

    index: int
    first_line: int
    rows: slice
    """Their places among all the table's rows."""
    kept: range | Ints
    """Their places among the block's lines."""
    damaged: tuple[int, ...] = ()
    is_plain: bool = False
    """Every line is a whole row of plain numbers."""

    def text(self, text: Text, request: Request) -> str:
        """A line for each row. That of a damaged row is empty, so it keeps its place in time as missing values."""
        if self.is_plain:
            return text.block(self.index)
        lines = lines_of(text.block(self.index), self.first_line, request)
        for at in self.damaged:
            lines[at] = ""
        return "\n".join([lines[at] for at in self.kept])


class Sorter:
    """Goes through the text once. `mark` is the decimal mark with which it tries each block as plain numbers."""

    def __init__(self, dialect: Dialect, layout: Layout, mark: str, request: Request) -> None:
        self.dialect, self.layout, self.mark, self.request = dialect, layout, mark, request
        self.header: list[str] = []
        self.blocks: list[Block] = []
        self.row_count = self.strays = self.strays_with_digits = 0
        self.first_stray = (0, "")
        self._may_be_plain = not layout.stamps and not layout.texts
        self.columns = {column: GrowingArray() for column in range(layout.max_cells * self._may_be_plain)}
        """The numbers of the plain blocks, so that they need not be parsed again. Other blocks leave zeros."""
        self._data_shapes: set[bytes] = set()

    def sort(self, text: Text) -> None:
        number, is_cut = 1, _ends_in_cut_line(text.outline)
        for index in range(text.block_count):
            block, has_cut_line = text.block(index), is_cut and index == text.block_count - 1
            may_be_plain = self._may_be_plain and self.blocks and not has_cut_line
            values = self.dialect.plain_numbers(block, self.mark) if may_be_plain else None
            if values is not None and values.shape[1] == self.layout.max_cells:
                self._add(index, number, range(len(values)), (), values)
                number += len(values)
            else:
                lines = lines_of(block, number, self.request)
                if has_cut_line:
                    last = f"{number + len(lines) - 1:,}"
                    self.request.warn(f"its last line, {last}, is cut short and was skipped: {excerpt(lines.pop())}")
                self._sort_lines(index, number, lines)
                number += len(lines)
            self.request.advance((index + 1) / text.block_count)

    def _sort_lines(self, index: int, first_number: int, lines: list[str]) -> None:
        start = 0 if self.blocks else self._take_header(first_number, lines)
        kept, damaged = [], []
        for at, shape in enumerate(shapes_of(lines[start:]) if start < len(lines) else (), start):
            if shape in self._data_shapes:
                kept.append(at)
                continue
            kind = self.layout.classify(self.dialect.split(lines[at])) if shape else LineKind.BLANK
            if kind is LineKind.DATA:
                self._data_shapes.add(shape)
                kept.append(at)
            elif kind is LineKind.DAMAGED:
                damaged.append(at)
                kept.append(at)
            elif kind is LineKind.STRAY:
                self._skip(first_number + at, lines[at])
        if kept:
            run = range(kept[0], kept[-1] + 1)
            self._add(index, first_number, run if len(run) == len(kept) else np.array(kept), tuple(damaged), None)

    def _add(
        self, index: int, first_number: int, kept: range | Ints, damaged: tuple[int, ...], values: Floats | None
    ) -> None:
        rows = slice(self.row_count, self.row_count + len(kept))
        self.blocks.append(Block(index, first_number, rows, kept, damaged, is_plain=values is not None))
        self.row_count = rows.stop
        self.request.check_length(self.row_count, "save a shorter part of it")
        if len(self.columns) > 2 and self.row_count * len(self.columns) > _MAX_KEPT_CELLS:
            self.columns.clear()
        for column, numbers in self.columns.items():
            numbers.extend(np.zeros(len(kept)) if values is None else values[:, column])

    def _skip(self, number: int, line: str) -> None:
        self.first_stray = self.first_stray if self.strays else (number, line)
        self.strays += 1
        self.strays_with_digits += any(map(str.isdecimal, line))

    def _take_header(self, first_number: int, lines: list[str]) -> int:
        """Move the header's lines, and return where the data starts."""
        split, layout = self.dialect.split, self.layout
        start = next((at for at, line in enumerate(lines) if line and layout.is_valid_row(split(line))), len(lines))
        if late := self._late_heading(lines, start):
            for at in range(start, late):
                self._skip(first_number + at, lines[at])
            start = late + 1
        elif _numbers_its_columns([split(line) for line in lines[start : start + 2]]):
            start += 1
        else:
            # First rows with a bad or missing cell are data too, unless they are all that could name the columns.
            while start and self._is_flawed_row(lines[start - 1], is_first=start == 1):
                start -= 1
        self.header = (self.header + [line for line in lines[:start] if line.strip()])[-MAX_HEADER_LINES:]
        if _is_placeholder([split(line) for line in lines[start : start + 2]]):
            self._skip(first_number + start, lines[start])
            return start + 1
        return start

    def _late_heading(self, lines: list[str], start: int) -> int | None:
        """The index of a heading that comes after the first rows, if there is one.

        Opening a serial port resets many boards, so a log may start with a few rows from the run before.
        """
        for at in range(start + 1, min(start + _STALE_ROWS, len(lines))):
            cells = self.dialect.split(lines[at])[self.dialect.stamped :]
            is_heading = len(cells) > 1 and all(kind_of(cell) is Kind.TEXT for cell in cells)
            if is_heading and _TIME_HEADING.fullmatch(cells[0].strip()) and not any(lines[:start]):
                return at
        return None

    def _is_flawed_row(self, line: str, is_first: bool) -> bool:
        cells = self.dialect.split(line)
        kinds = set(map(kind_of, cells))
        if (is_first and Kind.TEXT in kinds) or set(line) <= set('-=:|,;\t "'):
            return False
        return self.layout.classify(cells) in (LineKind.DATA, LineKind.DAMAGED) or self._has_time_of_a_row(cells)

    def _has_time_of_a_row(self, cells: list[str]) -> bool:
        """Whether a timestamp marks this line as data. A serial monitor's stamp does not, as headers get one too."""
        stamps = [cells[column] for column in self.layout.stamps if column < len(cells)]
        return not self.dialect.stamped and len(cells) > self.layout.core[-1] and Kind.STAMP in map(kind_of, stamps)


def _numbers_its_columns(rows: list[list[str]]) -> bool:
    """Whether the first row is `0,1,2` or `,0,1`, which pandas writes for columns without names."""
    if len(rows) < 2 or len(rows[0]) < 2:
        return False
    first, second = ([cell.strip() for cell in row] for row in rows)
    counting = [str(column) for column in range(len(first))]
    if first == ["", *counting[:-1]]:
        return second[:1] == ["0"]
    numbered = {name: cell for name, cell in zip(first, second, strict=False) if kind_of(name) is Kind.NUMBER}
    return (
        len(numbered) > 2 and list(numbered) == counting[: len(numbered)] and all("." in c for c in numbered.values())
    )


def _is_placeholder(rows: list[list[str]]) -> bool:
    """Whether the first row is all zeros, even where the next has a stamp or a Unix time."""
    if len(rows) < 2 or len(rows[0]) < 2 or not all(re.fullmatch(r"\s*0(?:\.0*)?\s*", cell) for cell in rows[0]):
        return False
    return any(
        kind_of(cell) is Kind.STAMP or re.fullmatch(r"\s*1\d{9,}[.\d]*|\s*1\.\d+E(?:9|12)", cell) for cell in rows[1]
    )


def _ends_in_cut_line(text: str) -> bool:
    """Whether the last line has no newline, and fewer decimals than all the lines before it."""

    def tail(line: str) -> str:
        return re.sub(r"^.*[.,;\t ]|[-+]", "", line)

    *before, last = text[-MAX_LINE_CHARS:].split("\n")[-_ROWS_TO_SHOW_FORMAT - 1 :]
    if len(before) < _ROWS_TO_SHOW_FORMAT or not re.search(r"\d[.eE+-]{0,2}$", last):
        return False
    lengths = {len(tail(line)) if re.search(r"\.\d+(?:[eE][-+]?\d+)?$", line) else 0 for line in before}
    return len(lengths) == 1 and len(tail(last)) < lengths.pop()
