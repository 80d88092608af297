"""Each core's kernels, run in unicorn, give the model's integers."""

import numpy as np
import pytest

from bench.kernels import DwtLevel
from bench.processor import M0_PLUS, M4, Program, engine_files
from dualrate_gen.planning import quantise
from support import designs
from support.compiled import WARNINGS

each_core = pytest.mark.parametrize("core", [M0_PLUS, M4])

SLOW_FILTERS = """#include "dr_switch.h"
uint16_t window[DR_SLOW_WINDOW + 1u];
uint32_t magnitudes[DR_SLOW_LEVELS];
void run(uint32_t offset) { dr_filter_slow(&window[offset], magnitudes); }
"""


def hard_inputs(filters, low, high):
    """Each filter's worst signs, the rails, full-scale alternation and noise; oldest first."""
    length = max(map(len, filters))
    worst = [np.pad(np.array(taps[::-1]) > 0, (length - len(taps), 0)) for taps in filters]
    patterns = [*worst, np.ones(length, bool), np.arange(length) % 2 == 0]
    noise = np.random.default_rng(0).integers(low, high + 1, (8, length))
    return [*(np.where(pattern, *ends) for pattern in patterns for ends in ((low, high), (high, low))), *noise]


def check_split(design, core, flags=()):
    plan = quantise(design)
    bank, level = plan.codec.bank, DwtLevel(plan, core, [*WARNINGS, *flags])
    # As large as an input can be while both outputs fit their words.
    most = min(
        bank.sample_bound,
        (2 ** (30 if bank.wide else 15) - 1 << bank.filters.tap_bits) // sum(map(abs, bank.filters.low)),
    )
    samples = np.concatenate(hard_inputs([bank.filters.low, bank.filters.high], -most, most))
    half = 1 << bank.filters.tap_bits - 1
    expected = [
        (np.convolve(samples, taps, "valid")[::2] + half) >> bank.filters.tap_bits
        for taps in (bank.filters.low, bank.filters.high)
    ]
    for pairs in (1, 2, len(expected[0])):
        *outputs, _ = level.run(samples, pairs)
        np.testing.assert_array_equal(outputs, [[*each[:pairs], 0] for each in expected])


@each_core
@pytest.mark.parametrize("wavelet", ["db1", "db2", "db3", "db5", "sym8", "coif3", "sym11", "sym12"])
def test_a_level_is_exact(core, wavelet):
    check_split(designs.lookback(wavelet=wavelet), core)


@each_core
@pytest.mark.parametrize("settings", [{"adc_bits": 8}, {"adc_bits": 16}, {"tap_bits": 8}], ids=str)
def test_a_level_is_exact_at_other_widths(core, settings):
    check_split(designs.lookback(wavelet="db4", **settings), core)


@each_core
@pytest.mark.parametrize("flags", [["-O0"], ["-Os"], ["-x", "c++", "-std=c++11", "-fno-exceptions"]], ids=" ".join)
def test_a_level_is_exact_under_a_library_users_flags(core, flags):
    check_split(designs.lookback("library", wavelet="db4"), core, flags)


@pytest.mark.parametrize(
    ("board", "core", "max_instructions"),
    [("pico", M0_PLUS, 32), ("library", M0_PLUS, 32), ("nucleo_f401re", M4, 11), ("library", M4, 11)],
)
def test_a_board_and_the_library_get_the_cores_own_kernel(board, core, max_instructions):
    *_, count = DwtLevel(quantise(designs.lookback(board, wavelet="db5")), core).run(np.zeros(300), 128)
    assert count.instructions / 256 <= max_instructions


@each_core
@pytest.mark.parametrize(
    "settings",
    [{"wavelet": "db1"}, {"wavelet": "db5"}, {"adc_bits": 15}, {"adc_bits": 16}, {"wavelet": "db3", "tap_bits": 16}],
    ids=str,
)
def test_the_switchs_filters_are_exact(core, settings):
    plan = quantise(designs.switched(pi1_hz=1250 / 16, **settings))
    filters = [level.taps for level in plan.sampler.detector.slow]
    program = Program(core, engine_files(plan) | {"run.c": SLOW_FILTERS}, ["run.c"], WARNINGS)
    for index, codes in enumerate(hard_inputs(filters, 0, plan.design.code_max)):
        program.write("window", np.pad(codes, (index % 2, 0)), "<u2")
        program.call("run", index % 2)
        expected = [abs(np.convolve(codes, taps, "valid")[-1]) for taps in filters]
        assert program.read("magnitudes", len(filters), "<u4").tolist() == expected
