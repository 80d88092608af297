"""The designer finds a good design, keeps to the budget, and tells the truth about it."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.signal import resample_poly

from bench.robustness import losses_db
from dualrate import info, read_capture
from dualrate.support.errors import DualrateError
from dualrate_gen.adc import to_codes
from dualrate_gen.boards import load_board
from dualrate_gen.designer import design
from dualrate_gen.designer.noise import sigma_codes
from dualrate_gen.designer.search.switched import START, SwitchedTuner
from dualrate_gen.model import select
from dualrate_gen.planning import quantise
from dualrate_gen.recordings import Recording, read_recording
from dualrate_gen.resources.checks import check_fit
from dualrate_gen.simulation import simulate
from support import designs

pytestmark = pytest.mark.filterwarnings("ignore::dualrate.support.errors.DualrateWarning")
CODES = {"range": (0, 4095), "compare": False}


def kept(found, recording):
    return len(select(quantise(found), to_codes(found, recording)).ticks)


def test_switching_pays_on_bursts(switched):
    assert switched.design.switches and len(switched.design.strides) == 2
    assert switched.gain_db > 6 and switched.unseen.gain_db > 3
    assert switched.verdict.startswith("Switching pays")


def test_lookback_beats_switching_and_each_mode_says_so(switched, lookback):
    strides = lookback.design.strides
    assert len(strides) <= 7 and all(slower == 2 * faster for slower, faster in pairwise(strides))
    assert lookback.score.snr_db > switched.score.snr_db + 10
    assert switched.other_mode.snr_db == pytest.approx(lookback.score.snr_db, abs=2)
    assert lookback.other_mode.snr_db < lookback.score.snr_db - 10


@pytest.mark.parametrize("mode", ["switched", "lookback"])
def test_the_design_fits_its_board_and_keeps_to_the_budget_without_its_allowance(mode, bursts, request):
    findings = request.getfixturevalue(mode)
    check_fit(quantise(findings.design))
    assert findings.design.allowance == 300
    assert findings.score.samples <= 3000 and kept(findings.design, bursts) <= 3000


@pytest.mark.parametrize("mode", ["switched", "lookback"])
def test_the_baselines_get_our_sample_count(mode, request):
    findings = request.getfixturevalue(mode)
    assert findings.constant.samples == findings.score.samples
    assert 0.8 * findings.score.samples < findings.amplitude.samples <= findings.score.samples
    assert findings.unseen.constant.samples == findings.unseen.score.samples


def test_the_amplitude_trigger_is_a_real_rival(switched):
    assert switched.amplitude.snr_db > switched.constant.snr_db + 6


@pytest.mark.parametrize("mode", ["switched", "lookback"])
def test_the_stated_error_and_bytes_are_what_simulate_and_reconstruct_give(mode, bursts, tmp_path):
    findings = design(bursts, 0.25, mode=mode, **CODES)
    simulate(findings.design, bursts, tmp_path / "run.dr")
    error = np.sqrt(np.mean((read_capture(tmp_path / "run.dr").estimate - bursts.values) ** 2))
    assert findings.score.error_codes == pytest.approx(error, rel=0.01)
    assert findings.costs.bytes_per_second * bursts.seconds == pytest.approx(
        info(tmp_path / "run.dr")["bytes"], rel=0.06
    )


@pytest.mark.parametrize("mode", ["switched", "lookback"])
def test_a_steady_signal_gets_the_constant_rate_although_a_rule_could_copy_more_of_its_noise(mode, hum):
    findings = design(hum, 0.25, mode=mode, **CODES)
    assert (findings.design.mode, findings.design.strides) == (mode, (4,))
    assert "does not pay" in findings.verdict


def test_an_even_rate_between_two_strides_is_recommended_where_it_wins():
    # Stride 3 aliases this band, and an even 0.45 does not.
    spectrum = np.fft.rfft(np.random.default_rng(0).normal(size=8000))
    spectrum[1500:] = 0
    findings = design(Recording(np.fft.irfft(spectrum), 1000), 0.45, compare=False)
    assert findings.even.snr_db > findings.score.snr_db + 3
    assert "--resample 450 --budget 1" in findings.verdict


def test_the_same_input_gives_the_same_design_with_or_without_the_comparisons(switched, bursts):
    assert design(bursts, 0.25, board="pico", **CODES).design == switched.design


def test_the_design_steers_clear_of_the_limit_on_a_much_noisier_day(switched):
    codes = designs.bursts(60_000, every=1500, length=120, noise=20.0, seed=1)
    fixed = switched.design.replace(steering=0, adaptation=0)
    steered, unsteered = (select(quantise(each), codes).limited.mean() for each in (switched.design, fixed))
    assert steered < unsteered / 2


def test_a_rule_adapts_unless_the_threshold_was_asked_to_stay(switched, lookback, bursts):
    assert switched.design.adaptation == lookback.design.adaptation == 1
    assert design(bursts, 0.25, stride=8, steering=0, **CODES).design.adaptation == 0


def test_an_early_burst_gets_a_threshold_far_above_the_one_that_would_spend_the_budget():
    tick, random = np.arange(20_000), np.random.default_rng(0)
    burst = (tick > 500) * (tick < 3500) * (900 * np.sin(0.3 * tick) + random.normal(0, 60, len(tick)))
    recording = Recording(2048 + burst + random.normal(0, 1, len(tick)), 10_000)
    rule = {"mode": "lookback", "strides": (64, 32, 16, 8, 4, 2, 1), "steering": 0, "wavelet": "sym8", "crest": 2}
    found, low = (design(recording, 0.1, **rule, **c, **CODES) for c in ({}, {"c": 4}))
    assert found.design.c > 20 and found.score.snr_db > low.score.snr_db + 3


def test_lookback_gives_way_to_a_plain_rate_for_a_tone_at_the_filters_edge():
    tone = 2048 + 1500 * np.sin(2 * np.pi * np.arange(8000) / 20) + np.random.default_rng(0).normal(0, 3, 8000)
    findings = design(Recording(tone, 1000), 1 / 8, mode="lookback", **CODES)
    assert (findings.design.mode, findings.design.strides) == ("switched", (8,)) and findings.score.snr_db > 30
    assert findings.verdict.startswith("Lookback does not pay on this recording, so the design is a constant rate")


def test_cross_validation_passes_over_a_finalist_that_was_only_lucky():
    # Each burst starts on a tick of stride 16 and is 0 on every odd tick. Seen a tick late, that stride is blind to it.
    age, random = np.arange(12_800) % 640, np.random.default_rng(0)
    values = 2048 + random.normal(0, 1, len(age)) + (age < 30) * (age % 2 == 0) * 900 * np.cos(np.pi * age / 16)
    tuner = SwitchedTuner(design(Recording(values, 10_000), 0.25, rates=1, **CODES).task, lambda: None)
    lucky, sound = (tuner.attempt({**START, "hold": 4, "strides": (stride, 1)}) for stride in (16, 7))
    assert tuner.exact_rank_db(lucky) < tuner.exact_rank_db(sound)
    assert tuner.validated([lucky, sound]).plan.design.strides == (7, 1)


def test_more_rates_are_used_where_they_win():
    random, phase = np.random.default_rng(0), np.arange(12_000) % 3000
    # Quiet, then a band that needs one sample in three, then a short burst that needs them all.
    band = resample_poly(random.normal(0, 100, 3000), 4, 1)
    signal = band * ((phase > 1000) & (phase < 2400)) + random.normal(0, np.where(phase > 2900, 900, 1))
    two, more = (design(Recording(signal, 1000), 0.25, rates=rates, compare=False) for rates in (2, 4))
    assert len(two.design.strides) <= 2 < len(more.design.strides) <= 4
    assert more.score.snr_db > two.score.snr_db


@pytest.mark.parametrize("mode", ["switched", "lookback"])
def test_snr_finds_a_budget_that_reaches_it_and_half_of_which_does_not(mode, bursts):
    findings = design(bursts, snr_db=18, mode=mode, **CODES)
    assert findings.score.snr_db >= 18
    assert design(bursts, findings.design.budget / 2, mode=mode, **CODES).score.snr_db < 18


def test_each_of_several_recordings_keeps_to_the_budget(bursts):
    busy = Recording(designs.bursts(4000, every=500, length=100, seed=2), 10_000)
    found = design([bursts, busy], "2kHz", **CODES).design
    assert found.budget == 0.2
    assert kept(found, bursts) <= 2400 and kept(found, busy) <= 800


def test_fixed_settings_are_kept_even_where_a_rule_does_not_pay(hum):
    fixed = {"p_hz": 100, "q1": 4, "q2": 5, "pi1_hz": 200, "pi2_hz": 300, "c": 2, "sigma": 20, "wavelet": "db5"}
    fixed |= {"hold_ticks": 150, "allowance": 77, "steering": 0}
    findings = design(hum, 0.25, stride=6, **fixed, **CODES)
    assert {name: getattr(findings.design, name) for name in fixed} == fixed
    assert findings.design.strides == (6, 1)
    assert "because you fixed" in findings.verdict


def test_max_delay_shortens_the_transform_and_the_frames(bursts, lookback):
    findings = design(bursts, 0.25, mode="lookback", rates=7, max_delay_s=0.006, **CODES)
    assert findings.costs.delay_s <= 0.006 < lookback.costs.delay_s - lookback.costs.frame_age_s
    assert findings.gain_db > 10


def test_a_fast_board_gets_a_design_that_it_can_run(bursts):
    found = design(Recording(bursts.values, 250_000), 0.25, board="pico", mode="lookback", rates=7, **CODES).design
    assert found.strides[-1] == 1
    assert quantise(found).cpu_load(load_board("pico")) < 1


def test_sigma_is_the_noise_even_if_events_fill_half_of_the_recording():
    assert sigma_codes([designs.bursts(40_000, every=4000, length=2000, noise=5.0)]) == pytest.approx(5, rel=0.1)


def test_the_boards_noise_is_allowed_for_unless_the_adc_is_ideal(bursts):
    real, ideal = (design(bursts, 1, board="pico", adc_noise_codes=noise, **CODES).design for noise in (None, 0))
    adc = load_board("pico").adc
    assert ideal.sigma == pytest.approx(2, rel=0.1)
    assert real.sigma == pytest.approx(np.hypot(2, adc.noise_codes), rel=0.1)
    assert (real.least_threshold_codes, ideal.least_threshold_codes) == (adc.least_threshold_codes, 0)


def test_a_loggers_capture_is_a_recording_that_keeps_its_codes(bursts, tmp_path):
    logger = design(rate_hz=10_000, board="pico", range=(0, 8190), unit="mV").design
    assert logger.strides == (1,)
    simulate(logger, Recording(2 * bursts.values, 10_000), tmp_path / "run.dr")
    findings = design(read_recording(tmp_path / "run.dr"), 0.25, board="pico", compare=False)
    assert (findings.design.range, findings.design.unit) == ((0, 8190), "mV")
    assert findings.design.sigma == pytest.approx(4, rel=0.1)
    assert not any("--range" in warning for warning in findings.warnings)


def test_a_long_name_with_control_characters_is_cut_to_fit(bursts):
    found = design(Recording(bursts.values, 100, name="pump\x1b" + "é" * 40), 1).design
    assert found.name == "pump " + "é" * 13


def test_progress_only_moves_forward(hum):
    shares = []
    design(hum, 0.25, progress=lambda stage, share: shares.append(share))
    assert shares == sorted(shares) and shares[0] == 0 and 0.9 < shares[-1] <= 1


@pytest.mark.parametrize("mode", ["switched", "lookback"])
def test_max_cycles_gives_a_cheaper_design_or_says_what_would_do(bursts, mode):
    fast = Recording(bursts.values, 100_000)

    def cycles(**limit):
        return design(fast, 0.25, board="pico", mode=mode, rates=3, **CODES, **limit).costs.cpu_load * 1250

    free = cycles()
    assert cycles(max_cycles=0.9 * free) <= 0.9 * free
    with pytest.raises(DualrateError, match=r"--max-cycles is 20; raise it to \d+"):
        cycles(max_cycles=20)
    with pytest.raises(DualrateError, match="add --board"):
        design(fast, 0.25, max_cycles=500, **CODES)


def test_the_chosen_boards_own_cpu_is_the_limit_and_no_others():
    """Only a long wavelet separates this tone from the band above it, and at this rate even a Pico has time for one."""
    tone = Recording(2048 + 1500 * np.sin(0.21 * np.pi * np.arange(8000)), 1000)
    found = design(tone, 0.5, board="pico", mode="lookback", stride=2, rates=1, **CODES).design
    assert found.wavelet == "sym10"


@pytest.mark.parametrize(
    "aim", [{"budget": 0.25}, {"budget": 0.25, "mode": "lookback", "rates": 7}, {"bitrate": 20_000}], ids=str
)
def test_a_design_loses_little_on_a_signal_eight_times_louder_or_quieter(aim):
    tick, random = np.arange(32_000), np.random.default_rng(0)
    swelling = random.normal(0, 30 * 6 ** np.sin(2 * np.pi * tick / 2000))
    losses = losses_db(Recording(swelling, 10_000), aim)
    assert max(losses.values()) < 1.5, losses


@pytest.mark.parametrize("aim", [{"budget": 0.25, "mode": "lookback"}, {"bitrate": 10_000}], ids=str)
def test_the_unbalanced_haar_wavelet_is_refused_for_a_filter_bank(aim, bursts):
    with pytest.raises(DualrateError, match="needs the switched mode"):
        design(bursts, **aim, wavelet="unbalanced-haar", **CODES)
    with pytest.raises(DualrateError, match="needs the switched mode"):
        designs.lookback(wavelet="unbalanced-haar")
