"""Named arrays, among which may be the times or the numbers of the samples."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import takewhile
from typing import Any

import numpy as np

from dualrate.support.text import counted
from dualrate_gen.recordings.formats.choosing import choose_channels
from dualrate_gen.recordings.formats.clocks import Clock, on_clock
from dualrate_gen.recordings.formats.signals import Piece, Signal, read_chosen
from dualrate_gen.recordings.recording import Recording
from dualrate_gen.recordings.request import Request, excerpt, find_name, listed
from dualrate_gen.recordings.tables.roles import words_of
from dualrate_gen.recordings.tables.table import check_options
from dualrate_gen.recordings.tables.units import seconds_in

Place = tuple[str, ...]
"""The keys that lead to a value, from the outermost."""
StatedRate = tuple[float, str]
"""A rate, and what states it."""

_TIME_WORD = re.compile(
    r"\w*time(?:stamps?|s|vec|vector)?|t|tt|ts|tm|tout|tvec|stamps?|epoch|elapsed|millis|micros|zeit"
)
_INDEX_NAME = re.compile(r"(?i)(?:sample_?)?(?:i|n|k|id|idx|index|seq|sequence|number|count|counter)|samples?")
# Enough values to tell a clock from a signal.
_HEAD = 1000


@dataclass(frozen=True)
class Column:
    name: str
    values: Any
    """Anything with a length whose slices are arrays of numbers, or of dates."""
    place: Place
    unit: str = ""
    is_unnamed: bool = False
    """Its name only says which column of a matrix it is."""
    start_s: float = 0.0


def shared_depth(one: Place, other: Place) -> int:
    return len(list(takewhile(lambda pair: pair[0] == pair[1], zip(one, other, strict=False))))


def read_columns(
    request: Request, kind: str, columns: Sequence[Column], rate_of: Callable[[Column], StatedRate | None]
) -> Recording:
    check_options(request)
    clocks = _clocks(request, columns)
    if _is_newest_first(request, columns, clocks):
        columns = [replace(each, values=each.values[:][::-1]) for each in columns]
        clocks = _clocks(request, columns)
    channels = [each for each in columns if not any(each is clock for clock in clocks) and not _has_dates(each)]
    channels = [each for each in channels if not _is_index(request, each)] or channels
    digital = {at for at, each in enumerate(channels) if each.values[:1].dtype.kind == "b"}
    signals = []
    for position in choose_channels(request, [each.name for each in channels], digital):
        column = channels[position]
        rate_hz, origin = rate_of(column) or (None, "")
        signal = Signal(column.name, [Piece.of(column.values)], rate_hz, column.unit, origin, column.start_s)
        if fitting := [clock for clock in clocks if len(clock.values) == len(column.values)]:
            signal = on_clock(request, signal, _as_clock(request, max(fitting, key=lambda it: _nearness(it, column))))
        elif clocks:
            request.warn(f"{excerpt(clocks[0].name)} is not as long as {excerpt(column.name)}, so it is not its time")
        signals.append(replace(signal, origin=signal.origin or "the file"))
    return read_chosen(request, kind, signals)


def _is_newest_first(request: Request, columns: Sequence[Column], clocks: Sequence[Column]) -> bool:
    if request.rows == "wrapped":
        raise request.error("only a table's lines can be wrapped; leave out --rows")
    if request.rows or not clocks or any(_direction(clock) >= 0 for clock in clocks):
        return request.rows == "newest-first"
    title = excerpt(clocks[0].name)
    if not _has_dates(clocks[0]) and any(_has_index_name(each) and _direction(each) > 0 for each in columns):
        raise request.error(f"{title} counts down while an index counts up; give --rows oldest-first or newest-first")
    request.warn(f"{title} runs backwards, so the samples were read last to first; if not, give --rows oldest-first")
    return True


def _direction(column: Column) -> int:
    """1 if its first values nearly always rise, -1 if they fall, and otherwise 0."""
    steps = _first_steps(column)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    return int(rises > 10 * falls) - int(falls > 10 * rises)


def _nearness(clock: Column, column: Column) -> tuple[int, int]:
    """`ecg.t` is the time of `ecg.x`, and `t_ecg` that of `ecg`."""
    return shared_depth(clock.place, column.place), len(set(words_of(clock.name)) & set(words_of(column.name)))


def _clocks(request: Request, columns: Sequence[Column]) -> list[Column]:
    wanted, names = request.time_column, [column.name for column in columns]
    if wanted is not None:
        if str(wanted).casefold() == "none":
            return []
        if (position := find_name(wanted, names)) is None:
            raise request.error(f"it has no array {excerpt(str(wanted))}; --time-column takes none, or {listed(names)}")
        return [columns[position]]
    free = [column for column in columns if column.name not in request.wanted(names)]
    if named := [column for column in free if _has_dates(column) or _is_named_clock(column)]:
        if len(named) == len(columns):
            raise request.error("it has times but no values beside them; export it again, with a channel")
        return named
    if len(columns) > 1 and free and free[0] is columns[0] and not _has_index_name(columns[0]):
        steps = _first_steps(columns[0])
        if len(steps) > 2 and steps.min() > 0 and np.median(np.abs(steps / np.median(steps) - 1)) < 0.1:
            request.warn(
                f"{excerpt(names[0])} rises steadily, and was taken as the time; if not, give --time-column none"
            )
            return [columns[0]]
    return []


def _has_dates(column: Column) -> bool:
    return bool(column.values[:1].dtype.kind == "M")


def _first_steps(column: Column) -> Any:
    steps = np.diff(np.asarray(column.values[:_HEAD], np.float64))
    return steps[np.isfinite(steps)]


def _is_named_clock(column: Column) -> bool:
    """The name is not enough: `X097_DE_time` is a signal in the time domain."""
    words = words_of(column.name.rpartition(".")[2])
    if not any(_TIME_WORD.fullmatch(word) for word in words) and words not in (["seconds"], ["secs"], ["ms"]):
        return False
    return _direction(column) != 0


def _has_index_name(column: Column) -> bool:
    return bool(_INDEX_NAME.fullmatch(column.name.rpartition(".")[2]))


def _is_index(request: Request, column: Column) -> bool:
    if not _has_index_name(column) or column.name in request.wanted([column.name]):
        return False
    steps = np.diff(np.asarray(column.values[:], np.float64))
    if (skips := int(np.count_nonzero(steps != 1))) > len(steps) / 4:
        return False
    if skips:
        request.warn(
            f"the index {excerpt(column.name)} jumps in {counted(skips, 'place')}, so samples may be lost; to fill "
            "them in, give it to --time-column, with --rate"
        )
    return True


def _as_clock(request: Request, column: Column) -> Clock:
    title, times = excerpt(column.name), column.values[:]
    sign = _direction(column) or 1  # With --rows, a clock may still count down.
    if _has_dates(column):
        return Clock(title, sign * (times - times[0]) / np.timedelta64(1, "s"), 1.0)
    units = map(seconds_in, [request.time_unit or "", column.unit, *words_of(column.name)[-1:]])
    return Clock(title, sign * np.asarray(times, np.float64), next(filter(None, units), None))
