"""The fixed-point filters stay within a derived bound of PyWavelets in floating point."""

import numpy as np
import pytest
import pywt

from dualrate_gen.planning import quantise
from dualrate_gen.samplers.switched.model import coefficient
from support import designs
from support.compiled import CompiledEngine
from support.decoded import values_of


def bank_error_over_bound(design, codes, folder, edit=None):
    """The C's worst coefficient, as a share of the bound.

    Taps sum exactly, so only the swing s about a constant meets their error, which is under 2^-tap_bits each.
    With W the taps' absolute sum, L their number and F the samples' fraction bits, a level's error is
    e_j <= W e_(j-1) + L 2^-tap_bits s_(j-1) + 2^-F / 2, and sending adds half of the band's own step.
    """
    engine = CompiledEngine(design, folder, edit)
    bank, transform = engine.plan.codec.bank, engine.plan.codec.bank.transform
    ticks, values = values_of(engine.stream(codes, 50))
    wire = np.full(ticks[-1] + 1, np.nan)
    wire[ticks] = values
    exact = np.pad(codes, (0, len(wire) - len(codes)), "edge") - float(codes[0])
    first = codes[0] - 2 ** (design.adc_bits - 1)
    weight = np.abs(pywt.Wavelet(design.wavelet).dec_lo).sum() / np.sqrt(2) + transform.taps / 2**bank.filters.tap_bits
    bound, shares = 0, []
    for level in range(1, transform.depth + 1):
        bound = (
            weight * bound
            + transform.taps / 2**bank.filters.tap_bits * np.ptp(exact) / 2
            + 0.5 / 2**bank.sample_fraction_bits
        )
        exact, detail = (band[: len(exact) // 2] / np.sqrt(2) for band in pywt.dwt(exact, design.wavelet, "zero"))
        bands = [(level, 2 ** (level - 1), detail)] + [(0, 0, exact + first)] * (level == transform.depth)
        for band, phase, wanted in bands:
            step = 2.0 ** -transform.fraction_bits[band]
            sent = wire[phase :: 2**level][transform.shifts[band] :] * step
            assert np.isfinite(sent).mean() > 0.9, "the rule must keep the bands for them to be compared"
            shares.append(np.nanmax(abs(sent - wanted[: len(sent)])) / (bound + step / 2))
    return max(shares)


def keeping_all(**settings):
    return designs.lookback(**{"strides": (16, 1), "budget": 1, "c": 0.001, "hold_ticks": 10_000} | settings)


FAINT = 2048 + np.random.default_rng(0).integers(-20, 21, 6000)


@pytest.mark.parametrize(("wavelet", "bits"), [("db1", 8), ("db5", 12), ("sym8", 12), ("coif2", 13), ("sym12", 16)])
def test_the_compiled_bank_is_within_its_bound(wavelet, bits, tmp_path):
    codes = designs.full_scale_noise(6000, bits=bits)
    assert bank_error_over_bound(keeping_all(wavelet=wavelet, adc_bits=bits), codes, tmp_path) <= 1


def test_the_bound_holds_for_a_faint_signal_where_rounding_is_all_of_it(tmp_path):
    assert 0.5 < bank_error_over_bound(keeping_all(), FAINT, tmp_path) <= 1


def test_truncation_in_the_c_breaks_the_bound(tmp_path):
    def truncate(name, text):
        return text.replace("(1 << dropped_bits) >> 1", "0")

    assert bank_error_over_bound(keeping_all(), FAINT, tmp_path, truncate) > 1


def test_a_wrong_tap_in_the_c_breaks_the_bound(tmp_path):
    tap = max(quantise(keeping_all()).codec.bank.filters.low)

    def misprint(name, text):
        return text.replace(str(tap), str(tap + 90)) if name == "dr_dwt.c" else text

    assert bank_error_over_bound(keeping_all(), designs.full_scale_noise(6000), tmp_path, misprint) > 1


@pytest.mark.parametrize("bits", [8, 12, 16])
@pytest.mark.parametrize("name", ["db1", "db2", "db3", "db5", "sym4"])
def test_each_detector_level_is_within_its_bound(name, bits):
    """Nothing is rounded but the taps, each by under 2^-tap_bits, and their errors sum to zero."""
    detector = quantise(designs.switched(wavelet=name, adc_bits=bits, pi1_hz=1250 / 16)).sampler.detector
    wavelet, codes = pywt.Wavelet(name), designs.full_scale_noise(400, bits=bits)
    quick = pywt.Wavelet("quick", [wavelet.rec_lo, wavelet.dec_hi, wavelet.dec_lo, wavelet.rec_hi])
    assert [level.level for level in detector.slow] == [1, 2, 3, 4]
    for level in detector.slow:
        exact = pywt.downcoef("d", codes - float(codes[0]), quick, "zero", level.level)
        ticks = range(2**level.level - 1, len(codes), 2**level.level)
        fixed = [coefficient(codes[None], 0, tick, 1, np.array([level.taps]), 0, len(level.taps)) for tick in ticks]
        error = abs(np.array(fixed) / 2**detector.tap_bits - exact[: len(fixed)]).max()
        assert error <= len(level.taps) / 2**detector.tap_bits * 2**bits / 2
        assert sum(level.taps) == 0
