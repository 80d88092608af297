"""What the subband codec costs a board on the worst input: bytes, cycles and RAM."""

import math

from dualrate.design import Design
from dualrate.format.subband import MIN_BLOCK_TICKS, Coding
from dualrate_gen.boards import Hardware
from dualrate_gen.codecs.subband.bank import Bank, inner_paths
from dualrate_gen.codecs.subband.templates import runs_bytes, sample_places
from dualrate_gen.plan import Plan

# A data frame's usual envelope, and the bits that a value of full-scale noise takes beyond the steps that it spans.
ENVELOPE_BYTES, EXTRA_BITS = 20, 1.0
WORST_FRAMES_PER_TICK = 1 / 150
"""About that of full-scale noise in frames of 244 bytes. The search prices a band's start with it."""
# The codec's state without its arrays, and that of a band, as in dr_codec.h.
_STATE_BYTES, _BAND_BYTES = 200, 32


def worst_bytes_per_sample(design: Design, coding: Coding) -> float:
    """On full-scale noise. With a bit rate it is for a step of one code, which a long silence can bring about."""
    bits = sum(design.adc_bits - math.log2(step or 1) + EXTRA_BITS for step in coding.fixed_steps)
    starts = min(len(coding.bands) / 4 + 2 * (coding.channels - 1), (design.frame_bytes - ENVELOPE_BYTES) * 0.6)
    return bits / 8 * design.frame_bytes / (design.frame_bytes - ENVELOPE_BYTES - starts)


def band_cycles(costs: dict[str, float], order: int, has_dc: bool, values: float, frames: float) -> float:
    """For one band in one block, which has this many values of it, and this many frames."""
    predicting = (
        costs["predicted"] * bool(order or has_dc) + costs["predictor"] * bool(order) + costs["predictor_tap"] * order
    )
    return (
        values * (costs["value"] + predicting) + costs["band"] + costs["history"] * order + frames * costs["band_start"]
    )


def split_cycles(costs: dict[str, float], taps: int, values: float, is_narrow: bool) -> float:
    """For one inner node of the tree in one block, which has this many values at that node."""
    return (
        costs["split"]
        + costs["history"] * (taps - 2)
        + values / 2 * (costs["pair"] + taps * costs["tap" if is_narrow else "wide_tap"])
    )


def output_cycles(plan: Plan, coding: Coding, bank: Bank | None, board: Hardware, stride: int) -> float:
    """Per tick, when every value is large. Saved credit can pay for that for longer than the queue lasts."""
    design, costs, engine = plan.design, board.costs("subband"), board.costs("engine")
    value_bytes = worst_bytes_per_sample(design, coding)
    frames = max(value_bytes / stride / design.frame_bytes, 1 / plan.frame_age_ticks)
    cycles = (engine["byte"] + board.cycles.byte_on(plan.design.link) + costs["byte"]) * value_bytes / stride + costs[
        "frame"
    ] * frames
    cycles += costs["buffer"] / min(design.frame_values * stride, plan.buffer_age_ticks)
    cycles += costs["check"] / max(MIN_BLOCK_TICKS, stride) * (1 if coding.bitrate else 0.5)
    cycles += costs["rotation"] * len(coding.rotation) ** 2 / stride
    if bank is None:
        values, rates = MIN_BLOCK_TICKS if stride == 1 else 1, len(design.strides)
        # The channels are coded in one loop, which starts only once for them all.
        block = (coding.channels - 1) * (costs["channel"] - costs["band"])
        for channel in range(coding.channels):
            own = zip(coding.bands[channel * rates :], design.strides, strict=False)
            order = max(len(band.reflections) for band, band_stride in own if band_stride <= stride)
            block += band_cycles(costs, order, True, values, frames * values * stride)
            block += values * costs["interleaved"] * bool(design.channels)
        return cycles + block / (values * stride)
    ticks, is_narrow = coding.block_ticks, bank.filters.sample_bits == 16
    splits = (path for tree in bank.trees for path in inner_paths(tree))
    block = sum(split_cycles(costs, coding.taps, ticks >> len(path), is_narrow) for path in splits)
    # A short frame reaches only some of the bands, and the block's frames start each about once between them.
    starts = min(frames * ticks, 1 + frames * ticks / len(coding.bands)) if design.channels else frames * ticks
    for index, band in enumerate(coding.bands):
        block += band_cycles(costs, len(band.reflections), coding.has_dc(index), ticks >> band.level, starts)
    return cycles + block / ticks


def state_bytes(design: Design, coding: Coding, bank: Bank | None) -> int:
    samples = 4 * sample_places(coding, bank)[1]
    return (
        _STATE_BYTES
        + 8 * coding.channels
        + _BAND_BYTES * len(coding.bands)
        + samples
        + runs_bytes(design)
        + design.frame_bytes
    )
