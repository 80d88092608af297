"""The model of the ladder codec: a running transform, and the choice of the bands that each stretch keeps."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dualrate.design import Design
from dualrate.support.arrays import Ints, columns, stacked
from dualrate.support.jit import compiled
from dualrate_gen.codecs.ladder.bank import INTERVAL_TICKS, Bank
from dualrate_gen.plan import Selection
from dualrate_gen.rule import Rule, model as rule

THRESHOLD_BITS = 4
SQRT2_Q8 = 362
MUST_KEEP = 1 << 56


@dataclass(frozen=True)
class Analysis:
    """The DWT of a signal. It does not depend on the rule, so the designer reuses it for every rule that it tries."""

    values: Ints
    """The coefficient at every wire tick, with a column for each of several channels."""
    finest_q8: Ints
    """The magnitudes of level 1 as it leaves the filter, for measuring the noise."""


def analyse(bank: Bank, adc_bits: int, codes: Ints) -> Analysis:
    values, finest_q8 = zip(*(_analyse(bank, adc_bits, channel) for channel in columns(codes)), strict=True)
    return Analysis(stacked(values), stacked(finest_q8))


def _analyse(bank: Bank, adc_bits: int, codes: Ints) -> tuple[Ints, Ints]:
    transform = bank.transform
    wire_ticks = -(-(len(codes) + transform.reach_ticks) // bank.block_ticks) * bank.block_ticks
    samples = (np.pad(codes, (0, wire_ticks - len(codes)), "edge") - (1 << (adc_bits - 1))) << bank.sample_fraction_bits
    before = int(samples[0])
    values = np.empty(wire_ticks, np.int64)

    def place(band: int, coefficients: Ints, earlier: int) -> None:
        if np.abs(coefficients).max() > bank.sample_bound:
            raise OverflowError(f"band {band} passed the bound that the quantiser proved")
        spacing = 1 << transform.level(band)
        held_back = np.pad(coefficients, (transform.shifts[band], 0), constant_values=earlier)[: len(coefficients)]
        dropped_bits = bank.sample_fraction_bits - transform.fraction_bits[band]
        values[spacing // 2 if band else 0 :: spacing] = _rounded(held_back, dropped_bits)

    for level in range(1, transform.depth + 1):
        padded = np.pad(samples, (transform.taps - 2, 0), constant_values=before)
        samples, detail = (
            _rounded(np.convolve(padded, taps, "valid")[::2], bank.filters.tap_bits)
            for taps in (bank.filters.low, bank.filters.high)
        )
        place(level, detail, 0)
        if level == 1:
            finest_q8 = np.abs(detail) * SQRT2_Q8 >> bank.sample_fraction_bits
    place(0, samples, before)
    return values, finest_q8


def _rounded(numbers: Ints, dropped_bits: int) -> Ints:
    return (numbers + (1 << dropped_bits >> 1)) >> dropped_bits


def select(design: Design, bank: Bank, ladder_rule: Rule | None, analysis: Analysis) -> Selection:
    return Segment(design, bank, ladder_rule).select(analysis)


class Memory(NamedTuple):
    """What the rule keeps from one piece of a segment to the next."""

    state: Ints
    thresholds: Ints
    hold_left: Ints


class Segment:
    """One run from a restart, which takes its codes in pieces."""

    def __init__(self, design: Design, bank: Bank, ladder_rule: Rule | None) -> None:
        self._design, self._bank, self._rule, self._blocks = design, bank, ladder_rule, 0
        self._history: Ints | None = None
        if ladder_rule:
            self._constants = constants = rule.constants_of(ladder_rule)
            hold_left = np.zeros(len(design.strides), np.int64)
            self._memory = Memory(rule.new_state(constants), rule.new_thresholds(constants), hold_left)

    def analyse(self, codes: Ints, is_last: bool) -> Analysis:
        """The filters start on the end of the piece before, and drain only after the last piece."""
        bank, transform = self._bank, self._bank.transform
        joined = codes if self._history is None else np.concatenate([self._history, codes])
        whole, first = analyse(bank, self._design.adc_bits, joined), len(joined) - len(codes)
        # A value depends on the codes under its filters, and is then held back by less than the reach.
        reach_ticks = (transform.taps << transform.depth) + transform.reach_ticks
        self._history = joined[-reach_ticks // bank.block_ticks * bank.block_ticks :].copy()
        end = len(whole.values) if is_last else len(joined)
        return Analysis(whole.values[first:end], whole.finest_q8[first // 2 : end // 2])

    def select(self, analysis: Analysis) -> Selection:
        design, bank, wire_ticks = self._design, self._bank, np.arange(len(analysis.values))
        blocks = len(wire_ticks) // bank.block_ticks
        if self._rule:
            # Twice the energy of an orthonormal coefficient is its value squared, shifted left by its level's weight.
            weights = [level - 2 * bits + 1 for level, bits in enumerate(bank.transform.fraction_bits)]
            interval_strides, limited, sigmas_q8 = _run(
                rule.watched(self._rule, analysis.values),
                rule.watched(self._rule, analysis.finest_q8),
                np.array(design.strides, np.int64),
                np.array(weights, np.int64),
                design.hold_ticks,
                self._constants,
                self._memory,
                self._blocks,
            )
            ticks = np.flatnonzero(wire_ticks & (np.repeat(interval_strides, INTERVAL_TICKS) - 1) == 0)
        else:
            ticks = wire_ticks[:: design.strides[0]]
            limited, sigmas_q8 = np.zeros(blocks, bool), np.zeros((1, blocks), int)
        self._blocks += blocks
        return Selection(ticks, analysis.values[ticks], len(wire_ticks), bank.block_ticks, limited, stacked(sigmas_q8))


@compiled
def _run(
    values: Ints,
    finest_q8: Ints,
    strides: Ints,
    weights: Ints,
    hold_ticks: int,
    constants: rule.RuleConstants,
    memory: Memory,
    earlier_blocks: int,
) -> tuple[Ints, NDArray[np.bool_], Ints]:
    block_ticks, top = max(INTERVAL_TICKS, strides[0]), len(strides) - 1
    channels, blocks, intervals = len(values), values.shape[1] // block_ticks, block_ticks // INTERVAL_TICKS
    interval_strides = np.full(blocks * intervals, strides[top], np.int64)
    limited, sigmas_q8 = np.zeros(blocks, np.bool_), np.empty((channels, blocks), np.int64)
    state, thresholds, hold_left = memory
    gains = np.zeros(intervals, np.int64)

    for block in range(blocks):
        start, first_interval = block * block_ticks, block * intervals
        if rule.is_retune_due(earlier_blocks + block):
            rule.retune(state, constants, thresholds)
        for channel in range(channels):
            sigmas_q8[channel, block] = state[channel, rule.SIGMA_IN_USE_Q8]
            for index in range(start // 2, (start + block_ticks) // 2):
                rule.measure_noise(state, channel, constants.startup_count, finest_q8[channel, index])
                if constants.tracked and index % (INTERVAL_TICKS // 2) == 0:
                    rule.track_noise(state, channel, finest_q8[channel, index])

        # Bottom-up tree pruning, as in best-basis selection; dr_ladder.c explains the gain and the price.
        # From the finest bands to the coarsest, a stretch drops a rate's bands unless their gain is positive.
        gains[:] = 0
        for rate in range(top, 0, -1):
            faster, slower = strides[rate], strides[rate - 1]
            span = max(INTERVAL_TICKS, slower)
            for offset in range(0, block_ticks, span):
                gain, exceeded = 0, False
                for channel in range(channels):
                    price = thresholds[channel, 0] * thresholds[channel, 0] >> (2 * THRESHOLD_BITS - 1)
                    for level in range(1, len(weights)):
                        if faster < 1 << level <= slower:
                            for tick in range(start + offset + (1 << level >> 1), start + offset + span, 1 << level):
                                value = values[channel, tick]
                                exceeded |= abs(value) > thresholds[channel, level] >> THRESHOLD_BITS
                                gain += (value * value << weights[level]) - price
                stretch = range(offset // INTERVAL_TICKS, (offset + span) // INTERVAL_TICKS)
                must_keep = exceeded or hold_left[rate] > 0
                hold_left[rate] = hold_ticks if exceeded else max(hold_left[rate] - span, 0)
                for interval in stretch:
                    must_keep |= gains[interval] == MUST_KEEP
                    gain += gains[interval]
                    gains[interval] = 0
                gains[offset // INTERVAL_TICKS] = MUST_KEEP if must_keep else max(gain, 0)
                if not gains[offset // INTERVAL_TICKS]:
                    for interval in stretch:
                        interval_strides[first_interval + interval] = slower

        # Cap the block's rate, one rate lower each time, until the token bucket can pay for it.
        for fastest in range(top, -1, -1):
            count = 0
            for interval in range(first_interval, first_interval + intervals):
                interval_strides[interval] = max(interval_strides[interval], strides[fastest])
                if interval * INTERVAL_TICKS % interval_strides[interval] == 0:
                    count += max(INTERVAL_TICKS // interval_strides[interval], 1)
            if count - block_ticks // strides[0] <= max(rule.credit(state), 0):
                break
            limited[block] = True
        rule.spend(state, count)
        rule.refill(state, constants.refill_q16, constants.max_level)
    return interval_strides, limited, sigmas_q8
