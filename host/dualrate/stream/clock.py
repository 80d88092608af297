"""Times of day: from a segment's clock notes to the UTC time of each tick.

A frame can arrive late but never early. So of each half minute's notes only the least delayed one is kept, and
times are interpolated between those. That follows the drift between the board's clock and the host's.
"""

from array import array
from bisect import bisect_left, bisect_right
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from itertools import pairwise
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

from dualrate.support.times import from_microseconds

if TYPE_CHECKING:
    from dualrate.support.arrays import Floats, Ints

# A longer window rejects more jitter, but follows the host's clock less closely. Notes come every 5 s.
_WINDOW_S = 30.0
_WINDOW_NOTES = 4
# A smaller change of the host's clock is spread between two kept notes. Those are far enough apart for time to go on.
_MIN_STEP_S = 1.0
_MIN_SPACING_S = 4.0
# How far a board's rate may be off without a crystal, and how much that may vary.
_MAX_DRIFT = 0.05
_DRIFT_VARIATION = 2e-4
# Two notes are in real time if the clocks agree on their distance to within this share.
_REAL_TIME_TOLERANCE = 1 / 3


class _Point(NamedTuple):
    tick: float
    """Counted from the first note's."""
    offset_s: float
    """How far the host's clock has gained on the board's since the first note."""


class Step(NamedTuple):
    """The host's clock was set forward by this much, or back, just before this tick."""

    tick: int
    seconds: float


@dataclass(frozen=True)
class TimeOfDay:
    """The time of each tick of a segment. It rises with the tick, except at a step back."""

    rate_hz: float
    origin_tick: int
    origin_us: int
    points: list[_Point] = field(default_factory=lambda: [_Point(0, 0)])
    steps: list[Step] = field(default_factory=list)

    def microseconds(self, ticks: "Ints") -> "Ints":
        """Since 1970 UTC."""
        import numpy as np

        elapsed = (ticks - self.origin_tick).astype(np.float64)
        seconds = elapsed / self.rate_hz + np.interp(elapsed, *self._columns)
        microseconds: Ints = self.origin_us + np.rint(1e6 * seconds).clip(-(2.0**62), 2.0**62).astype(np.int64)
        return microseconds

    def microsecond(self, tick: int) -> int:
        """The same for one tick. It does without NumPy, whose import would be much of the time of `dualrate info`."""
        elapsed = float(tick - self.origin_tick)
        index = bisect_right(self.points, elapsed, key=lambda point: point.tick)
        early, late = self.points[max(index - 1, 0)], self.points[min(index, len(self.points) - 1)]
        slope = (late.offset_s - early.offset_s) / (late.tick - early.tick) if early is not late else 0.0
        seconds = elapsed / self.rate_hz + (slope * (elapsed - early.tick) + early.offset_s)
        return self.origin_us + round(min(max(1e6 * seconds, -(2.0**62)), 2.0**62))

    def at(self, tick: int) -> datetime | None:
        """None beyond the calendar's years."""
        return from_microseconds(self.microsecond(tick))

    def first_tick_from(self, microsecond: int, ticks: range) -> int:
        """The first of `ticks` whose time is this or later, or else their end."""
        edges = [ticks.start, *(step.tick for step in self.steps if step.tick in ticks), ticks.stop]
        for first, end in pairwise(edges):
            if first < end and self.microsecond(end - 1) >= microsecond:
                return first + bisect_left(range(first, end), microsecond, key=self.microsecond)
        return ticks.stop

    @cached_property
    def _columns(self) -> tuple["Floats", "Floats"]:
        import numpy as np

        return np.array([each.tick for each in self.points]), np.array([each.offset_s for each in self.points])


class HostClock:
    """The clock notes of one segment, in 16 bytes for each half minute."""

    def __init__(self, rate_hz: float, tick: int, unix_s: float) -> None:
        self._rate_hz, self._origin_tick, self._origin_s = rate_hz, tick, unix_s
        self._kept = array("d", [0, 0])
        """Each window's least delayed note, as the two fields of a point."""
        self._jumps: dict[int, tuple[int, float]] = {}
        """For a window, its largest jump from one note to the next: the earlier note's tick, and the seconds."""
        self._last_tick = self._window_tick = 0
        self._last_offset_s = 0.0
        self._real_time_s = 0.0
        """The length of the signal that arrived in real time, less that of the signal which did not."""
        self._window_notes = 1

    def add(self, tick: int, unix_s: float) -> None:
        tick -= self._origin_tick
        if (since_s := (tick - self._last_tick) / self._rate_hz) <= 0:
            return
        offset_s, kept = unix_s - self._origin_s - tick / self._rate_hz, self._kept
        size_s = abs(jump_s := offset_s - self._last_offset_s)
        weight_s = since_s if since_s < _WINDOW_S else _WINDOW_S
        self._real_time_s += weight_s if size_s <= _REAL_TIME_TOLERANCE * since_s else -weight_s
        if self._window_notes >= _WINDOW_NOTES and tick - self._window_tick >= _WINDOW_S * self._rate_hz:
            self._window_tick, self._window_notes = tick, 0
            kept.extend((tick, offset_s))
        elif offset_s < kept[-1]:
            kept[-2], kept[-1] = tick, offset_s
        if size_s > _MIN_STEP_S / 2 and size_s > abs(self._jumps.get(len(kept), (0, 0))[1]):
            self._jumps[len(kept)] = self._last_tick, jump_s
        self._last_tick, self._last_offset_s = tick, offset_s
        self._window_notes += 1

    def fit(self, ticks: range) -> TimeOfDay | None:
        """For a segment of these ticks. None if it did not arrive in real time, as a served recording need not."""
        if not self._last_tick or self._real_time_s < 0:
            return None
        kept = self._spaced_points()
        slopes = (self._slope(early, late) for early, late in zip(kept, kept[2:], strict=False))
        drift = median([slope for slope in slopes if abs(slope) < _MAX_DRIFT] or [0.0])
        # A last window of few notes may hold only late ones.
        if self._window_notes < _WINDOW_NOTES and len(kept) > 1 and self._step_s(kept[-2], kept[-1], drift) > 0:
            kept.pop()

        def extended(point: _Point, tick: float) -> _Point:
            return _Point(tick, point.offset_s + drift * (tick - point.tick) / self._rate_hz)

        points, steps = [extended(kept[0], min(ticks.start - self._origin_tick, kept[0].tick - 1)), kept[0]], []
        jumps = list(self._jumps.values())
        for early, late in pairwise(kept):
            if step_s := self._step_s(early, late, drift):
                between = jumps[bisect_left(jumps, (early.tick,)) : bisect_left(jumps, (late.tick,))]
                tick, _ = min(between, key=lambda jump: abs(jump[1] - step_s), default=(round(early.tick), 0))
                points += [extended(early, tick), extended(late, tick + 1)]
                steps.append(Step(self._origin_tick + tick + 1, step_s))
            points.append(late)
        if len(steps) > max(1, len(kept) / 2):
            return None
        points.append(extended(kept[-1], max(ticks.stop - self._origin_tick, kept[-1].tick + 1)))
        return TimeOfDay(self._rate_hz, self._origin_tick, round(1e6 * self._origin_s), points, steps)

    def _spaced_points(self) -> list[_Point]:
        """Of two that are close together, the less delayed one, unless a step lies between them."""
        points: list[_Point] = []
        kept = self._kept[:]  # Another thread may be adding to it.
        for point in map(_Point, kept[::2], kept[1::2]):
            is_close = points and point.tick - points[-1].tick < _MIN_SPACING_S * self._rate_hz
            if not is_close or self._step_s(points[-1], point, 0):
                points.append(point)
            elif point.offset_s < points[-1].offset_s:
                points[-1] = point
        return points

    def _slope(self, early: _Point, late: _Point) -> float:
        return (late.offset_s - early.offset_s) * self._rate_hz / max(1, late.tick - early.tick)

    def _step_s(self, early: _Point, late: _Point, drift: float) -> float:
        """What drift does not explain, or 0 if that is too little to be a step."""
        seconds = (late.tick - early.tick) / self._rate_hz
        step_s = late.offset_s - early.offset_s - drift * seconds
        return step_s if abs(step_s) > _MIN_STEP_S + _DRIFT_VARIATION * seconds else 0.0
