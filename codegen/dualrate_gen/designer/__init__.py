"""Finds the best design for some recordings and a budget, and measures it. docs/designer.md has the method."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

from dualrate.estimators import DEFAULT, check_estimator
from dualrate.format.scheme import Mode
from dualrate.support.errors import DualrateError, DualrateWarning, warn
from dualrate_gen.designer import excerpts
from dualrate_gen.designer.aims import settle_aim
from dualrate_gen.designer.channels import ChannelList, Lsb, logger_channels, pick, signed_scale
from dualrate_gen.designer.evaluation.costs import Costs, find_costs
from dualrate_gen.designer.evaluation.results import Unseen
from dualrate_gen.designer.findings import Findings
from dualrate_gen.designer.intake import complete_task
from dualrate_gen.designer.progress import Progress
from dualrate_gen.designer.scoring import Score
from dualrate_gen.designer.search.best import TUNERS
from dualrate_gen.designer.stages import for_bytes, for_samples
from dualrate_gen.designer.task import Task
from dualrate_gen.recordings import Recording
from dualrate_gen.recordings.recording import checked_rate
from dualrate_gen.resources import flash

__all__ = ["TUNERS", "Costs", "Findings", "Score", "Unseen", "design"]


def design(
    recordings: Recording | Sequence[Recording] = (),
    budget: float | str | None = None,
    *,
    snr_db: float | None = None,
    bitrate: float | str | None = None,
    max_error: float | None = None,
    duration_s: float | None = None,
    mode: Mode = "switched",
    board: str | None = None,
    rates: int = 2,
    rate_hz: float | None = None,
    stride: int | None = None,
    adc_noise_codes: float | None = None,
    max_delay_s: float | None = None,
    max_cycles: float | None = None,
    max_ram_bytes: int | None = None,
    estimator: str = DEFAULT,
    compare: bool = True,
    progress: Progress | None = None,
    channels: ChannelList = None,
    lsb: Lsb | None = None,
    **fixed: Any,
) -> Findings:
    """The best design for these recordings within `budget`, or the one with the minimum budget that reaches `snr_db`.

    `bitrate`, in bit/s or as text such as "250B/s", guarantees the bytes instead, and "auto" finds the minimum for
    `snr_db`. `max_error` guarantees each value's error. With either, the ADC slows down only if there is a budget.
    With `link="flash"`, `duration_s` stands for the bit rate that fills the log in that time. With `link="uart"` and no
    other aim, the bit rate is nine tenths of what the baud rate carries.

    `budget` is a share of the samples, or a mean rate such as "2kHz". With no recording, `rate_hz` gives a plain
    logger. `stride` fixes the slowest stride, and `max_cycles` limits the board's CPU cycles per tick. Any other
    keyword fixes the design file's setting of the same name. `compare=False` gives the same design sooner, by skipping
    the comparisons with the amplitude trigger, the unseen half, the other mode and more rates. `progress` is called
    with the current stage's name and the share of the work that is done.

    The design has every channel of the recordings, or those that `channels` lists. For a plain logger, `channels` is a
    count or a list of pins. `name`, `unit`, `range`, `sigma` and `adc_pin` then take a list with a value for each.

    For a digital sensor with signed samples, `lsb` is the value of one count, or a list with one for each channel. It
    sets `range` so that the codes are the sensor's counts. The defaults are then 16 bits and the `library` board.
    """
    recordings = [recordings] if isinstance(recordings, Recording) else list(recordings)
    fixed = {name: value for name, value in fixed.items() if value is not None}
    check_estimator(estimator, soft=False)
    rate_hz = _grid_rate(recordings, rate_hz)
    recordings = [pick(recording, channels) for recording in recordings]
    count, fixed = (recordings[0].channel_count, fixed) if recordings else logger_channels(channels, fixed)
    if lsb is not None:
        board, fixed = board or "library", fixed | signed_scale(lsb, count, fixed)
    if fixed.get("link") == "flash":
        board = flash.flash_of(board or flash.boards_with_flash()[0])[0].name
    aim = settle_aim(recordings, rate_hz, fixed, mode, stride, budget, snr_db, bitrate, max_error, duration_s)
    with _collected_warnings() as messages:
        limits = aim.bitrate, aim.max_error, max_ram_bytes, adc_noise_codes
        task = Task(aim.mode, aim.budget, rates, fixed, stride, max_delay_s, max_cycles, estimator, *limits)
        if progress and any(excerpts.is_long(recording, recordings, aim.budget) for recording in recordings):
            progress("Choosing excerpts", 0.0)
        task = complete_task(task, recordings, count, rate_hz, board, aim.is_coded)
        if task.triggers and task.budget == 1 and not task.stride and (aim.is_coded or snr_db is None):
            raise DualrateError("--triggers names the channels that may raise the rate; add --budget, or drop it")
        if aim.is_coded:
            findings = for_bytes(task, snr_db, compare, progress)
        elif not recordings:
            plan = task.plan({"mode": "switched", "strides": (stride or 1,)})
            findings = Findings(plan.design, find_costs(task, plan), task)
        else:
            findings = for_samples(task, snr_db, compare, progress)
    return replace(findings, warnings=tuple(messages))


def _grid_rate(recordings: Sequence[Recording], rate_hz: float | None) -> float:
    if not all(isinstance(recording, Recording) for recording in recordings):
        raise DualrateError("give Recording(values, rate_hz), or what read_recording returns, or a list of them")
    if recordings and rate_hz is not None:
        raise DualrateError("a recording has a rate of its own; leave out rate_hz, or resample the recording")
    if not recordings and rate_hz is None:
        raise DualrateError("give a recording and --budget, or --rate alone, such as --rate 50k, for a plain logger")
    return recordings[0].rate_hz if rate_hz is None else checked_rate(rate_hz)


@contextmanager
def _collected_warnings() -> Iterator[list[str]]:
    """Collect our warnings without duplicates. Issue them, and fill the yielded list, only if the block succeeds."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DualrateWarning)
        yield messages
    for each in caught:
        if each.category is not DualrateWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
        elif str(each.message) not in messages:
            messages.append(str(each.message))
            warn(messages[-1])
