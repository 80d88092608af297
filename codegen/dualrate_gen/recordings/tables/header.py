"""What the lines above or beside the data say of the columns: their names and units."""

import json
import re
import unicodedata
from bisect import bisect
from dataclasses import dataclass
from itertools import pairwise, takewhile

import numpy as np

from dualrate.support.text import counted
from dualrate_gen.recordings.tables.cells import VALUE_KINDS, Kind, kind_of
from dualrate_gen.recordings.tables.grid import Grid
from dualrate_gen.recordings.tables.spacing import runs_one_way
from dualrate_gen.recordings.tables.units import is_unit, seconds_in

MAX_NAME_CHARS = 80
SURELY_TIME = re.compile(r"(?i)time|time ?stamp|date ?time")
ANNOTATION = re.compile(r"(?i)comments?|notes?|remarks?|start|increment|.*=.*|")
"""Columns that LabVIEW, Rigol's oscilloscopes and people leave empty on purpose."""
# How many of the header's last rows may hold the names, and how many of those the units.
_NAME_ROWS, _UNIT_ROWS = 8, 3
_TAG_WORD = r"(?i:\W*(?:header|column|field|label|name|title|unit|format)s?)"
_TAG = re.compile(rf"{_TAG_WORD}\W*|.*[:=]")
_TAG_BEFORE_NAME = re.compile(rf"^{_TAG_WORD} ?[:=]+ *(?=[^\W\d])")
_PART_OF_NAME = re.compile(r"(?i)[a-z ]{5,}|[xyz]|(?:ch[a-z]* ?|ai)?\d+")
_COMMENT_MARK = re.compile(r"^\s*(?:[#%]+(?![,;\t])|//)\s*")
_BRACKETS = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_BRACKETED_UNIT = re.compile(r"(.*?)\s*[(\[]([^()\[\]]{0,24})[)\]]")
_TRAILING_UNIT = re.compile(r"(?:(.*?)(?:\s?/\s?|_|,? in |, )|in )([^\s_]{1,12})")
_UNIT_KEY = re.compile(r"(?i)(?:vertical|y|v)?[ _]?units?(?:[ _]label)?\s*[:=]?")
_LISTED = re.compile(r'"(\w+)"\s*:\s*(\[\s*"[^\[\]]*\])')


@dataclass(frozen=True)
class Label:
    name: str = ""
    unit: str = ""


def labels(grid: Grid, names: list[str] | None) -> list[Label]:
    """A label for each column. `names` are those that the data rows gave themselves, if they did."""
    rows = [_header_cells(line, grid) for line in grid.header]
    units: list[str] = []
    if names is None:
        names, units = _name_rows(rows, grid)
        names = next((each for each in _lists(grid).values() if len(each) == grid.layout.core[-1] + 1), names)
    found = []
    for column in range(grid.layout.max_cells):
        label = _split_label(_cell(names, column))
        below = re.sub(r"^[(\[](.*)[)\]]$", r"\1", _cell(units, column))
        # A row of units outranks the end of a name, as in `Temp_Min`, but not a unit in brackets.
        is_suffix = label.name == _cell(names, column) != below and _tidy_unit(below)
        unit = grid.unit_in_cells(column) if column in grid.quantities else ""
        unit = unit or (below if is_suffix else label.unit or below)
        found.append(Label(label.name[:MAX_NAME_CHARS], _tidy_unit(unit)))
    return found


def listed_signals(grid: Grid) -> list[str]:
    """The columns that a header in JSON singles out as the signals."""
    return next((names for key, names in _lists(grid).items() if key in ("label", "labels", "channels")), [])


def _lists(grid: Grid) -> dict[str, list[str]]:
    found: dict[str, list[str]] = {}
    for key, text in _LISTED.findall("\n".join(grid.header)):
        try:
            found.setdefault(key.lower(), [str(name) for name in json.loads(text, parse_int=str)])
        except (ValueError, RecursionError):
            continue
    return {key: names for key, names in found.items() if re.match("col|label|channel|name|field", key)}


def _header_cells(line: str, grid: Grid) -> list[str]:
    line = _COMMENT_MARK.sub("", unicodedata.normalize("NFC", line).translate(_BRACKETS))
    line = _TAG_BEFORE_NAME.sub("", line) if grid.layout.max_cells > 1 else line
    if grid.dialect.separator == " " and '"' not in line and not grid.dialect.stamped:
        # Spaces also stand inside names, so try the wider gaps first.
        for cells in (re.split(r"\s{2,}|\t", line.strip()), re.split(r"(?<!\s)\s++(?![(\[])", line.strip())):
            if len(cells) == grid.layout.max_cells:
                return cells
    cells = [cell.strip() for cell in grid.dialect.split(line)]
    if grid.dialect.stamped:
        has_name = not cells[0] and len(cells) > grid.layout.max_cells
        return cells[1:] if has_name else ["", *cells[1:]]
    return cells


def _cell(row: list[str], column: int) -> str:
    return row[column] if column < len(row) else ""


def _name_rows(rows: list[list[str]], grid: Grid) -> tuple[list[str], list[str]]:
    """The row of names and the row of units, either of which may be empty."""
    core = grid.layout.core

    def names_columns(row: list[str]) -> bool:
        cells = [_cell(row, column) for column in core]
        is_prose = grid.dialect.separator in ("", " ") and (
            len(row) != grid.layout.max_cells or re.search(r"[:=]|[.!]$| \d+ ", " ".join(row))
        )
        has_values = any(kind_of(cell) in VALUE_KINDS and len(cell) > 2 for cell in cells)
        is_rule = not any(character.isalnum() for cell in cells for character in cell)
        return len(row) > core[-1] and any(cells[len(core) > 1 :]) and not (is_prose or has_values or is_rule)

    def gives_units(row: list[str], above: list[str]) -> bool:
        cells = [cell for column in core if (cell := _cell(row, column))]
        units = sum(is_unit(cell) or cell[0] + cell[-1] in ("()", "[]") for cell in cells)
        is_under_time = any(map(SURELY_TIME.fullmatch, above)) and not any(map(SURELY_TIME.fullmatch, row))
        return units > len(cells) / 2 or (units > 0 and is_under_time)

    rows = [_aligned(row, grid) for row in [row for row in rows if any(row)][-_NAME_ROWS:]]
    for above, row in reversed(list(pairwise(rows[-_UNIT_ROWS:]))):
        if gives_units(row, above) and names_columns(above) and sum(map(bool, above)) >= len(core) / 2:
            return above, row
    names = next((row for row in reversed(rows[-2:]) if names_columns(row)), [])
    # A heading may run on for some rows, in the few columns that need them.
    heading = takewhile(names_columns, reversed(rows))
    names = next((row for row in heading if all(row[column] for column in core[1:])), names)
    if not names and rows:
        _check_unquoted_commas(rows[-1], grid)
    if not all(map(ANNOTATION.fullmatch, names[grid.layout.max_cells :])) and not _names_the_time(names, grid):
        grid.request.warn(
            f"its heading has {len(names)} names for {counted(grid.layout.max_cells, 'column')}, and they were given "
            "out from the left; if that is wrong, give --channel and --time-column as numbers"
        )
    # A lone letter is more often a name than a unit.
    return names, [name if len(name) > 1 and is_unit(name) and not seconds_in(name) else "" for name in names]


def _aligned(row: list[str], grid: Grid) -> list[str]:
    """A row of the header, moved sideways if it starts with a tag or has no cell for the rows' own labels."""
    layout, length = grid.layout, max(at for at, cell in enumerate(row, 1) if cell)
    surplus = length - 1 - max({*grid.quantities, *layout.core, *layout.texts})
    if surplus > 0 and length > 1 and not _names_the_time(row, grid):
        is_tag = _TAG.fullmatch(row[0]) and not _TAG.fullmatch(row[1]) and 0 not in layout.texts
        return row[1:] if is_tag or _names_the_time(row[1:], grid) else row
    if surplus == -1 and length == len(row) > 1 and _names_the_time(["", *row], grid) >= _names_the_time(row, grid):
        is_counted = 0 in grid.quantities and grid.mark == "." and np.all(np.diff(grid.head_values(0)) == 1)
        return ["", *row] if is_counted or 0 in layout.stamps | layout.texts else row
    return row


def _names_the_time(row: list[str], grid: Grid) -> bool:
    """Whether a name such as `time` stands over values that can be times, which shows that the row is in place."""
    columns = (column for column, name in enumerate(row) if SURELY_TIME.match(name) or name == "t")
    return any(runs_one_way(grid.head_values(at)) for at in columns if at in grid.layout.core)


def _check_unquoted_commas(row: list[str], grid: Grid) -> None:
    is_heading = len(row) > 1 and all(kind_of(cell) is Kind.TEXT for cell in row)
    is_wider = len(row) < len(grid.layout.core) <= 2 * len(row)
    if grid.dialect.separator == "," and is_heading and is_wider and grid.mark != ".":
        raise grid.request.error(
            f"line {grid.line_of(0):,} has {len(grid.layout.core)} cells under {len(row)} names, as if commas "
            "were both separator and decimal mark; save it with semicolons, or give --decimal point if they are not"
        )


def _split_label(text: str) -> Label:
    text = text.strip()[: 2 * MAX_NAME_CHARS]
    if text.endswith("="):
        return Label()  # The key of its row, as in `Titles= ECG EMG`.
    if (match := _BRACKETED_UNIT.fullmatch(text)) and (is_unit(match[2]) or not re.fullmatch("[VI]", match[1])):
        # V(out) is a name in SPICE, and so are "Force (Trigger)" and "X(CH2)"; a unit is short, or known.
        if is_unit(match[2]) or not _PART_OF_NAME.fullmatch(match[2]):
            return Label(match[1], match[2].strip())
    elif (match := _TRAILING_UNIT.fullmatch(text)) and is_unit(match[2]):
        return Label(text, match[2])
    return Label(text)


def _tidy_unit(unit: str) -> str:
    return "" if unit in ("-", "None") else unit[:MAX_NAME_CHARS]


def stated_unit(grid: Grid, column: int, clocks: list[int]) -> str:
    """From a line such as `Vertical Units,V`: the cell above the column, or else the one after the nearest key."""
    rows = [_header_cells(line, grid) for line in grid.header]
    for row in rows + grid.beside:
        all_keys = [at for at, cell in enumerate(row) if _UNIT_KEY.fullmatch(cell)]
        if len(all_keys) == len(clocks) > 1 and all_keys != clocks and clocks[0] < column:
            # Tables side by side have a key each, but a wide table has pushed the later ones out from under theirs.
            return _tidy_unit(_cell(row, all_keys[bisect(clocks, column) - 1] + 1).strip())
        keys = [at for at in all_keys if at < column]
        if keys and not _UNIT_KEY.fullmatch(_cell(row, column)):
            return _tidy_unit((_cell(row, column) or _cell(row, keys[-1] + 1)).strip())
    return ""
