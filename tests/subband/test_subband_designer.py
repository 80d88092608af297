"""Designing for a bit rate or an error bound."""

import re
import subprocess

import numpy as np
import pytest

from bench.sizes import COMPILER
from dualrate import DualrateError, load_design, save_design
from dualrate_gen import Recording, design, emit, write_report
from dualrate_gen.designer.aims import parse_bitrate
from dualrate_gen.model import run_model, select
from dualrate_gen.planning import quantise
from support import designs, subband

pytestmark = pytest.mark.filterwarnings("ignore::dualrate.DualrateWarning")
TICKS, RATE_HZ = 40_000, 10_000
CODES = designs.bursts(TICKS, every=2000, length=300)
TONE = np.rint(2048 + 1500 * np.sin(0.9 * np.arange(TICKS)) + np.random.default_rng(0).normal(0, 3, TICKS))


def designed(codes=CODES, rate_hz=RATE_HZ, **options):
    return design(Recording(codes.astype(float), rate_hz), **{"range": (0, 4095), "compare": False} | options)


@pytest.mark.parametrize(
    "text, bitrate",
    [
        ("2000", 2000),
        (2e3, 2000),
        ("2k", 2000),
        ("2kbit/s", 2000),
        ("2 kbps", 2000),
        ("250B/s", 2000),
        ("10.8MB/day", 1000),
    ],
)
def test_a_bit_rate_is_read_in_any_usual_unit(text, bitrate):
    assert parse_bitrate(text) == pytest.approx(bitrate)


@pytest.mark.parametrize("board", ["native", "pico"])
def test_the_recording_uses_its_bit_rate_and_no_more(board, tmp_path):
    findings = designed(bitrate="15k", board=board, frame_bytes=244)
    save_design(findings.design, tmp_path / "design.toml")
    assert load_design(tmp_path / "design.toml") == findings.design
    assert len(run_model(quantise(findings.design), CODES)) <= 7500
    assert findings.point.bytes_per_second > 0.9 * 15_000 / 8
    assert findings.design.allowance_bytes == 750


def test_the_verdict_and_the_report_compare_with_flac(tmp_path):
    findings = designed(TONE, bitrate=10_000, compare=True)
    for words in ("B/s", "a day", "RMS error", "largest difference", "FLAC needs", "sent within", "joins late"):
        assert words in findings.verdict
    assert findings.point.flac.bytes_per_tick > 1.1 / 8
    snrs = [point.snr_db for point in findings.curve]
    assert len(snrs) == 4 and snrs == sorted(snrs)
    write_report(findings, tmp_path / "report.html")
    assert "Error against bit rate" in (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "(this design)" in str(findings)


def test_the_verdict_says_when_flac_wins():
    assert "FLAC wins" in designed(TONE[:8000], max_error=0, frame_bytes=48, compare=True).verdict


def test_a_budget_of_samples_says_what_a_bit_rate_would_give():
    findings = designed(CODES[:12_000], budget=0.25, compare=True)
    assert "--bitrate" in findings.verdict and findings.same_bytes.snr_db > findings.score.snr_db


def test_an_error_bound_holds_and_a_predictor_pays():
    findings = designed(TONE, max_error=2.5)
    assert findings.point.peak_error_codes == 2 and findings.point.bytes_per_second < 2.5 * RATE_HZ / 8


def test_the_minimum_bit_rate_for_an_snr():
    findings = designed(bitrate="auto", snr_db=30)
    assert findings.score.snr_db >= 30 > designed(bitrate=0.92 * findings.design.bitrate).score.snr_db


def test_a_budget_and_a_bit_rate_both_hold():
    findings = designed(budget=0.25, bitrate=8000, board="pico")
    assert "Between conversions" in findings.verdict
    made = findings.design
    plan, codes = quantise(made), subband.hostile(made, ticks=6000)
    assert made.switches and len(run_model(plan, CODES)) <= 4000
    assert len(select(plan, codes).ticks) <= 0.25 * len(codes) + made.allowance
    assert len(run_model(plan, codes)) <= len(codes) / 10 + made.allowance_bytes


def test_frame_bytes_alone_sends_each_sample_whole():
    made = designed(CODES[:12_000], budget=0.25, frame_bytes=48).design
    assert made.max_error == 0 and max(map(len, run_model(quantise(made), CODES).split(b"\0"))) < 48


def test_with_no_recording_the_design_finds_its_own_step():
    plan = quantise(design(rate_hz=RATE_HZ, bitrate=20_000, board="pico").design)
    for height in (30, 1500):
        codes = np.rint(2048 + height * np.sin(np.cumsum(np.linspace(0.01, 0.1, 300_000)))).astype(int)
        decoded = np.concatenate([piece.filled for piece in subband.decode(run_model(plan, codes))[1]])
        assert np.std(decoded[150_000 : len(codes)] - codes[150_000:]) < 1


def test_the_limits_on_cycles_and_delay_shape_the_tree():
    free, cheap = (designed(TONE, bitrate=5000, board="pico", **limit) for limit in ({}, {"max_cycles": 520}))
    assert cheap.costs.cycles_per_tick <= 520 < free.costs.cycles_per_tick
    assert designed(TONE, bitrate=20_000, max_delay_s=0.05).costs.delay_s <= 0.05


def test_a_useful_design_fits_4_kb_of_ram_and_10_kb_of_flash(tmp_path):
    codes = np.rint(np.convolve(CODES, np.ones(6) / 6, "valid"))
    small, free = (designed(codes, bitrate=10_000, board="library", **limit) for limit in ({"max_ram_bytes": 4000}, {}))
    assert small.design.band_levels and small.score.snr_db > free.score.snr_db - 1.5
    emit(small.design, tmp_path)
    (tmp_path / "engine.c").write_text('#include "dr.h"\ndr_engine engine;\n', encoding="utf-8")
    sources = list((tmp_path / "src").glob("*.c"))
    subprocess.run(
        [COMPILER, "-mcpu=cortex-m0plus", "-mthumb", "-Os", "-Isrc", "-c", "engine.c", *sources],
        cwd=tmp_path,
        check=True,
    )
    sizes = subprocess.run(
        ["arm-none-eabi-size", "-t", *tmp_path.glob("*.o")], capture_output=True, text=True, check=True
    )
    text, data, bss = map(int, sizes.stdout.splitlines()[-1].split()[:3])
    assert text + data <= 10_000 and data + bss <= 4000, (text, data, bss)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"bitrate": 1000, "max_error": 1}, "give --bitrate or --max-error"),
        ({"bitrate": "auto"}, "go together"),
        ({"bitrate": 1000, "snr_db": 20}, "go together"),
        ({"bitrate": 1000, "budget": 0.25, "mode": "lookback"}, "use --mode switched"),
        ({"bitrate": 9000, "stride": 4}, "--stride needs --budget"),
        ({"bitrate": "fast"}, "not a bit rate"),
        ({"bitrate": 0}, "not a bit rate"),
        ({"bitrate": 1000, "budget": 0}, "cannot be met"),
        ({"max_error": -1}, "out of range"),
        ({"max_error": 3000}, "lower it to"),
        ({"bitrate": 9000, "frame_bytes": 47}, "48"),
        ({"bitrate": 9000, "max_ram_bytes": 1000}, "raise it to"),
        ({"bitrate": "auto", "snr_db": 200, "board": "pico"}, "the nearest request is --snr"),
        ({"budget": 0.25, "mode": "lookback", "frame_bytes": 100}, "needs --bitrate"),
        ({"budget": 0.25, "allowance_bytes": 500}, "applies only to a design with bitrate"),
        ({"bitrate": "9M", "board": "pico"}, "--bitrate 5120000"),
    ],
)
def test_a_request_that_cannot_work_names_the_way_out(options, words):
    with pytest.raises(DualrateError, match=words):
        designed(CODES[:8000], **options)


@pytest.mark.parametrize("options", [{"bitrate": 20}, {"bitrate": 900, "max_delay_s": 0.1}])
def test_the_nearest_bit_rate_works(options):
    with pytest.raises(DualrateError, match="nearest") as refusal:
        designed(**options)
    nearest = float(re.search(r"--bitrate ([\d.e+]+\d)", str(refusal.value))[1])
    assert designed(**options | {"bitrate": nearest}).design.bitrate == nearest < 10_000


def test_the_nearest_error_bound_fits_the_link():
    options = {"codes": designs.full_scale_noise(TICKS), "board": "nucleo_f401re", "baud": 115_200}
    with pytest.raises(DualrateError, match="--baud 230400"):
        designed(**options, max_error=0)
    options |= {"baud": 2_000_000, "rate_hz": 160_000}
    with pytest.raises(DualrateError, match="too much for the link") as refusal:
        designed(**options, max_error=0)
    assert designed(**options, max_error=float(re.search(r"--max-error ([\d.]+\d)", str(refusal.value))[1])).point


def test_the_verdict_owns_up_to_the_adcs_noise_and_to_a_bound_below_one_code():
    recording, settings = Recording(16.0 * designs.bursts(2000), 1000), {"board": "pico", "range": (0, 16 * 4095)}
    noisy, ideal = (
        " ".join(str(design(recording, max_error=0.002, adc_noise_codes=noise, compare=False, **settings)).split())
        for noise in (None, 0)
    )
    assert "ADC's own noise, taken as 32 RMS" in noisy and "ADC's own noise" not in ideal
    assert "less than one code, 16, so every code is sent exactly" in ideal
