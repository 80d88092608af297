"""Designs for a bit rate or an error bound, and measures them against FLAC. docs/bytes.md has the method."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from dualrate.support.errors import DualrateError
from dualrate_gen.codecs.subband import codec_of
from dualrate_gen.designer.coding import flac
from dualrate_gen.designer.coding.flac import Flac
from dualrate_gen.designer.coding.trials import Coded, Runner, at_bitrate
from dualrate_gen.designer.task import Task, rounded
from dualrate_gen.planning import quantise

_CURVE_FACTORS = (0.25, 0.5, 2, 4)


@dataclass(frozen=True)
class Measurement:
    """One design's bytes and error on the recordings."""

    bytes_per_second: float
    """All that went on the wire."""
    error_codes: float
    """The RMS difference between ĝ and the recording."""
    peak_error_codes: float
    """The largest difference between a decoded value and the converted one."""
    snr_db: float
    flac: Flac | None
    """What FLAC needs for the same RMS error, or under an error bound for the same bound."""
    held_ticks: int = 0


def measure(task: Task, coded: Coded, *, compare: bool) -> Measurement:
    codes, coding, baseline = [trace.codes for trace in task.traces], coded.plan.description.coding, None
    assert coding
    if compare and coding.bounds_codes and task.budget == 1:
        baseline = flac.within_bound(codes, coding.bounds_codes)
    elif compare:
        errors = np.concatenate([each - own for each, own in zip(coded.outcome.estimates, codes, strict=True)])
        baseline = flac.within_error(codes, float(np.sqrt(np.mean(errors**2))))
    bytes_per_second, score = sum(coded.wire_bytes) * coded.plan.timing.rate_hz / task.ticks, coded.outcome.score
    return Measurement(
        bytes_per_second, score.error_codes, coded.peak_error_codes, score.snr_db, baseline, coded.held_ticks
    )


def curve(task: Task, coded: Coded, step: Callable[[], None]) -> list[Measurement]:
    """The same bands at other bit rates, or under other bounds."""
    design, runner, points = coded.plan.design, Runner(task, step), []
    bound, seen = max(design.max_error or 0, design.code_step), {codec_of(coded.plan).layout.bounds_codes}
    for factor in _CURVE_FACTORS:
        with suppress(DualrateError):
            if design.bitrate:
                other = at_bitrate(runner, coded.plan, rounded(factor * design.bitrate))
            else:
                plan = quantise(design.replace(max_error=factor * bound))
                # A bound is rounded down to whole codes, so several may give one design.
                if (bounds_codes := codec_of(plan).layout.bounds_codes) in seen:
                    continue
                seen.add(bounds_codes)
                other = runner.run(plan)
            points.append(measure(task, other, compare=True))
    return points
