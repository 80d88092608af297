"""What the encoder and the decoder must compute alike, in integers: each band's step, prediction and context.

docs/formats-2.md is the specification. The state of all bands is one array, so that the compiled loops stay fast.
"""

import math
from functools import lru_cache
from pathlib import Path

import numpy as np

from dualrate.format.subband import CONTEXT_MODELS, MAX_ORDER, Coding
from dualrate.support.arrays import Ints
from dualrate.support.jit import compiled

# The range coder's alphabet. Symbols below LARGE are magnitudes.
LARGE, NEW_STEP, SYMBOLS = 15, 16, 17
PROBABILITY_BITS = 16
TABLE_ROWS, MAX_CONTEXT = 27, 50
"""Contexts are half octaves of the mean magnitude. Those past the table reuse its last two rows, with raw low bits."""
MEAN_BITS, MAX_MEAN = 14, 1 << 27
FIRST_OCTAVE, MAX_OCTAVE = 10, 24
STEP_INDEX_BITS, STEPS_PER_OCTAVE = 10, 32
STEP_MANTISSAS = np.array([round(1024 * 2 ** (index / STEPS_PER_OCTAVE)) for index in range(STEPS_PER_OCTAVE)])
MAX_STEP_EXPONENT = 21 * STEPS_PER_OCTAVE - 1
MAX_BOOST = 7
DC_BITS, MIN_DC_BITS = 6, 10

# These two were chosen by coordinate descent on the recordings of docs/designer.md, at 0.5 to 2 bits a sample.
AVERAGING = ((1, 3, 5), (2, 5, 4), (2, 6, 2))
"""For each context model: the shifts of a fast and a slow running mean, and the fast one's weight in eighths."""
CENTROIDS = np.repeat([7, 4, 3, 2, 1, 0], [10, 4, 3, 2, 2, 6])
"""For each table row, how far above a multiple of the step a value is rebuilt, in 64ths of the step."""

# The columns of the state. KNOWN counts the values of this frame that the predictor has, and is -1 before the first.
# DC_SHIFT is -1 for a band that does not have its channel's mean.
FAST, SLOW, KNOWN, CHANNEL, FIXED_STEP, DC_SHIFT, ORDER, LEVEL, MODEL, FAST_SHIFT, SLOW_SHIFT, WEIGHT, HISTORY = range(
    13
)
BOOST = MAX_ORDER
"""The last column of a predictor's row: how many octaves larger its residual is than that of the full order."""


@lru_cache(maxsize=1)
def tails() -> Ints:
    """By model, row and symbol s: the frequency of all symbols from s up. The file has those of symbols 1 to 16."""
    frequencies = np.loadtxt(Path(__file__).with_name("frequencies.txt"), np.int64)
    table = np.zeros((len(frequencies), SYMBOLS + 1), np.int64)
    table[:, 0], table[:, 1:-1] = 1 << PROBABILITY_BITS, frequencies[:, ::-1].cumsum(axis=1)[:, ::-1]
    return table.reshape(CONTEXT_MODELS, TABLE_ROWS, SYMBOLS + 1)


def predictor_bits(value_bits: int) -> int:
    """As many fraction bits as leave room for a prediction in 32 bits."""
    return min(13, 29 - value_bits)


@lru_cache(maxsize=4096)
def predictor_rows(reflections: tuple[int, ...], fraction_bits: int) -> Ints:
    """Row n predicts from n values, newest first. This is Levinson's recursion, in Q30."""
    rows = np.zeros((MAX_ORDER + 1, MAX_ORDER + 1), np.int64)
    ks = [int(math.copysign((1 << 14) - (128 - abs(code)) ** 2, code)) for code in reflections]
    taps: list[int] = []
    for known, k in enumerate(ks, 1):
        taps = [tap - (k * mirrored >> 14) for tap, mirrored in zip(taps, reversed(taps), strict=True)] + [k << 16]
        rounded = ((tap + (1 << (29 - fraction_bits))) >> (30 - fraction_bits) for tap in taps)
        rows[known, :known] = [(tap + 2**31) % 2**32 - 2**31 for tap in rounded]
    variance = 1 << 28
    for known in reversed(range(len(ks))):
        variance = (variance << 28) // ((1 << 28) - ks[known] ** 2)
        rows[known, BOOST] = min((variance.bit_length() - 28) // 2, MAX_BOOST)
    return rows


def initial_state(coding: Coding) -> tuple[Ints, Ints]:
    """The state of the bands, and their predictors' rows."""
    state = np.zeros((len(coding.bands), HISTORY + MAX_ORDER), np.int64)
    for index, (row, band) in enumerate(zip(state, coding.bands, strict=True)):
        dc_shift = coding.dc_shifts[band.channel] if coding.has_dc(index) else -1
        row[CHANNEL:ORDER] = band.channel, coding.fixed_steps[band.channel], dc_shift
        row[ORDER:HISTORY] = len(band.reflections), band.level, band.context_model, *AVERAGING[band.context_model]
    bits = predictor_bits(coding.value_bits)
    return state, np.array([predictor_rows(band.reflections, bits) for band in coding.bands])


def wire_bands(coding: Coding) -> Ints:
    """With a filter bank, the band of each value in a block."""
    return np.repeat(np.arange(len(coding.bands)), [coding.block_ticks >> band.level for band in coding.bands])


@compiled
def band_of_stride(strides: Ints, stride: int) -> int:
    """With no filter bank, the first channel's band: the slowest rate whose stride is no longer than this one."""
    band = 0
    while band + 1 < len(strides) and strides[band] > stride:
        band += 1
    return band


@compiled
def bit_length(number: int) -> int:
    bits = 0
    while number >> bits:
        bits += 1
    return bits


@compiled
def step_size(state: Ints, band: int, index: int, fraction_bits: int) -> int:
    """In a band's own units. The filters have a gain of 1, so each level takes half an octave off the step."""
    if state[band, FIXED_STEP]:
        return int(state[band, FIXED_STEP])
    exponent = index + STEPS_PER_OCTAVE * (fraction_bits - 1) - STEPS_PER_OCTAVE // 2 * state[band, LEVEL]
    octave, place = divmod(min(max(exponent, 0), MAX_STEP_EXPONENT), STEPS_PER_OCTAVE)
    return int((STEP_MANTISSAS[place] << octave) + 512 >> 10)


@compiled
def dropped_dc_bits(step: int, value_bits: int) -> int:
    """A frame states a channel's mean only as finely as the step of the band that first needs it."""
    return min(bit_length(step) - 1, value_bits + 1 - MIN_DC_BITS)


@compiled
def half_octaves(mean: int) -> int:
    if mean < 16:
        return 0
    context = 1
    while mean >= 256:
        mean, context = mean >> 4, context + 8
    while mean >= 32:
        mean, context = mean >> 1, context + 2
    return context + int(mean >= 23)


@compiled
def mean_context(state: Ints, band: int) -> int:
    weight = state[band, WEIGHT]
    return half_octaves(state[band, FAST] * weight + state[band, SLOW] * (8 - weight) >> 3)


@compiled
def table_row(state: Ints, rows: Ints, band: int) -> tuple[int, int]:
    """The row of the table for the band's next magnitude, and how many of its low bits are sent raw."""
    context = min(mean_context(state, band) + 2 * int(rows[band, state[band, KNOWN], BOOST]), MAX_CONTEXT)
    low_bits = max(context - (TABLE_ROWS - 4) >> 1, 0)
    return (context - 2 * low_bits + 2 if low_bits else context), low_bits


@compiled
def start_band(state: Ints, band: int, octave: int) -> None:
    """Before a band's first value in a frame, which states the octave of its mean magnitude."""
    state[band, FAST] = state[band, SLOW] = 23 << octave >> 1 if octave else 0
    state[band, KNOWN] = 0


@compiled
def rescale(state: Ints, index_change: int) -> None:
    """The means count in steps, so they follow a change of step, to the nearest octave."""
    octaves = (index_change + STEPS_PER_OCTAVE // 2) // STEPS_PER_OCTAVE
    for band in range(len(state)):
        for column in (FAST, SLOW):
            mean = state[band, column]
            state[band, column] = mean >> octaves if octaves >= 0 else min(mean << -octaves, MAX_MEAN)


@compiled
def clamp(value: int, value_bits: int) -> int:
    return min(max(value, 1 - (1 << value_bits)), (1 << value_bits) - 1)


@compiled
def predict(state: Ints, rows: Ints, band: int, fraction_bits: int, value_bits: int) -> int:
    known, total = state[band, KNOWN], 1 << (fraction_bits - 1)
    for lag in range(known):
        total += rows[band, known, lag] * state[band, HISTORY + lag]
    return clamp(((total + 2**31 & 0xFFFFFFFF) - 2**31) >> fraction_bits, value_bits)


@compiled
def rebuilt_size(magnitude: int, step: int, row: int, is_bounded: bool) -> int:
    return magnitude * step + (int(step * CENTROIDS[row] >> 6) if magnitude and not is_bounded else 0)


@compiled
def remember(state: Ints, rows: Ints, band: int, magnitude: int, value: int) -> None:
    """Add a quantised magnitude to the band's means, and the value that it gave to the predictor's history."""
    known = state[band, KNOWN]
    sample = min(magnitude, MAX_MEAN >> MEAN_BITS) << MEAN_BITS >> rows[band, known, BOOST]
    state[band, FAST] += sample - state[band, FAST] >> state[band, FAST_SHIFT]
    state[band, SLOW] += sample - state[band, SLOW] >> state[band, SLOW_SHIFT]
    state[band, KNOWN] = known = min(known + 1, state[band, ORDER])
    for lag in range(known - 1, 0, -1):
        state[band, HISTORY + lag] = state[band, HISTORY + lag - 1]
    state[band, HISTORY] = value


@compiled
def follow_dc(dc_q6: int, value: int, dc_shift: int, value_bits: int) -> int:
    return clamp(dc_q6 + (value << (DC_BITS - dc_shift)), value_bits + DC_BITS)
