"""The switched sampler's filters: which levels R.1 and R.2 watch, their integer taps, and the proof that they fit."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

from dualrate.design import Design
from dualrate.design.consistency import UNBALANCED_HAAR
from dualrate.support.errors import DualrateError
from dualrate_gen.fixed_point import cascade, real_taps, round_half_up, round_to_sum

INT32_MAX = 2**31 - 1
# Each deeper level sees an octave lower, but doubles the filter's length. Fast levels cost cycles all through a burst.
MAX_LEVEL = 4
MAX_FAST_LEVELS = 2
# In Q14 every tap fits 16 bits, and rounding it costs far less than one code of noise.
USUAL_TAP_BITS = 14
MAX_TAP_BITS = 16
# Levels are cascaded with this many fraction bits, and rounded only once, at the end.
_EXACT_BITS = 60
# With more, the mean is steadier, but takes longer to forget a burst.
_UNBALANCED_TAPS = 8


@dataclass(frozen=True)
class Filter:
    """One wavelet level as a single filter over the latest samples."""

    level: int
    resolution_hz: float
    taps: tuple[int, ...]
    """Newest sample first. They sum to zero, so the ADC's offset is no event."""
    bound: int
    """The maximum magnitude of any partial sum, for any codes."""
    in_r1: bool
    in_r2: bool

    @property
    def spacing(self) -> int:
        return 1 << self.level


@dataclass(frozen=True)
class Detector:
    tap_bits: int
    slow: tuple[Filter, ...]
    """Fed with every slow tick, whatever the rate, and not decimated."""
    fast: tuple[Filter, ...]
    """Fed at the high rate only; level j is computed for every 2^j-th sample."""
    r1_votes: int
    r2_votes: int
    hold_periods: int
    """τ0, in slow periods."""

    @property
    def slow_window(self) -> int:
        return max(len(level.taps) for level in self.slow)

    @property
    def fast_window(self) -> int:
        return max((len(level.taps) for level in self.fast), default=0)


def quantise_detector(design: Design) -> Detector:
    assert design.pi1_hz is not None and design.pi2_hz is not None
    low_hz = design.rate_hz / design.strides[0]
    for index, lowest_hz in ((1, design.pi1_hz), (2, design.pi2_hz)):
        if _levels(low_hz, lowest_hz, math.inf, MAX_LEVEL + 1)[-1:] == [MAX_LEVEL + 1]:
            raise DualrateError(
                f"pi{index}_hz = {lowest_hz:g} is more than {MAX_LEVEL} octaves below the low rate, "
                f"{low_hz:g} Hz; raise it to {low_hz / 2**MAX_LEVEL:g} or more"
            )
    r1 = _levels(low_hz, design.pi1_hz, design.p_hz * 2**design.q1)
    top2_hz = design.p_hz * 2**design.q2
    r2 = _levels(low_hz, design.pi2_hz, top2_hz)
    r2_fast = _levels(design.rate_hz, max(design.pi2_hz, low_hz * 1.001), top2_hz)[:MAX_FAST_LEVELS]
    for index, levels, finest_hz in ((1, r1, low_hz / 2), (2, r2 + r2_fast, design.rate_hz / 2)):
        if not levels:
            raise DualrateError(
                f"R.{index} has no level to watch: the low rate's levels are {low_hz / 2:g} Hz and the octaves below, "
                f"and it can watch none above {finest_hz:g} Hz; "
                f"lower pi{index}_hz to {low_hz / 2:g}, or raise q{index}"
            )
    # The noise is measured on the finest level, whether or not that level votes.
    slow = sorted({*r1, *r2, *([1] if design.sigma_mode == "tracked" else [])})
    fast = sorted({*r2_fast, *([1] if design.sigma_mode == "startup" else [])})
    tap_bits = _prove_tap_bits(design, {*slow, *fast})

    def make_filter(level: int, rate_hz: float, in_r1: bool, in_r2: bool) -> Filter:
        taps = level_taps(design.wavelet, level, tap_bits)
        return Filter(level, rate_hz / 2**level, taps, _bound(design, level, tap_bits), in_r1, in_r2)

    majority = design.vote == "majority"
    return Detector(
        tap_bits,
        tuple(make_filter(level, low_hz, level in r1, level in r2) for level in slow),
        tuple(make_filter(level, design.rate_hz, False, level in r2_fast) for level in fast),
        len(r1) // 2 + 1 if majority else 1,
        len(r2 + r2_fast) // 2 + 1 if majority else 1,
        max(1, -(-design.hold_ticks // design.strides[0])),
    )


def _levels(rate_hz: float, lowest_hz: float, highest_hz: float, deepest: int = MAX_LEVEL) -> list[int]:
    """The levels whose resolution, rate_hz / 2**level, lies between two frequencies or within half an octave."""
    low, high = lowest_hz / math.sqrt(2), highest_hz * math.sqrt(2) * (1 + 1e-4)
    return [level for level in range(1, deepest + 1) if low <= rate_hz / 2**level <= high]


@cache
def level_taps(wavelet: str, level: int, tap_bits: int) -> tuple[int, ...]:
    """One level as one FIR filter. It cascades the filters whose energy is on the newest samples, to react sooner."""
    low, high = ([round_half_up(tap * 2**_EXACT_BITS) for tap in taps] for taps in _filter_pair(wavelet))
    taps = [1]
    for step in range(1, level + 1):
        taps = cascade(taps, high if step == level else low, step)
    return round_to_sum([Fraction(tap << tap_bits, 1 << (_EXACT_BITS * level)) for tap in taps], 0)


def _filter_pair(wavelet: str) -> tuple[Sequence[Fraction], Sequence[Fraction]]:
    """The low-pass and the high-pass filter, each with unit energy and the newest sample first."""
    if wavelet != UNBALANCED_HAAR:
        return real_taps(wavelet, "rec_lo"), real_taps(wavelet, "dec_hi")
    tap = Fraction(1 / math.sqrt(_UNBALANCED_TAPS * (_UNBALANCED_TAPS - 1)))
    return real_taps("db1", "rec_lo"), [(_UNBALANCED_TAPS - 1) * tap, *[-tap] * (_UNBALANCED_TAPS - 1)]


def _bound(design: Design, level: int, tap_bits: int) -> int:
    # Codes are not negative, and the taps sum to zero, so the worst case is full scale under every positive tap.
    return design.code_max * sum(tap for tap in level_taps(design.wavelet, level, tap_bits) if tap > 0)


def _prove_tap_bits(design: Design, levels: set[int]) -> int:
    def bound(tap_bits: int) -> int:
        return max(_bound(design, level, tap_bits) for level in levels)

    asked = design.tap_bits or USUAL_TAP_BITS
    fitting = next(bits for bits in range(min(asked, MAX_TAP_BITS), 0, -1) if bound(bits) <= INT32_MAX)
    if design.tap_bits and fitting < asked:
        if bound(asked) <= INT32_MAX:
            raise DualrateError(
                f"tap_bits = {asked} is more fraction bits than a threshold has; set it to {fitting} or less"
            )
        raise DualrateError(
            f"tap_bits = {asked} could overflow: with {design.adc_bits}-bit codes a sum can reach {bound(asked):,}, "
            f"and the accumulator holds {INT32_MAX:,}; set tap_bits to {fitting} or less"
        )
    return fitting
