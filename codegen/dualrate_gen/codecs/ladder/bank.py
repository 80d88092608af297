"""The ladder codec's filter bank: its integer taps, the delays that line its bands up, and the proof that it fits."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

from dualrate.format.description import Transform
from dualrate.support.errors import DualrateError
from dualrate_gen.codecs.kernels import MAX_NARROW_ADC_BITS, Filters, quantise_filters
from dualrate_gen.fixed_point import cascade, round_half_up

INTERVAL_TICKS = 16
"""The decision interval: the shortest stretch that gets a rate of its own."""
MAX_SAMPLE_FRACTION_BITS = 4


@dataclass(frozen=True)
class Bank:
    transform: Transform
    filters: Filters
    sample_fraction_bits: int
    sample_bound: int

    @property
    def wide(self) -> bool:
        """Samples take 32 bits and accumulators 64, not 16 and 32."""
        return self.filters.sample_bits == 32

    @property
    def block_ticks(self) -> int:
        return max(INTERVAL_TICKS, 1 << self.transform.depth)

    @property
    def ring_ticks(self) -> int:
        """The length of the ring buffer that delays each band until the others have caught up."""
        longest = max(shift << self.transform.level(band) for band, shift in enumerate(self.transform.shifts))
        return 1 << (longest + self.block_ticks - 1).bit_length()


@lru_cache(maxsize=256)
def quantise_bank(wavelet: str, depth: int, adc_bits: int, asked_tap_bits: int | None) -> Bank:
    wide = adc_bits > MAX_NARROW_ADC_BITS
    tap_bits = asked_tap_bits or (24 if wide else 15)
    fraction_bits = MAX_SAMPLE_FRACTION_BITS if wide else min(MAX_SAMPLE_FRACTION_BITS, 15 - adc_bits)
    low, high = quantise_filters(wavelet, tap_bits).low, quantise_filters(wavelet, tap_bits).high

    approximation, bands = [1], []
    for level in range(1, depth + 1):
        bands.append(cascade(approximation, high, level))
        approximation = cascade(approximation, low, level)
        bands.append(approximation)
    # Worst-case bound: the largest input times the L1 norm of a band's equivalent filter, plus the rounding errors.
    # Each level's rounding adds at most 1/2, and each later level multiplies that by at most its taps' L1 norm.
    l1_norm = Fraction(sum(map(abs, low)), 1 << tap_bits)
    gain = max(Fraction(sum(map(abs, band)), 1 << (tap_bits * (index // 2 + 1))) for index, band in enumerate(bands))
    sample_bound = math.ceil(gain * 2 ** (adc_bits - 1 + fraction_bits) + sum(l1_norm**n for n in range(depth)) / 2)
    accumulator_bound = sum(map(abs, low)) * sample_bound + (1 << (tap_bits - 1))

    # Leave one code of headroom, so that rounding a sample to fewer fraction bits cannot overflow.
    max_sample = (1 << (adc_bits + fraction_bits)) - (1 << fraction_bits)
    if sample_bound > max_sample:
        raise DualrateError(
            f"wavelet {wavelet} could overflow: over {depth} levels a coefficient can reach {sample_bound:,}, "
            f"and its word holds {max_sample:,}; choose a sym or coif wavelet, or a shorter one"
        )
    if not wide and (accumulator_bound >= 2**31 or max(map(abs, low)) >= 2**15):
        raise DualrateError(
            f"tap_bits = {tap_bits} could overflow: a tap reaches {max(map(abs, low)):,} and a sum "
            f"{accumulator_bound:,}, in words of 16 and 32 bits; set tap_bits to 15 or less"
        )
    transform = _line_up(wavelet, len(low), [approximation, *bands[::2]], fraction_bits)
    sample_bits = 32 if wide else 16
    filters = Filters(low, high, tap_bits, sample_bits, 2 * sample_bits, accumulator_bound)
    return Bank(transform, filters, fraction_bits, sample_bound)


def _line_up(wavelet: str, taps: int, bands: list[list[int]], sample_fraction_bits: int) -> Transform:
    """Delay each band so that a coefficient's centre of energy falls in the ticks that it stands for."""
    depth = len(bands) - 1
    levels = [depth, *range(1, depth + 1)]
    lags = [Fraction(sum(lag * tap**2 for lag, tap in enumerate(band)), sum(tap**2 for tap in band)) for band in bands]

    def shifts(delay: int) -> tuple[int, ...]:
        return tuple(
            round_half_up((delay + Fraction(2**level - 1, 2) - lag) / 2**level)
            for level, lag in zip(levels, lags, strict=True)
        )

    delay = 0
    while min(shifts(delay)) < 0:
        delay += max(INTERVAL_TICKS, 1 << depth)
    # With filters of gain 1, level j is 2^(j/2) times smaller than an orthonormal coefficient. Half a fraction bit
    # per level therefore keeps every band's quantisation step near one code in orthonormal units.
    fraction_bits = tuple(min((level + 1) // 2, sample_fraction_bits) for level in levels)
    return Transform(wavelet, taps, delay, shifts(delay), fraction_bits)
