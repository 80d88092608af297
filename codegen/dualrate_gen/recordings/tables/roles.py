"""Which columns are clocks, which count rows, and which are channels."""

import re
from bisect import insort
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from dualrate.support.arrays import Floats
from dualrate_gen.recordings.request import agree, excerpt, find_name, listed
from dualrate_gen.recordings.tables.grid import Grid
from dualrate_gen.recordings.tables.header import SURELY_TIME, Label, listed_signals
from dualrate_gen.recordings.tables.spacing import runs_one_way
from dualrate_gen.recordings.tables.units import CLOCK_UNITS, epoch_unit, seconds_in

_TIME_WORD = re.compile(
    r"\w*time(?:stamps?|r|s)?|t|ts|stamp|date|epoch|unix|utc|elapsed|clock"
    r"|zeit\w*|temps|tiempo|tempo|tijd|tid|czas|čas|время|时间|時間|시간"
)
_X_AXIS = re.compile(r"(?i)x[ _-]?(?:axis|value)")
"""Time to an oscilloscope, but a signal to an accelerometer."""
_COUNTER_WORD = re.compile(
    r"index|idx|samples?|n|i|k|x|no|nr|num|number|n?seq|sequence|count|counter|cnt|ticks?|points?|packet|frame|id"
    r"|row|line|scan|record|reading|unnamed"
)
_SIGNAL_WORD = re.compile(r"ch|chan|channel|a|ai|adc|analog|v|val|values?|y|signal|data|code|raw|volts?|voltage")


@dataclass
class Roles:
    labels: list[Label]
    clocks: list[int] = field(default_factory=list)
    counters: list[int] = field(default_factory=list)
    channels: list[int] = field(default_factory=list)
    guessed: set[int] = field(default_factory=set)
    """The clocks that were recognised by their values, and have no name that says they are times."""

    def title(self, column: int) -> str:
        name = self.labels[column].name
        return f"column {column + 1}" + (f" ({excerpt(name)})" if name else "")


def words_of(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def named_time_unit(label: Label) -> float | None:
    """Seconds in the unit of `Time (ms)`, `time_ms` or `millis`."""
    if label.unit:
        return seconds_in(label.unit)
    words = words_of(label.name)
    units = [seconds_in(word) for word in words if len(word) > 1 or (word == "s" and word == words[-1])]
    return next(filter(None, units), None)


def is_axis(label: Label) -> bool:
    return bool(SURELY_TIME.fullmatch(label.name) or _X_AXIS.fullmatch(label.name))


def find_roles(grid: Grid, labels: list[Label]) -> Roles:
    roles = Roles(labels, clocks=sorted(grid.layout.stamps))
    chosen = _chosen_clock(grid, roles)
    columns = [column for column in grid.quantities if column != chosen]
    may_be_clock = grid.request.time_column is None
    named = grid.request.wanted([label.name for label in labels])
    own = _own_columns(labels)
    for column in columns:
        label = labels[column]
        # If no channel has been found by the last column, that one is the signal, unless it is plainly the time.
        is_needed = not roles.channels and column == columns[-1]
        if label.name and label.name in named:
            roles.channels.append(column)
        elif column in own:
            if own[column] in ("tick", "time s"):
                (roles.counters if own[column] == "tick" else roles.clocks).append(column)
        elif _is_named_clock(grid, column, label) and (not is_needed or is_axis(label) or named_time_unit(label)):
            roles.clocks.append(column)
            roles.guessed |= {column} if _is_weak_name(label) else set()
        elif not is_needed and _is_counter(grid, column, roles):
            roles.counters.append(column)
        elif not is_needed and may_be_clock and _looks_like_clock(grid, column, roles):
            roles.clocks.append(column)
            roles.guessed.add(column)
        else:
            roles.channels.append(column)
    if may_be_clock:
        _compare_clocks(grid, roles)
    else:
        roles.guessed.discard(chosen)
        roles.clocks = [] if chosen is None else [chosen]
        roles.counters = [] if chosen is None else roles.counters
    signals = listed_signals(grid)
    roles.channels = [column for column in roles.channels if labels[column].name in signals] or roles.channels
    if not roles.channels:
        raise grid.request.error("it has a time column but no values beside it; export it again, with a channel")
    return roles


def _own_columns(labels: list[Label]) -> dict[int, str]:
    """In a table from `dualrate export` or `reconstruct`, the columns that are not signals, and their names' words."""
    names = [re.sub(r"[_ ]+", " ", label.name).casefold() for label in labels]
    # An export of one channel has each sample twice, as a code and as a value.
    own = {"tick", "time s", "rate hz", *["code"] * ("value" in names)}
    is_ours = "tick" in names and "time s" in names and set(names) - own - {""}
    return {column: name for column, name in enumerate(names) if is_ours and name in own}


def _chosen_clock(grid: Grid, roles: Roles) -> int | None:
    wanted = grid.request.time_column
    if wanted is None or str(wanted).lower() == "none":
        return None
    names = [label.name for label in roles.labels]
    column = find_name(wanted, names)
    if column is None:
        choices = f"{listed(names)} or none"
        raise grid.request.error(f"it has no column {excerpt(str(wanted))}; --time-column takes {choices}")
    if column not in grid.quantities and column not in grid.layout.stamps:
        raise grid.request.error(f"{roles.title(column)} holds no times; give --time-column another")
    return column


def _steps(values: Floats) -> Floats:
    return np.diff(values[np.isfinite(values)])


def _other_words(label: Label) -> set[str]:
    """The words of a name that say nothing of time."""
    words = {word for word in words_of(label.name) if not _TIME_WORD.fullmatch(word) and not seconds_in(word)}
    return words - {"in", "x", "axis", "value"}


def _has_time_word(label: Label) -> bool:
    return any(map(_TIME_WORD.fullmatch, words_of(label.name)))


def _is_weak_name(label: Label) -> bool:
    """Whether only a unit suggests a time, in a name for something else: `pulse width (ms)`, `Soil_Min`."""
    return bool(_other_words(label)) and not _has_time_word(label)


def _is_named_clock(grid: Grid, column: int, label: Label) -> bool:
    if SURELY_TIME.fullmatch(label.name):
        return True
    has_time_word = _has_time_word(label) or _X_AXIS.fullmatch(label.name)
    if not named_time_unit(label) and (not has_time_word or (label.unit and len(label.name) <= 3)):
        return False
    # T may be a temperature, and "pulse width (ms)" is a signal.
    head = grid.head_values(column)
    if _steps(head).any() and not runs_one_way(head):
        return False
    values = grid.spread_values(column)
    steps = _steps(values)
    if _is_weak_name(label) and np.sum(steps < 0) > np.sum(steps > 0):
        return False
    min_moving = 0.9 if label.name in ("T", "S") or _X_AXIS.fullmatch(label.name) else 0
    return runs_one_way(values) and bool(np.count_nonzero(steps) > min_moving * len(steps))


def _compare_clocks(grid: Grid, roles: Roles) -> None:
    """Hold each clock against the surest one. A doubtful clock that keeps another time is a signal."""
    stamps, labels = grid.layout.stamps, roles.labels
    plain = [column for column in roles.clocks if column not in roles.guessed and not _other_words(labels[column])]
    surest = next((column for column in sorted(stamps) + plain if runs_one_way(grid.head_values(column))), None)
    if surest is None:
        return
    if surest in stamps and _has_time_word(labels[surest]):
        # Other stamps may be readings, such as the time of a maximum.
        roles.clocks = [column for column in roles.clocks if column not in stamps or not _is_weak_name(labels[column])]
    for column in sorted(set(roles.clocks) - stamps - {surest}):
        is_guess, title = column in roles.guessed, roles.title(column)
        # Tables side by side have a clock each. One without a unit cannot outrank stamps.
        if not is_guess and not (surest in stamps and named_time_unit(labels[column])):
            continue
        if _keep_same_time(grid, roles, column, surest):
            roles.guessed.discard(column)
        elif column in plain:
            # A serial monitor's stamps, which have no name, tell only when the rows arrived.
            problem = f"the times in {title} and {roles.title(surest)} run at different speeds"
            if labels[surest].name and grid.request.rate_hz is None:
                raise grid.request.error(f"{problem}; give --time-column the one to trust")
            grid.request.warn(f"{problem}; --time-column chooses between them")
        else:
            roles.clocks.remove(column)
            if labels[column].name:
                insort(roles.channels, column)
            else:
                grid.request.warn(f"{title} was taken for a second clock; if it is a signal, give --time-column")


def _keep_same_time(grid: Grid, roles: Roles, column: int, surest: int) -> bool:
    """Whether two clocks advance alike, over the first rows or over the whole table."""

    def units(column: int, first: float) -> Iterable[float]:
        unit_s = 1.0 if column in grid.layout.stamps else named_time_unit(roles.labels[column]) or epoch_unit(first)
        return [unit_s] if unit_s else CLOCK_UNITS.values()

    for with_sample in (False, True):
        times = np.array([grid.head_values(each, with_sample) for each in (column, surest)])
        steps = np.diff(times)
        steps *= np.sign(np.nansum(np.sign(steps[1])))
        # A step back is a reset. A clock that repeats itself may be behind by a tick at either end.
        steps = steps[:, (steps >= 0).all(axis=0)]
        spans = steps.sum(axis=1)
        ticks = np.where((steps == 0).any(axis=1) & (spans > 0), steps.min(axis=1, where=steps > 0, initial=1e300), 0)
        for pair in product(units(column, times[0, 0]), units(surest, times[1, 0])):
            ours, theirs = spans * pair
            if ours > 0 and (agree(ours, theirs, 0.2) or abs(ours - theirs) <= ticks @ pair < max(ours, theirs)):
                return True
    return False


def _is_counter(grid: Grid, column: int, roles: Roles) -> bool:
    label = roles.labels[column]
    words = words_of(label.name)
    is_named = any(map(_COUNTER_WORD.fullmatch, words)) or label.unit.lower() == "sequence"
    is_first = column == next(iter(grid.quantities))
    if words and not is_named and (not is_first or label.unit or any(map(_SIGNAL_WORD.fullmatch, words))):
        return False

    def counts(values: Floats) -> bool:
        steps = _steps(values)
        if is_named and len(label.name) > 1 and len(steps) and np.all(steps > 0):
            return bool(np.all(steps % 1 == 0))
        return len(steps) > 1 and np.mean(steps == 1) >= 0.7 and not np.any(np.nan_to_num(values) % 1)

    head = grid.head_values(column)
    if not counts(head) or not counts(grid.spread_values(column)) or epoch_unit(head[0]):
        return False
    if words and not is_named:
        if grid.request.time_column is not None:
            return False
        grid.request.warn(f"{roles.title(column)} only counts the rows; to read it, give --time-column none")
    return True


def _looks_like_clock(grid: Grid, column: int, roles: Roles) -> bool:
    """Whether the values look like times: a Unix time in any column, or a steady rise in the first or the last."""
    label, head = roles.labels[column], grid.head_values(column)
    steps = _steps(head)
    if len(steps) < 2 or np.mean(steps >= 0) < 0.9 or label.unit:
        return False
    if epoch_unit(float(np.nanmin(head))) and steps.any():
        return True
    before = [other for other in grid.quantities if other < column and other not in roles.counters]
    is_last = column == max(grid.quantities) and not roles.clocks and not label.name
    if (before and not is_last) or any(map(_SIGNAL_WORD.fullmatch, words_of(label.name))):
        return False
    steps = _steps(grid.spread_values(column))
    usual = np.median(steps)
    is_steady = usual > 0 and np.mean(np.abs(steps - usual) <= 0.5 * usual) >= 0.9
    if label.name or before:
        return bool(is_steady)
    # A coarse clock repeats itself, and a simulator's takes steps of any size, but neither goes back.
    return bool(is_steady or np.mean(steps > 0) >= 0.95 or (steps.min() >= 0 and np.mean(steps > 0) >= 0.05))
