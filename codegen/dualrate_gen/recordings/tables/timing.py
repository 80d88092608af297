"""A table's rate, and each row's place in time, from its clocks, its counters and its header."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from dualrate.support.arrays import Floats
from dualrate.support.text import counted
from dualrate_gen.recordings.request import agree, hertz
from dualrate_gen.recordings.tables.grid import Grid
from dualrate_gen.recordings.tables.roles import Roles, named_time_unit, words_of
from dualrate_gen.recordings.tables.spacing import Spacing, counter_spacing, find_spacing, rises_and_falls
from dualrate_gen.recordings.tables.stamps import DAY_S, stamp_seconds
from dualrate_gen.recordings.tables.stated_rate import stated_rate
from dualrate_gen.recordings.tables.units import CLOCK_UNITS, epoch_unit, seconds_in

_SPREADSHEET_DAYS = (36_526, 54_789)
"""The years 2000 to 2049, as spreadsheets count days."""
_MAX_CLOCKS = 3
# Enough rows to show how large the times are, without a copy of them all.
_MEDIAN_ROWS = 100_000


@dataclass(frozen=True)
class Timing:
    rate_hz: float
    places: Floats | None = None
    is_reversed: bool = False
    start: float = 0.0
    step: float = 0.0
    """The clock's first time and its step, in seconds if its unit is known. They are 0 without a clock."""

    def matches(self, other: "Timing", rows: int) -> bool:
        """Whether two clocks give each of so many rows the same time, to within half a step."""
        ours, theirs = (np.arange(rows) if each.places is None else each.places for each in (self, other))
        apart = np.abs(self.start - other.start + ours * self.step - theirs * other.step).max()
        is_as_long = round(ours[-1]) == round(theirs[-1])
        return bool(self.is_reversed == other.is_reversed and is_as_long and apart <= self.step / 2)


@dataclass
class _Clock:
    column: int
    spacing: Spacing
    unit_s: float | None
    start: float
    is_reversed: bool
    doubts: list[str]


def find_timing(grid: Grid, roles: Roles, channels: list[int], rows: slice) -> Timing:
    """The timing of `rows`, those that the columns `channels` span. If they have several clocks, these must agree."""
    by_clocks: dict[tuple[int, ...], int] = {}
    for channel in channels:
        by_clocks.setdefault(_own_clocks(roles, channel), channel)
    first, *others = by_clocks
    timing = _timing(grid, roles, first, rows)
    conclusions = dict(grid.request.conclusions)
    for clocks in others:
        if not timing.matches(_timing(grid, roles, clocks, rows), rows.stop - rows.start):
            raise grid.request.error(
                f"{roles.title(channels[0])} and {roles.title(by_clocks[clocks])} have a time column each, and their "
                "times differ; give --channels those that were sampled together, or --time-column to use one for all"
            )
    grid.request.conclusions = conclusions
    return timing


def _own_clocks(roles: Roles, channel: int) -> tuple[int, ...]:
    """Of tables side by side, a channel belongs to the nearest clocks on its left."""
    left = [column for column in roles.clocks if column < channel]
    before = [column for column in roles.channels if left and column < max(left)]
    return tuple(column for column in left if column > max(before)) if before else tuple(roles.clocks)


def _timing(grid: Grid, roles: Roles, clock_columns: tuple[int, ...], rows: slice) -> Timing:
    request, stated = grid.request, stated_rate(grid)
    clocks = list(_clocks(grid, roles, clock_columns, rows))
    _infer_units(clocks, [request.rate_hz, stated and stated[0]])
    clock = min(clocks, key=lambda each: (each.unit_s is None, each.is_reversed, each.spacing.uneven), default=None)
    if clock is None or (clock.spacing.is_rough and stated and roles.counters):
        if roles.clocks and not (clock or stated or request.rate_hz):
            raise request.error(f"the time in {roles.title(roles.clocks[0])} does not advance; give --rate")
        if clock is None and (unused := set(clock_columns) - grid.layout.stamps):
            request.warn(f"{roles.title(min(unused))} does not advance as a time would, and was left out")
        rate_hz, places = request.settle_rate(*stated or (None,)), _counted_places(grid, roles, rows)
        if request.rows == "newest-first":
            return Timing(rate_hz, None if places is None else places[-1] - places[::-1], is_reversed=True)
        return Timing(rate_hz, places)

    origin = f"the time in {roles.title(clock.column)}"
    if clock.column in roles.guessed:
        _check_guess(clock, grid, roles, stated)
    unit_s = clock.unit_s or (None if request.rate_hz or stated else _assumed_unit(clock, grid, roles))
    if unit_s:
        clock.spacing = clock.spacing.given_rate(request.rate_hz or (stated[0] if stated else None), unit_s)
    measured_hz = clock.spacing.rate_hz(unit_s) if unit_s else None
    if measured_hz is not None and not 1e-12 < measured_hz < 1e15:
        raise request.error(f"{origin} gives an absurd rate; give --time-column none and --rate")
    if stated and (measured_hz is None or agree(stated[0], measured_hz, 0.1 if clock.spacing.is_rough else 1e-4)):
        rate_hz = request.settle_rate(*stated)
    else:
        rate_hz = request.settle_rate(measured_hz, origin)
        if stated and request.rate_hz is None and not agree(stated[0], rate_hz):
            request.warn(
                f"{stated[1]} means {hertz(stated[0])}, but {origin} gives {hertz(rate_hz)}, which was taken; "
                "--rate overrides both"
            )
    for doubt in clock.doubts:
        request.warn(doubt)
    unit_name = next((f", in {name}" for name, seconds in CLOCK_UNITS.items() if seconds == unit_s), "")
    unit_name = ", as dates or times of day" if clock.column in grid.layout.stamps else unit_name
    request.conclude("time", roles.title(clock.column) + unit_name + " (assumed)" * bool(unit_s and not clock.unit_s))
    _report(clock.spacing, "time steps", grid, rows, clock.is_reversed)
    scale = unit_s or 1.0
    return Timing(rate_hz, clock.spacing.places, clock.is_reversed, clock.start * scale, clock.spacing.step * scale)


def _check_guess(clock: _Clock, grid: Grid, roles: Roles, stated: tuple[float, str] | None) -> None:
    """A column that only looks like a clock needs the header to confirm it, or else gets a warning."""
    request, title = grid.request, roles.title(clock.column)
    is_weak = named_time_unit(roles.labels[clock.column]) is not None
    if stated and clock.unit_s and request.rate_hz is None:
        if is_weak and not agree(stated[0], rate_hz := clock.spacing.rate_hz(clock.unit_s), 0.2):
            raise request.error(
                f"{stated[1]} means {hertz(stated[0])}, but {title}, if it is the time, gives {hertz(rate_hz)}; "
                f"give --time-column {clock.column + 1} or --time-column none"
            )
    elif is_weak or stated or request.rate_hz:
        request.warn(f"{title} was taken as the time; if it is a signal, give --time-column none")


def _clocks(grid: Grid, roles: Roles, columns: tuple[int, ...], rows: slice) -> Iterator[_Clock]:
    """The clocks that advance. It stops after the first that has a known unit and even steps."""
    stamps = grid.layout.stamps.intersection(columns)
    # Stamps are slow to read, so they come last.
    for column in sorted(set(columns) - stamps)[:_MAX_CLOCKS] + sorted(stamps)[:_MAX_CLOCKS]:
        clock = _read_clock(grid, roles, column, rows)
        if clock:
            yield clock
            if clock.unit_s and not clock.spacing.uneven and not clock.is_reversed:
                return


def _read_clock(grid: Grid, roles: Roles, column: int, rows: slice) -> _Clock | None:
    request, title, doubts = grid.request, roles.title(column), []
    is_stamp = column in grid.layout.stamps
    if is_stamp:
        times, assumed = stamp_seconds(lambda: _stamp_cells(grid, column))
        doubts += [f"in {title}, {assumed}; if that is wrong, give --rate"] if assumed and not request.rate_hz else []
    else:
        times = grid.values(column)
    times = times[rows]
    known = np.count_nonzero(np.isfinite(times))
    if known < 2:
        return None
    if known < len(times):
        line = grid.line_of(rows.start + int(np.argmin(np.isfinite(times))))
        doubts.append(f"{title} has no time in {counted(len(times) - int(known), 'row')}, first on line {line:,}")
        times = _completed(times)
    median = float(np.median(times[:: len(times) // _MEDIAN_ROWS + 1]))
    wall_unit_s = 1.0 if is_stamp else epoch_unit(median)
    rises, falls = rises_and_falls(times)
    counts_down, is_reversed = falls > 4 * rises, request.rows == "newest-first"
    if counts_down and request.rows is None:
        is_reversed = _is_newest_first(grid, roles, column, times, wall_unit_s is not None)
        how, other = ("last to first", "oldest") if is_reversed else ("first to last, as the index runs", "newest")
        doubts.append(
            f"the time in {title} runs backwards, and the rows were read from {how}; if that is wrong, "
            f"give --rows {other}-first"
        )
    times = times[::-1] if is_reversed else times
    times = -times if counts_down != is_reversed else times
    spacing = find_spacing(times, wall_unit_s)
    if spacing is None or not spacing.step > 0:
        return None
    stated_unit = seconds_in(request.time_unit or "") or named_time_unit(roles.labels[column])
    unit_s = 1.0 if is_stamp else stated_unit or epoch_unit(median, spacing.step)
    return _Clock(column, spacing, unit_s, times[0], is_reversed, doubts)


def _is_newest_first(grid: Grid, roles: Roles, column: int, times: Floats, is_wall_clock: bool) -> bool:
    """The order of rows whose time runs backwards. An index that counts up says the opposite."""
    if is_wall_clock or not roles.counters:
        # A date cannot count down, so an index beside it only numbers the lines.
        return True
    if times.min() < 0:
        # These are times from a trigger, and an oscilloscope saves its samples in the order that it took them.
        return False
    raise grid.request.error(
        f"the time in {roles.title(column)} counts down, but the index in {roles.title(roles.counters[0])} counts "
        "up; give --rows oldest-first or --rows newest-first"
    )


def _completed(times: Floats) -> Floats:
    """Times for the rows that have none, in line with the others."""
    if np.isfinite(times).all():
        return times
    known = np.flatnonzero(np.isfinite(times))
    rows = np.arange(len(times))
    step = np.median(np.diff(times[known]) / np.diff(known))
    return np.asarray(np.interp(rows, known, times[known]) + step * (rows - rows.clip(known[0], known[-1])))


def _stamp_cells(grid: Grid, column: int) -> Iterator[list[str]]:
    """A column's stamps. If date and time of day have a column each, they are joined."""
    columns = grid.stamp_columns(column)
    for block in grid.texts("Reading the times of"):
        first, *second = (grid.dialect.cells(block, each) for each in columns)
        yield (
            [f"{date.strip()} {clock.strip()}" for date, clock in zip(first, *second, strict=True)] if second else first
        )


def _infer_units(clocks: list[_Clock], known_hz: list[float | None]) -> None:
    """A clock without a unit gets the one that makes it agree with another source of the rate."""
    known_hz = known_hz + [clock.spacing.rate_hz(clock.unit_s) for clock in clocks if clock.unit_s]
    for clock, unit_s, rate_hz in product(clocks, CLOCK_UNITS.values(), known_hz):
        if not clock.unit_s and rate_hz and agree(clock.spacing.rate_hz(unit_s), rate_hz, 0.2):
            clock.unit_s = unit_s


def _assumed_unit(clock: _Clock, grid: Grid, roles: Roles) -> float:
    """The unit of a clock that states none. Steps below 1 are nearly always seconds, and larger ones are refused."""
    title = roles.title(clock.column)
    may_be_days = _SPREADSHEET_DAYS[0] < clock.start < _SPREADSHEET_DAYS[1]
    if may_be_days and {"date", "datetime"} & set(words_of(roles.labels[clock.column].name)):
        grid.request.warn(f"{title} was read as a spreadsheet's count of days; if it is not, give --time-unit")
        return DAY_S
    if clock.spacing.step >= 0.9999 or may_be_days:
        units = {"s": 1.0, "d": DAY_S} if may_be_days else CLOCK_UNITS
        choices = ", ".join(f"{name} for {hertz(clock.spacing.rate_hz(unit_s))}" for name, unit_s in units.items())
        raise grid.request.error(f"the time in {title} has no unit; give --time-unit ({choices}), or --rate")
    if clock.column in roles.guessed and grid.request.time_unit is None:
        grid.request.warn(f"{title} was taken as the time in seconds; if it is not, give --time-unit or --time-column")
    return 1.0


def _counted_places(grid: Grid, roles: Roles, rows: slice) -> Floats | None:
    counts = grid.values(roles.counters[0])[rows] if roles.counters else np.empty(0)
    if np.count_nonzero(np.isfinite(counts)) < 2:
        return None
    grid.request.conclude("index", roles.title(roles.counters[0]))
    spacing = counter_spacing(_completed(counts))
    _report(spacing, f"steps of the index in {roles.title(roles.counters[0])}", grid, rows)
    return spacing.places


def _report(spacing: Spacing, what: str, grid: Grid, rows: slice, is_reversed: bool = False) -> None:
    if spacing.uneven:
        in_time = range(rows.start, rows.stop)[:: -1 if is_reversed else 1]
        line = grid.line_of(in_time[spacing.first_uneven])
        problem = f"{spacing.uneven:,} of {len(in_time) - 1:,} {what} are uneven"
        grid.request.conclude("uneven", f"{problem}; {spacing.remedy}")
        grid.request.warn(f"{problem}, the first at line {line:,}; {spacing.remedy}")
