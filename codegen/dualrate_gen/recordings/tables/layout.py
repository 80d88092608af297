"""What a data row looks like, and so which lines are data."""

import enum
import re
from collections import Counter
from dataclasses import dataclass

from dualrate_gen.recordings.tables.cells import VALUE_KINDS, Kind, kind_of

_SUMMARY = re.compile(r"(?i)(?:totals?|sum|summe|mean|average|min|max|minimum|maximum):?")


class LineKind(enum.Enum):
    DATA = enum.auto()
    BLANK = enum.auto()
    DAMAGED = enum.auto()
    """Numbers, but too few or too many: a sample whose cells cannot be trusted."""
    STRAY = enum.auto()


@dataclass(frozen=True)
class Layout:
    core: tuple[int, ...]
    """The columns in which the commonest kind of row has a number or a stamp."""
    stamps: frozenset[int]
    texts: frozenset[int]
    """The columns in which data rows have words."""
    min_cells: int
    max_cells: int
    spaced: bool
    """Spaces are the separator, so any sentence splits into cells."""

    def classify(self, cells: list[str]) -> LineKind:
        kinds = [kind_of(cell) for cell in cells]
        if all(kind is Kind.BLANK for kind in kinds):
            return LineKind.BLANK
        if _SUMMARY.fullmatch(cells[0].strip()):
            return LineKind.STRAY
        core = [kinds[column] for column in self.core if column < len(kinds) and column not in self.stamps]
        # Text in a data column is a bad cell if the row has other numbers. If it has none, this is a status line.
        if self._starts_with_key(kinds) or (Kind.TEXT in core and (self.spaced or Kind.NUMBER not in core)):
            return LineKind.DATA if self._is_one_bad_cell(cells, kinds) else LineKind.STRAY
        if len(cells) < self.min_cells or Kind.NUMBER in kinds[self.max_cells :]:
            return LineKind.DAMAGED if Kind.NUMBER in kinds and Kind.TEXT not in kinds else LineKind.STRAY
        has_value = any(kinds[column] in (*VALUE_KINDS, Kind.MISSING) for column in self.core if column < len(kinds))
        return LineKind.DATA if has_value else LineKind.STRAY

    def is_valid_row(self, cells: list[str]) -> bool:
        """Whether this is a data row beyond doubt, so that the header has ended."""
        kinds = {kind_of(cells[column]) for column in self.core if column < len(cells)}
        return Kind.NUMBER in kinds and Kind.TEXT not in kinds and self.classify(cells) is LineKind.DATA

    def _starts_with_key(self, kinds: list[Kind]) -> bool:
        """Whether the line is a key and a value, such as `Delta_X 0.001` or `Total 17`.

        The key must be in or just before the first data column. Text further left is a header that stands beside the
        data.
        """
        first = next(column for column, kind in enumerate(kinds) if kind is not Kind.BLANK)
        return kinds[first] is Kind.TEXT and first not in self.texts and self.core[0] - first in (0, 1)

    def _is_one_bad_cell(self, cells: list[str], kinds: list[Kind]) -> bool:
        """A row of the usual width, whose first number is garbled but still has digits."""
        first = self.core[0]
        return (
            len(self.core) > 1
            and self.core[-1] < len(cells) <= self.max_cells
            and any(map(str.isdecimal, cells[first]))
            and kinds[first] is Kind.TEXT
            and all(kinds[column] in VALUE_KINDS for column in self.core[1:])
            and not cells[first].lstrip().startswith(("#", "%"))
        )


def _without_settings(rows: list[list[str]]) -> list[list[str]]:
    """Drop the lines above the last row that each have a key of their own. They may outnumber a short table's rows."""
    keys = [re.sub(r"\d", "", row[0]) if row and kind_of(row[0]) is Kind.TEXT else None for row in rows]
    counts = Counter(keys)
    unkeyed = [at for at, row in enumerate(rows) if keys[at] is None and Kind.NUMBER in map(kind_of, row)]
    return [row for at, row in enumerate(rows) if len(unkeyed) < 2 or at > unkeyed[-1] or counts[keys[at]] > 1]


def find_layout(rows: list[list[str]], spaced: bool) -> Layout | None:
    """The layout of the commonest kind of row in a sample. None if no row has a number."""
    kinds = [[kind_of(cell) for cell in row] for row in _without_settings(rows)]
    patterns = [tuple(column for column, kind in enumerate(row) if kind in VALUE_KINDS) for row in kinds]
    counts = Counter(pattern for pattern, row in zip(patterns, kinds, strict=True) if Kind.NUMBER in row)
    if not counts:
        return None
    # A header's `key, value` lines have fewer numbers than the rows below them.
    core = max(reversed(counts), key=lambda pattern: counts[pattern] * len(pattern) ** 2)
    typical = [row for pattern, row in zip(patterns, kinds, strict=True) if pattern == core]
    later = typical[len(typical) // 2 :]

    def columns_of(wanted: Kind) -> frozenset[int]:
        found = Counter(column for row in later for column, kind in enumerate(row) if kind is wanted)
        return frozenset(column for column, count in found.items() if count > len(later) / 2)

    # The row widths run from the 10th to the 90th percentile, as the last columns may be sparse or end early.
    widths = sorted(len(row) for row in kinds if core[0] < len(row) and row[core[0]] in VALUE_KINDS)
    min_cells = min(widths[(len(widths) + 8) // 10], core[-1] + 1)
    max_cells = max(widths[-1 - len(widths) // 10], core[-1] + 1)
    return Layout(core, columns_of(Kind.STAMP), columns_of(Kind.TEXT), min_cells, max_cells, spaced)
