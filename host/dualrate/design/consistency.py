"""What a design's settings require of each other. Each check raises ValueError, which pydantic passes on."""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import pairwise
from typing import TYPE_CHECKING

from dualrate.format import description as limits, subband
from dualrate.format.envelope import MIN_FRAME_LIMIT
from dualrate.format.scheme import Mode
from dualrate.support.errors import DualrateError

if TYPE_CHECKING:
    from dualrate.design import Design

MAX_FRAME_CODES = 8192
"""Over all channels. It keeps a frame within the length that a reader accepts."""
UNBALANCED_HAAR = "unbalanced-haar"
"""The newest sample against the mean of the seven before it. It detects events, and makes no filter bank."""


def check_together(design: Design) -> None:
    _check_channels(design)
    _check_strides(design)
    check_wavelet(design.wavelet, design.mode)
    for part in design.scheme.sampler, design.scheme.codec:
        if check := _CHECKS.get(part):
            check(design)
    _check_budget(design)


def _check_channels(design: Design) -> None:
    for number, (channel, step) in enumerate(zip(design.all_channels, design.code_steps, strict=True), 1):
        (low, high), where = channel.range, f"in channel {number}, " if design.channels else ""
        if not 0 < step < math.inf:
            raise ValueError(
                f"{where}range = [{low:g}, {high:g}]: give the value of the lowest code, then a greater one"
            )
        if channel.sigma > high - low:
            raise ValueError(f"{where}sigma = {channel.sigma:g} is more than the whole range, {high - low:g}; lower it")
        if channel.adc_pin and channel.adc_pin in (other.adc_pin for other in design.channels[: number - 1]):
            raise ValueError(f"the pin {channel.adc_pin} is named twice; give each channel a pin of its own")
    count = design.channel_count
    if max(design.triggers, default=1) > count or len(set(design.triggers)) < len(design.triggers):
        raise ValueError(f"triggers = {list(design.triggers)}: name channels from 1 to {count}, each once")
    if design.frame_values * count > MAX_FRAME_CODES:
        raise ValueError(
            f"frame_values = {design.frame_values} is too many for {count} channels; "
            f"lower it to {MAX_FRAME_CODES // count}"
        )


def check_wavelet(wavelet: str, mode: Mode) -> None:
    if wavelet == UNBALANCED_HAAR and mode != "switched":
        raise DualrateError(f"{wavelet} only detects events, so it needs the switched mode; choose one such as sym8")


def _check_strides(design: Design) -> None:
    strides = list(design.strides)
    for slower, faster in pairwise(strides):
        if slower == faster or slower % faster:
            raise ValueError(
                f"strides = {strides}: put the slowest first, each a multiple of the next, as in [8, 2, 1]"
            )


def _check_budget(design: Design) -> None:
    slowest = design.strides[0]
    if design.budget * slowest < 1 - 1e-12:
        raise ValueError(
            f"budget = {design.budget:g} is less than the slowest rate alone spends, 1/{slowest}; "
            f"raise the budget, or the first of the strides to at least {math.ceil(1 / design.budget)}"
        )
    if design.allowance > design.most_credit:
        raise ValueError(f"allowance = {design.allowance} is above most_credit = {design.most_credit}; lower it")


def _check_ladder(design: Design) -> None:
    strides = list(design.strides)
    if strides[0] not in (2 << level for level in range(limits.MAX_DEPTH)):
        raise ValueError(
            f"strides = {strides}: in lookback, start with a power of two from 2 to {1 << limits.MAX_DEPTH}"
        )
    if design.vote != "any":
        raise ValueError('lookback keeps a band for any one coefficient above the threshold; set vote = "any"')


def _check_switched(design: Design) -> None:
    if design.strides[-1] != 1:
        raise ValueError(f"strides = {list(design.strides)}: the high rate is the grid's, so end the list with 1")
    for index, lowest, q in ((1, design.pi1_hz, design.q1), (2, design.pi2_hz, design.q2)):
        highest = design.p_hz * 2**q
        if lowest is None:
            raise ValueError(f"pi{index}_hz is missing; add a line such as pi{index}_hz = {highest:g}")
        if lowest > highest * (1 + 1e-4):
            raise ValueError(
                f"pi{index}_hz = {lowest:g} is above p_q{index} = p_hz × 2^q{index} = {highest:g} Hz, so R.{index} "
                f"has no level to watch (π{index} ≤ p_q{index} is needed); lower pi{index}_hz or raise q{index}"
            )


def _check_subband(design: Design) -> None:
    levels = list(design.band_levels)
    if design.bitrate is not None and design.max_error is not None:
        raise ValueError("no coder can promise both a bit rate and an error bound; keep bitrate or max_error")
    if design.scheme.filters and design.strides != (1,):
        raise ValueError("with a bit rate or an error bound, lookback codes every tick; set strides = [1]")
    if levels and (design.max_error is not None or not design.scheme.filters):
        raise ValueError("a filter bank needs the lookback mode, and bounds no single error; remove band_levels")
    channels, trees = design.channel_count, subband.split_trees(levels)
    if levels and not (channels == len(trees) < len(levels) and max(map(len, trees)) <= subband.MAX_BANDS):
        each = f" for each channel, of up to {subband.MAX_BANDS} leaves" if design.channels else ""
        raise ValueError(f"band_levels = {levels} are not the leaves of a tree; write one such as [3, 3, 2, 1]{each}")
    bands = len(levels) or channels * len(design.strides)
    for name, count, of in (
        ("predictors", bands, "bands"),
        ("context_models", bands, "bands"),
        ("dc_shifts", channels, "channels"),
    ):
        if len(getattr(design, name)) not in (0, count):
            raise ValueError(f"{name} needs one entry for each of the {count} {of}; correct it, or remove it")
    if design.rotation and not (len(design.rotation) == channels and subband.is_rotation(design.rotation)):
        raise ValueError(f"rotation needs {channels} orthogonal rows of length 128; correct it, or remove it")
    # A status frame of several channels has a field of up to 2 bytes in place of one σ, and ends with each of theirs.
    if (
        design.channels
        and design.switches
        and design.sigma_mode != "fixed"
        and design.frame_bytes < (needed := MIN_FRAME_LIMIT - 2 + 4 * channels)
    ):
        raise ValueError(
            f"frame_bytes = {design.frame_bytes} cannot report the noise of {channels} channels; "
            f'raise it to {needed}, or set sigma_mode = "fixed"'
        )
    if design.low_credit_bytes > design.high_credit_bytes:
        raise ValueError(f"low_credit_bytes = {design.low_credit_bytes} is above high_credit_bytes; lower it")
    if design.max_error and design.max_error > (maximum := max(design.code_steps) * design.code_max / 4):
        raise ValueError(f"max_error = {design.max_error:g} is over a quarter of the range; lower it to {maximum:g}")


_CHECKS: dict[str, Callable[[Design], None]] = {
    "switched": _check_switched,
    "ladder": _check_ladder,
    "subband": _check_subband,
}
"""What a sampler or a codec requires of the other settings."""
