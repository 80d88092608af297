"""The board's true rate, by the host's clock."""

from itertools import pairwise

from dualrate.format.description import Description
from dualrate.format.notes import MeasuredRate

# With less data than this, the error would be too wide for a measurement to be of use.
_MIN_SPAN_S = 1.5
_MIN_ARRIVALS = 4
# USB delivers once a millisecond.
_MIN_JITTER_S = 0.001
# A few arrivals can line up by chance and so hide their jitter. This much is added to the sum of their delays, and it
# fades as more arrive. More would hide a bad clock for longer, and less would blame good ones. It was chosen on
# simulated delays of up to 20 ms, about the time that a full frame takes on a UART.
_PRIOR_DELAY_S = 0.04

Point = tuple[float, float]


def min_jitter_s(description: Description) -> float:
    """How far a frame's delay can vary on the board's side alone.

    A frame is closed by a sample, so it may be sent up to one slow period before or after its end tick. On a UART it
    also takes up to a frame age to cross the line, and may wait for a burst that spent the allowance.
    """
    ticks, coding = float(description.strides[0]), description.coding
    if description.link == "uart":
        ticks += description.frame_age_ticks + description.allowance / description.budget
        if coding and coding.bitrate:
            ticks += 8 * coding.allowance_bytes / coding.bitrate * description.rate_hz
    return ticks / description.rate_hz


class RateMeter:
    """Estimates clock skew by fitting a line to arrival time against tick.

    A frame can arrive late but never early, so the best line is the one that lies just under all the arrivals.
    That line is an edge of their lower convex hull (kept by the monotone chain algorithm), so a stall does not move it.
    The stated error is the typical delay divided by half the span. `jitter_s` is a known lower bound on that delay.
    """

    def __init__(self, jitter_s: float = 0.0) -> None:
        self._min_jitter_s = max(jitter_s, _MIN_JITTER_S)
        self._origin: tuple[int, float] | None = None
        self._hull: list[Point] = []
        self._arrivals = 0
        self._sum_ticks = self._sum_s = 0.0

    def add(self, tick: int, arrival_s: float) -> None:
        """Each tick must be later than the last."""
        self._origin = self._origin or (tick, arrival_s)
        point = (float(tick - self._origin[0]), arrival_s - self._origin[1])
        hull = self._hull
        if hull and point[0] <= hull[-1][0]:
            return
        while len(hull) > 1 and _slope(hull[-2], hull[-1]) >= _slope(hull[-1], point):
            hull.pop()
        hull.append(point)
        self._arrivals += 1
        self._sum_ticks += point[0]
        self._sum_s += point[1]

    def measure(self) -> MeasuredRate | None:
        """None until enough frames have arrived."""
        if self._arrivals < _MIN_ARRIVALS or self._hull[-1][1] < _MIN_SPAN_S:
            return None
        mean_tick, mean_s = self._sum_ticks / self._arrivals, self._sum_s / self._arrivals
        left, right = next(edge for edge in pairwise(self._hull) if edge[1][0] >= mean_tick)
        if (tick_s := _slope(left, right)) <= 0:
            return None
        mean_delay_s = mean_s - (left[1] + tick_s * (mean_tick - left[0]))
        # The line passes through two of the arrivals, so those say nothing of the jitter.
        jitter_s = (self._arrivals * mean_delay_s + _PRIOR_DELAY_S) / (self._arrivals - 2)
        relative_error = 2 * max(jitter_s, self._min_jitter_s) / self._hull[-1][1]
        return MeasuredRate(1 / tick_s, relative_error / tick_s)


def _slope(left: Point, right: Point) -> float:
    return (right[1] - left[1]) / (right[0] - left[0])
