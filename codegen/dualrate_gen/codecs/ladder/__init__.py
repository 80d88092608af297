"""The ladder codec: a running DWT of every tick. Each stretch of ticks keeps only the bands that it needs."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Self

from dualrate.design import Design
from dualrate.estimators.threshold import sigmas
from dualrate.format.description import Description, Transform
from dualrate.support.arrays import Ints
from dualrate.support.errors import DualrateError
from dualrate_gen.boards import Hardware
from dualrate_gen.codecs.kernels import kernel_values
from dualrate_gen.codecs.ladder import model
from dualrate_gen.codecs.ladder.bank import INTERVAL_TICKS, Bank, quantise_bank
from dualrate_gen.codecs.run_codec import RunCodec
from dualrate_gen.plan import Plan, Selection
from dualrate_gen.rule import Rule
from dualrate_gen.rule.thresholds import Thresholds, quantise_thresholds
from dualrate_gen.rule.token_bucket import TokenBucket, refill_q16

# The bits that a value takes on the wire beyond the ADC's, on the worst-case input. For the cycle estimate only.
# They are more than the rice codec's, because a coefficient has fraction bits and a wider range than a code.
WORST_EXTRA_BITS = 1.9


@dataclass(frozen=True)
class LadderCodec(RunCodec):
    FOLDERS = ("rice_coding", "dwt", "codecs/ladder")
    EXTRA_BITS = 1.0  # Noise fills about one of a band's fraction bits.
    bank: Bank

    @classmethod
    def quantise(cls, design: Design) -> Self:
        bank = _bank(design)
        if design.frame_values < 2 * bank.block_ticks:
            raise DualrateError(
                f"frame_values = {design.frame_values} is too few for stride {design.strides[0]}; "
                f"raise it to {2 * bank.block_ticks} or more"
            )
        if design.allowance < (needed := cls.min_allowance(design)):
            raise DualrateError(
                f"allowance = {design.allowance} does not cover the values that {design.wavelet} needs "
                f"at the signal's ends; raise it to {needed} or more"
            )
        if len(design.strides) == 1:
            return cls(design, None, bank)
        return cls(design, Rule(_token_bucket(design, bank), _thresholds(design, bank), design.trigger_indices), bank)

    @classmethod
    def min_allowance(cls, design: Design) -> int:
        """The filters spread the signal past its two ends, so even the slowest rate sends this many extra values."""
        bank = _bank(design)
        return 1 + -(-(bank.transform.reach_ticks + bank.block_ticks) // design.strides[0])

    def describe(self, description: Description) -> Description:
        return replace(description, transform=self.transform)

    @property
    def transform(self) -> Transform:
        return self.bank.transform

    @property
    def block_ticks(self) -> int:
        return self.bank.block_ticks

    @property
    def block_runs(self) -> int:
        return self.block_ticks // INTERVAL_TICKS

    @property
    def word_bytes(self) -> int:
        return 4 if self.bank.wide else 2

    def select(self, sampled: Selection) -> Selection:
        analysis = model.analyse(self.bank, self.design.adc_bits, sampled.values)
        return model.select(self.design, self.bank, self.rule, analysis)

    def in_pieces(self) -> Callable[[Selection, bool], Selection]:
        segment = model.Segment(self.design, self.bank, self.rule)
        return lambda sampled, is_last: segment.select(segment.analyse(sampled.values, is_last))

    def sequences(self, ticks: Ints, values: Ints) -> list[tuple[Ints, int, bool]]:
        sequences = []
        for band in (0, *range(self.transform.depth, 0, -1)):
            spacing = 1 << self.transform.level(band)
            width = self.design.adc_bits + self.transform.fraction_bits[band] + 1
            in_band = ticks % spacing == (spacing // 2 if band else 0)
            sequences.append((values[in_band] + (1 << (width - 1)), width, band == 0))
        return sequences

    def input_cycles(self, board: Hardware) -> float:
        costs, strides, taps = board.costs("ladder"), self.design.strides, self.transform.taps
        channels, watched = self.design.channel_count, len(self.design.trigger_indices)
        block = channels * (costs["block"] + self.transform.depth * (costs["level"] + costs["level_tap"] * taps))
        block += self.rule.cycles(board, self.block_runs) if self.rule else 0
        filtering = costs["tap"] * taps * (1 - 1 / strides[0])
        stretches = sum(1 / max(INTERVAL_TICKS, stride) for stride in strides[:-1])
        choosing = watched * (costs["stretch"] * stretches + costs["compare"] * (1 / strides[-1] - 1 / strides[0]))
        return block / self.block_ticks + channels * (costs["tick"] + filtering) + choosing

    def output_cycles(self, plan: Plan, board: Hardware, adc_stride: int) -> float:
        stride = self.design.strides[-1]
        keeping = self.design.channel_count * board.costs("ladder")["value"] / stride
        return keeping + self.rice_cycles(plan, board, stride, WORST_EXTRA_BITS, self.transform.depth + 1)

    def state_bytes(self) -> int:
        samples = 3 * self.block_ticks + self.transform.depth * self.transform.taps
        bank_bytes = self.word_bytes * self.bank.ring_ticks + 4 * samples
        return self.design.channel_count * bank_bytes + self.word_bytes * self.design.frame_values

    def filters(self) -> list[tuple[tuple[int, ...], int]]:
        return [(self.bank.filters.low, 1), (self.bank.filters.high, 1)]

    def watched_hz(self) -> dict[str, list[float]]:
        slowest, fastest = self.design.strides[0], self.design.strides[-1]
        levels = range(slowest.bit_length() - 1, fastest.bit_length() - 1, -1)
        return {"the rule": [self.design.rate_hz / 2**level for level in levels]}

    def c_values(self, plan: Plan) -> dict[str, Any]:
        transform, bands = self.transform, []
        for band, (shift, fraction_bits) in enumerate(zip(transform.shifts, transform.fraction_bits, strict=True)):
            edge_hz = self.design.rate_hz / (2 << transform.level(band))
            span_hz = (edge_hz, 2 * edge_hz) if band else (0, edge_hz)
            bands.append((shift << transform.level(band), fraction_bits, *span_hz))
        rates = [(stride, stride.bit_length() - 1) for stride in self.design.strides]
        kernels = kernel_values(self.bank.filters, self.bank.sample_bound, self.design.board)
        return {"bank": self.bank, "bands": bands, "rates": rates} | kernels


def _bank(design: Design) -> Bank:
    return quantise_bank(design.wavelet, design.strides[0].bit_length() - 1, design.adc_bits, design.tap_bits)


def _token_bucket(design: Design, bank: Bank) -> TokenBucket:
    # The stream runs on after the signal while the filters drain. The refill of those ticks is deducted in advance.
    surplus = math.ceil(design.budget * (bank.transform.reach_ticks + bank.block_ticks))
    return TokenBucket(design.allowance - 1 - surplus, refill_q16(design.budget, bank.block_ticks), design.most_credit)


def _thresholds(design: Design, bank: Bank) -> Thresholds:
    """The RMS threshold, then the peak threshold of each level in that band's own units."""
    peak = sigmas(design.c, design.rate_hz, design.compensator)
    factors = [("the RMS of a stretch's bands", peak / design.crest, 1 / design.crest)]
    for level, bits in enumerate(bank.transform.fraction_bits[1:], 1):
        to_band_units = 2**bits / math.sqrt(2**level)
        factors.append((f"a coefficient of level {level}", peak * to_band_units, to_band_units))
    # The C sums the squares of one level's sub-threshold coefficients in one stretch. Cap the threshold so that fits.
    max_summed = max(max(INTERVAL_TICKS, slower) // (2 * faster) for slower, faster in pairwise(design.strides))
    # The price of a block, summed over the channels, must also stay below MUST_KEEP in dr_ladder.c.
    maximum = 2**22 // design.channel_count if bank.wide else math.isqrt((2**32 - 1) // max_summed)
    return quantise_thresholds(design, factors, model.THRESHOLD_BITS, maximum << model.THRESHOLD_BITS, bank.block_ticks)
