"""From a table of text to a recording."""

from collections.abc import Iterator, Sequence
from itertools import islice

import numpy as np

from dualrate.support.arrays import Floats, stacked
from dualrate.support.errors import DualrateError
from dualrate_gen.recordings.long_arrays import blocks, fill_in
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request
from dualrate_gen.recordings.tables import labelled
from dualrate_gen.recordings.tables.cells import Kind, kind_of
from dualrate_gen.recordings.tables.dialect import SEPARATORS, Dialect, find_dialect
from dualrate_gen.recordings.tables.grid import Grid, find_grid, no_numbers
from dualrate_gen.recordings.tables.header import ANNOTATION, labels, stated_unit
from dualrate_gen.recordings.tables.lines import sample_lines
from dualrate_gen.recordings.tables.roles import Roles, find_roles, is_axis
from dualrate_gen.recordings.tables.signals import check_interleaving, check_is_signal, is_logic
from dualrate_gen.recordings.tables.span import find_span
from dualrate_gen.recordings.tables.text import Text, read_text
from dualrate_gen.recordings.tables.timing import find_timing
from dualrate_gen.recordings.tables.units import seconds_in

# How many digital channels, as of a mixed-signal oscilloscope, may come before the first analogue one.
_MAX_LOGIC_LINES = 32


def read_table(request: Request, sheet: Text | None = None) -> Recording:
    """`sheet` is the text of a workbook's sheet, to be read in place of the file's own."""
    check_options(request)
    channels, rate_hz, units, firsts = _read_whole(request, sheet)
    request.check_length(len(channels[0]), "save a shorter part of it")
    part = request.choose_part(range(len(channels[0])), rate_hz)
    if len(part) < len(channels[0]):
        # A copy lets the rest of the table be freed.
        channels, firsts = [values[part.start : part.stop].copy() for values in channels], []
    return request.recording("workbook" if sheet else "table", stacked(channels), rate_hz, units, firsts)


def _read_whole(request: Request, sheet: Text | None) -> tuple[list[Floats], float, list[str], list[Floats]]:
    """The picked channels, their rate, their units and their first values. The other columns are freed on return."""
    text = sheet or read_text(request)
    grid, names = _read_grid(text, request)
    roles = find_roles(grid, labels(grid, names))
    check_is_signal(grid, roles, text)
    request.positions = _pick_channels(grid, roles)
    picked = [roles.channels[position] for position in request.positions]
    check_interleaving(grid, max(picked))
    if len(roles.channels) > max(_MAX_LOGIC_LINES, grid.row_count):
        request.warn("it has more columns than rows; if time runs along the rows, save it with a sample on each line")

    rows = find_span(grid, roles, picked)
    written = [grid.values(column)[rows] for column in picked]
    if request.takes_default and len(roles.channels) > 1 and np.nanmin(written[0]) == np.nanmax(written[0]):
        request.warn(f"{roles.title(picked[0])} never changes; --channel picks another")
    timing = find_timing(grid, roles, picked, rows)
    firsts = [_first_known(values) for values in written]
    channels = [_on_grid(values[::-1] if timing.is_reversed else values, timing.places) for values in written]
    titles = ", ".join(map(roles.title, picked))
    request.conclude("values", f"{titles}, with a decimal {'comma' if grid.mark == ',' else 'point'}")
    units = [roles.labels[column].unit or stated_unit(grid, column, sorted(roles.clocks)) for column in picked]
    return channels, timing.rate_hz, units, firsts


def check_options(request: Request) -> None:
    if request.decimal not in (None, "point", "comma"):
        raise DualrateError(f"--decimal {request.decimal} is not a decimal mark; write point or comma")
    if request.rows not in (None, "oldest-first", "newest-first", "wrapped"):
        raise DualrateError(f"--rows {request.rows} is not an order; write oldest-first, newest-first or wrapped")
    if request.time_unit is not None and not seconds_in(request.time_unit):
        raise DualrateError(f"--time-unit {request.time_unit} is not a unit of time; write ns, us, ms, s, min, h or d")


def _read_grid(text: Text, request: Request) -> tuple[Grid, list[str] | None]:
    """The grid, and the columns' names if the rows carry them."""
    if not (sample := sample_lines(text.outline)):
        raise no_numbers(text, request)
    dialect = find_dialect(sample, text.outline, request)
    if not labelled.is_labelled(sample, dialect):
        request.conclude("separator", SEPARATORS[dialect.separator])
        return find_grid(text, sample, dialect, request), None
    request.conclude("separator", "a label before each value")
    table, names = labelled.as_table(text, sample, request)
    if len(names) < 2:
        raise no_numbers(text, request)
    return find_grid(table, sample_lines(table.outline), Dialect("\t"), request), names


def _pick_channels(grid: Grid, roles: Roles) -> Sequence[int]:
    request = grid.request
    positions = request.pick_channels([roles.labels[column].name for column in roles.channels])
    if request.takes_all:
        for column in _empty_columns(grid, roles, len(roles.labels)):
            if not ANNOTATION.fullmatch(roles.labels[column].name):
                request.warn(f"{roles.title(column)} holds no numbers, so it is not among the channels")
    return [_default_channel(grid, roles)] if request.takes_default else positions


def _default_channel(grid: Grid, roles: Roles) -> int:
    request = grid.request
    analog = (at for at, column in enumerate(roles.channels[: _MAX_LOGIC_LINES + 1]) if not is_logic(grid, column))
    if position := next(analog, 0):
        request.warn(f"channel {position + 1} was read, as those before it hold only 0 and 1; --channel picks another")
    for column in _empty_columns(grid, roles, roles.channels[position]):
        request.warn(f"{roles.title(column)} holds no numbers, so the first channel is the next that does")
    return position


def _empty_columns(grid: Grid, roles: Roles, end: int) -> Iterator[int]:
    """The columns before `end` that have a name but no values, and so would otherwise have been channels."""
    for column, label in enumerate(roles.labels[:end]):
        is_empty = all(kind_of(row[column]) in (Kind.BLANK, Kind.MISSING) for row in grid.head if column < len(row))
        if label.name and is_empty and column not in grid.quantities and not is_axis(label):
            yield column


def _first_known(values: Floats) -> Floats:
    known = (value for value in values if not np.isnan(value))
    return np.array(list(islice(known, 3)))


def _on_grid(values: Floats, places: Floats | None) -> Floats:
    """Interpolate linearly onto an even grid, filling in missing values. `places` are the rows' positions on it."""
    if places is None:
        fill_in(values)
        return values
    if not (is_known := np.isfinite(values)).all():
        places, values = places[is_known], values[is_known]
    even, values = np.empty(round(places[-1]) + 1), np.ascontiguousarray(values)
    for block in blocks(len(even)):
        even[block] = np.interp(np.arange(block.start, block.stop), places, values)
    return even
