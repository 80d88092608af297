"""Where each row falls on an even grid, given a clock in any unit."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from dualrate.support.arrays import Floats
from dualrate.support.text import counted
from dualrate_gen.recordings.long_arrays import blocks
from dualrate_gen.recordings.request import agree

# This module's tolerances are round numbers. Looser ones repair less, and tighter ones take jitter for lost rows.
_JITTER = 0.02
"""Steps that differ by less than this share are even."""
# A step this many times the 90th percentile of the steps is a pause.
_PAUSE_STEPS = 10
# A computer that stamps rows in bursts is taken to wait no longer than this for the next burst.
_MAX_WAIT_S = 5
# Enough rows to show how far they drift, without a copy of them all.
_CHECKED_ROWS = 100_000

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Spacing:
    step: float
    """The grid's step, in the clock's unit."""
    places: Floats | None = None
    """Each row's place on the grid. None if the rows are the grid."""
    uneven: int = 0
    first_uneven: int = 0
    """The row that the first uneven step leads to."""
    remedy: str = ""

    @property
    def is_rough(self) -> bool:
        """Whether the clock gives the rate, but not each row's time."""
        return self.uneven > 0 and self.places is None

    def rate_hz(self, unit_s: float) -> float:
        # Ten digits drop the noise of the arithmetic, so that a step of 0.001 gives 1000 exactly.
        return float(f"{1 / self.step / unit_s:.10g}")

    def given_rate(self, known_hz: float | None, unit_s: float) -> "Spacing":
        """Times that are rounded to about a step look like lost rows. They are not, if the rows fit a known rate."""
        if self.places is None or not known_hz:
            return self
        mean_step = self.step * self.places[-1] / (len(self.places) - 1)
        if agree(known_hz, 1 / (mean_step * unit_s), 0.002) and not agree(known_hz, self.rate_hz(unit_s)):
            return replace(self, step=mean_step, places=None, remedy="they were taken as rounded")
        return self


def find_spacing(times: Floats, wall_unit_s: float | None) -> Spacing | None:
    """None if the clock does not advance. `wall_unit_s` is the unit of a wall clock, which stamps rows on arrival.

    The step never includes a pause or lost rows, if they can be told from the clock's jitter and rounding.
    """
    rises, falls = rises_and_falls(times)
    if rises <= 1.5 * falls:
        return None
    if _is_even(times):
        return Spacing(_fitted_step(times))
    steps = np.diff(times)
    usual = float(np.median(steps))
    rounding = place if (place := _last_place(times)) < 1.001 * usual else 0.0
    is_off = _differ(steps, usual, 0.3 * usual)
    advances = usual > 0 and np.mean(steps == 0) <= 0.01
    is_steady = advances and np.mean(is_off) <= 0.2
    is_rounded = advances and np.mean(_differ(steps, usual, 1.001 * rounding)) <= 0.2
    # Long steps between steady ones are pauses, however many. Between others, they may be waits for a burst.
    breaks = _breaks(steps, 0 if is_steady or is_rounded else _MAX_WAIT_S / wall_unit_s if wall_unit_s else np.inf)
    if is_steady:
        spacing = _with_gaps(
            steps, usual, is_off | _is_at_another_rate(steps, usual, is_off) if breaks.any() else is_off
        )
        if wall_unit_s or breaks.any() or _follows(times, spacing):
            return spacing
        del spacing  # Its places take as much memory as the times.
    step = float(steps.mean(where=~breaks))
    if is_steady and step > (1 + _JITTER) * usual:
        step = float(steps.mean(where=~_is_gap(steps, usual)))
    if step <= 0:
        return None
    is_off = _differ(steps, step, _JITTER * step)
    if wall_unit_s or np.mean(steps <= 0) > 0.01:
        return _at_mean_rate(steps, step, breaks, is_off)
    return _interpolated(steps, step, breaks, is_off)


def counter_spacing(counts: Floats) -> Spacing:
    """A counter shows lost rows. It may wrap at a power of two."""
    if len(counts) > 1 and (extremes := _extreme_steps(counts))[0] == extremes[1]:
        return Spacing(1.0)
    steps = np.diff(counts)
    period = counts.max() + 1
    if period > 1 and np.log2(period) % 1 == 0:
        steps = np.where(steps < 0, steps + period, steps)
    usual = float(np.median(steps)) if len(steps) else 0.0
    return _with_gaps(steps, usual, steps != usual) if usual > 0 and np.any(steps != usual) else Spacing(1.0)


def rises_and_falls(times: Floats) -> tuple[int, int]:
    """How many steps go forward, and how many back."""
    return int(np.count_nonzero(times[1:] > times[:-1])), int(np.count_nonzero(times[1:] < times[:-1]))


def runs_one_way(values: Floats) -> bool:
    """Whether the values rise or fall as a clock's do, with few steps the other way."""
    fewer, more = sorted(rises_and_falls(values[np.isfinite(values)]))
    return more > 0 and fewer <= 0.2 * more


def _differ(steps: Floats, step: float, tolerance: float) -> Mask:
    return np.asarray((steps < step - tolerance) | (steps > step + tolerance))


def _extreme_steps(times: Floats) -> tuple[float, float]:
    steps = (times[1:][block] - times[block] for block in blocks(len(times) - 1))
    shortest, longest = zip(*((each.min(), each.max()) for each in steps), strict=True)
    return float(min(shortest)), float(max(longest))


def _fitted_step(times: Floats) -> float:
    """The slope of the least-squares line through the times."""
    count = len(times)
    moments = (
        (np.arange(block.start, block.stop) - (count - 1) / 2) @ (times[block] - times[count // 2])
        for block in blocks(count)
    )
    return float(sum(moments)) / (count * (count**2 - 1) / 12)


def _is_even(times: Floats) -> bool:
    """Whether the steps are even, apart from the rounding of the printed times."""
    step, largest = float(times[-1] - times[0]) / (len(times) - 1), float(max(times.max(), -times.min()))
    rounding = max(_last_place(times), 2 * float(np.spacing(largest)))
    if largest < 10 * np.ptp(times):
        rounding = max(rounding, 2.4e-7 * largest)  # Many instruments keep time in 32-bit floats.
    # Rounding as coarse as the step cannot be told from lost rows.
    allowed = _JITTER * step + (1.001 * rounding if rounding <= 0.5 * step else 0)
    shortest, longest = _extreme_steps(times)
    if step <= 0 or longest - shortest > allowed:
        return False
    drift = max(
        np.abs(times[block] - times[0] - step * np.arange(block.start, block.stop)).max()
        for block in blocks(len(times))
    )
    return bool(drift <= step + _JITTER / 10 * np.ptp(times))


def _last_place(times: Floats) -> float:
    """The value of the last printed digit, where the times are largest."""
    largest = times[-50:] if abs(times[-1]) >= abs(times[0]) else times[:50]
    size = float(np.abs(largest).max())
    for digits in range(14 if size > 1e-200 else 0):
        place = 10.0 ** (np.floor(np.log10(size)) - digits)
        if np.abs(largest / place - np.rint(largest / place)).max() < 1e-15 * 10 ** (digits + 1):
            return float(place)
    return 0.0


def _breaks(steps: Floats, max_wait: float) -> Mask:
    """Steps that say nothing of the rate: the clock was set back, or the logger paused."""
    long_step = np.quantile(steps[steps > 0], 0.9, method="lower", overwrite_input=True)
    pauses = steps > _PAUSE_STEPS * long_step
    is_rare = np.count_nonzero(pauses) <= max(3, len(steps) // 1000)
    return np.asarray((steps < -3 * long_step) | (pauses if is_rare else pauses & (steps > max_wait)))


def _is_at_another_rate(steps: Floats, usual: float, is_off: Mask) -> Mask:
    """A few runs of short or of long steps, if they would bias the rate. Rounding and late stamps make no runs."""
    in_run = np.zeros(len(steps), bool)
    for is_odd in (steps < 0.9 * usual, steps > 1.1 * usual):
        pairs = is_odd[1:] & is_odd[:-1]
        in_run[1:] |= pairs
        in_run[:-1] |= pairs
    bias = abs(np.sum(steps[in_run & ~is_off] - usual)) / (usual * len(steps))
    return np.asarray(in_run & (bias > _JITTER / 2 and np.mean(_differ(steps, usual, 0.1 * usual)) <= 0.2))


def _is_gap(steps: Floats, usual: float) -> Mask:
    """A long step beside a short one is one late stamp, and no loss."""
    is_gap = steps > 1.5 * usual
    at = np.flatnonzero(is_gap)
    beside = np.minimum(steps[np.maximum(at - 1, 0)], steps[np.minimum(at + 1, len(steps) - 1)])
    is_gap[at] = steps[at] + np.minimum(beside, usual) > 2.5 * usual
    return np.asarray(is_gap)


def _with_gaps(steps: Floats, usual: float, is_off: Mask) -> Spacing:
    """A steady clock, with rows lost here and there."""
    is_gap = _is_gap(steps, usual)
    step = float(steps.mean(where=~is_off)) if not is_off.all() else usual
    gap_steps = np.rint(np.minimum(steps[is_gap], 1e15 * step) / step)
    lost = int((gap_steps - 1).sum())
    if not is_off.any():
        is_off = _differ(steps, step, _JITTER / 2 * step)
    if lost > len(steps):
        doubt = "; if the rows only arrived in bursts, give --rate" * (len(gap_steps) > 3)
        return _uneven(step, None, is_off, f"the pauses are longer than the data, so they were closed up{doubt}")
    if not lost:
        return _uneven(step, None, is_off, "the rows were taken as evenly spaced")
    places = np.ones(len(steps) + 1)
    places[0], places[1:][is_gap] = 0, gap_steps
    remedy = f"{counted(lost, 'missing sample')} filled in by straight lines"
    return _uneven(step, np.cumsum(places, out=places), is_off, remedy)


def _follows(times: Floats, spacing: Spacing) -> bool:
    """Whether nine rows in ten are placed within a step of their own time."""
    rows = np.arange(0, len(times), len(times) // _CHECKED_ROWS + 1)
    places = rows if spacing.places is None else spacing.places[rows]
    return bool(np.quantile(np.abs(times[rows] - times[0] - places * spacing.step), 0.9) <= spacing.step)


def _at_mean_rate(steps: Floats, step: float, breaks: Mask, is_off: Mask) -> Spacing:
    """Stamps that are coarse, or come in bursts, give the mean rate but not each row's time."""
    if np.mean(steps > 0) < 0.5:
        # The first and the last tick of a coarse clock are only partly covered, in each run between two breaks.
        runs = (steps[start + 1 : end] for start, end in pairwise([-1, *np.flatnonzero(breaks), len(steps)]))
        whole = [run[ticks[0] + 1 : ticks[-1] + 1] for run in runs if len(ticks := np.flatnonzero(run > 0))]
        if (span := float(sum(run.sum() for run in whole))) > 0:
            step = span / sum(map(len, whole))
    closed = f", and {counted(int(breaks.sum()), 'jump')} closed up" if breaks.any() else ""
    return _uneven(step, None, is_off, f"the rows were taken as evenly spaced at the mean rate{closed}")


def _interpolated(steps: Floats, step: float, breaks: Mask, is_off: Mask) -> Spacing:
    """True times of samples that were not taken evenly."""
    closed = breaks if steps[breaks].clip(min=0).sum() > len(steps) * step else steps < 0
    places = np.concatenate([[0.0], steps])
    places[1:][closed | (steps < 0)] = step
    np.divide(np.cumsum(places, out=places), step, out=places)
    drift = max(np.abs(places[block] - np.arange(block.start, block.stop)).max() for block in blocks(len(places)))
    if drift < 0.5 and not closed.any():
        return _uneven(step, None, is_off, "each row is within half a step of its place, and was kept as it is")
    remark = f", and {counted(int(closed.sum()), 'jump')} closed up" if closed.any() else ""
    return _uneven(step, places, is_off, f"the values were interpolated at the mean rate{remark}")


def _uneven(step: float, places: Floats | None, is_off: Mask, remedy: str) -> Spacing:
    return Spacing(step, places, max(1, int(is_off.sum())), int(np.argmax(is_off)) + 1, remedy)
