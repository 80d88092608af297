"""The host's tools on a stream of version 2, whole, joined late and crafted."""

import subprocess
import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import dualrate
from dualrate import DualrateError, DualrateWarning
from dualrate.codecs import make_decoder
from dualrate.format.decoder import FrameDecoder
from dualrate.format.description import Description
from dualrate.format.envelope import BodyReader, Kind, MalformedError, decimals, varints
from dualrate.format.frames import Data
from dualrate.format.subband import MAX_FRAME_TICKS
from dualrate.plotting.live import Tail, Window
from dualrate.stream.capture_file import write_capture
from dualrate_gen import read_recording
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs, subband

pytestmark = pytest.mark.filterwarnings("ignore:.*clips")
DATA = Path(__file__).parents[1] / "release/data/version_2"


def saved(path, design, codes):
    write_capture(path, run_model(quantise(design), codes))
    return path


@pytest.mark.parametrize("strides", [(1,), (8, 1)])
@pytest.mark.parametrize("bound", [0, 0.031])
def test_the_default_reconstruction_keeps_the_bound(bound, strides, tmp_path):
    design = designs.bounded(range=(-5, 5), sigma=0.1, max_error=bound, strides=strides, predictors=())
    codes = subband.hostile(design)
    dualrate.reconstruct(saved(tmp_path / "run.dr", design, codes), tmp_path / "out.npy")
    ticks = dualrate.read_capture(tmp_path / "run.dr").ticks
    assert np.abs(np.load(tmp_path / "out.npy") - (-5 + codes * design.code_step))[ticks].max() <= bound + 1e-9


def test_export_gives_every_tick_with_the_rate_of_the_finest_band_sent(tmp_path):
    codes = np.rint(2048 + 300 * np.sin(np.arange(6000) / 300)).astype(int)
    codes[3000:3200] += np.resize([200, -200], 200)
    dualrate.export(saved(tmp_path / "run.dr", designs.coded(), codes), tmp_path / "run.csv")
    ticks, _, _, values, rates_hz = np.loadtxt(tmp_path / "run.csv", delimiter=",", skiprows=1).T
    assert ticks.tolist() == list(range(6000)) and np.std(values - codes) < 8
    assert set(rates_hz[3004:3196]) == {10_000}
    assert set(rates_hz[500:2800]) == set(rates_hz[3400:5800]) == {10_000 / 16}


def test_an_excerpt_equals_that_part_of_the_whole(tmp_path):
    path = saved(tmp_path / "run.dr", designs.coded(frame_bytes=60), designs.bursts(300_000))
    whole = dualrate.read_capture(path).estimate
    for first, end in ((0, 30), (1, 700), (131_000, 133_333), (299_990, 300_000)):
        part = dualrate.read_capture(path, start_s=first / 1e4, end_s=end / 1e4)
        assert np.allclose(part.estimate, whole[first:end], atol=1e-6) and not part.gaps


def test_a_late_listener_decodes_what_came_before_the_next_header(tmp_path):
    design, codes = designs.coded(frame_bytes=48, header_interval_s=1), designs.bursts(40_000)
    stream = run_model(quantise(design), codes)
    (tmp_path / "late.dr").write_bytes(stream[stream.index(0, len(stream) // 3) :])
    late, whole = (
        dualrate.read_capture(path) for path in (tmp_path / "late.dr", saved(tmp_path / "run.dr", design, codes))
    )
    assert 10_000 < late.first_tick < 16_000 and not late.gaps
    assert np.allclose(late.estimate, whole.estimate[late.first_tick :])


def test_info_and_the_plot_show_the_bit_rate_and_the_step(tmp_path):
    path = saved(tmp_path / "run.dr", designs.coded(), designs.bursts(50_000, noise=30))
    assert dualrate.info(path)["segment_list"][0]["bitrate"] == pytest.approx(20_000, rel=0.1)
    lines = {
        line.get_label(): line.get_ydata()
        for axes in dualrate.plot(path, tmp_path / "run.png").axes
        for line in axes.lines
    }
    assert np.mean(lines["bit rate"]) == pytest.approx(20_000, rel=0.15) and 20 < np.median(lines["step"]) < 200


def test_held_frames_are_never_silent(tmp_path):
    design = designs.coded(bitrate=1500, step=0.5, allowance_bytes=None, low_credit_bytes=1)
    path = saved(tmp_path / "run.dr", design, designs.full_scale_noise(20_000))
    assert dualrate.info(path)["segment_list"][0]["held_ticks"] > 0
    with pytest.warns(DualrateWarning, match="the credit ran out"):
        assert np.isfinite(dualrate.read_capture(path).estimate).all()


@pytest.mark.parametrize("seed", range(10))
def test_crafted_frames_give_values_in_range_or_a_gap(seed):
    design, random = subband.random_design(seed), np.random.default_rng(seed)
    plan = quantise(design)
    framer, decoded = plan.framer(), 0
    real = subband.decode(run_model(plan, subband.hostile(design)))[0]
    for trial in range(150):
        body = bytearray(real[trial % len(real)].body)
        if trial % 3:
            body[random.integers(len(body))] ^= 1 << random.integers(8)
        else:
            body[6:] = random.bytes(random.integers(40))
        stream = framer.header + framer._frame(random.integers(4, 7), bytes(body))
        frames = [frame for frame in FrameDecoder().push(stream) if isinstance(frame, Data)]
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DualrateWarning)
            for piece in make_decoder(plan.description, 0).decode(frames):
                assert ((piece.codes >= 0) & (piece.codes <= design.code_max)).all()
        decoded += len(frames)
    assert decoded > 50


def test_a_crafted_frame_cannot_claim_unbounded_ticks():
    plan = quantise(designs.coded())
    framer = plan.framer()

    def claiming(ticks):
        frames = FrameDecoder().push(
            framer.header + framer.data(Kind.HELD_DATA, 0, 0, varints(4 * ticks + 1) + bytes(6))
        )
        return frames[1:]

    assert claiming(MAX_FRAME_TICKS + 1) == claiming(2**50) == []
    list(make_decoder(plan.description, 0).decode(claiming(1000)))
    tracemalloc.start()
    (piece,) = make_decoder(plan.description, 0).decode(claiming(MAX_FRAME_TICKS))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert piece.end_tick > MAX_FRAME_TICKS - 1000 and peak < 100e6


def test_a_crafted_header_is_refused_or_can_be_decoded_under():
    plan, random, accepted = quantise(designs.coded()), np.random.default_rng(0), 0
    frames = subband.decode(run_model(plan, designs.bursts(600)))[0]
    for _ in range(1500):
        encoded = bytearray(plan.description.to_bytes())
        encoded[random.integers(len(encoded))] = random.integers(256)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DualrateWarning)
            try:
                list(make_decoder(Description.from_bytes(bytes(encoded), 2), 0).decode(frames))
                accepted += 1
            except (MalformedError, DualrateError):
                pass
    assert 100 < accepted < 1400


@pytest.mark.parametrize("number", [0.0, 1.0, -2.5, 360.00023, 0.1 + 0.2, 1e-300, -1.7976931348623157e308, 5e-324])
def test_a_decimal_is_exact(number):
    assert BodyReader(decimals(number)).decimal() == number


def test_the_first_release_says_upgrade(tmp_path):
    root = Path(__file__).parents[2]
    archive = subprocess.run(["git", "-C", root, "archive", "2310503", "host"], capture_output=True, check=True).stdout
    subprocess.run(["tar", "-x", "-C", tmp_path], input=archive, check=True)
    for call in (f"info({str(DATA / 'bitrate.dr')!r})", f"load_design({str(DATA / 'bitrate.toml')!r})"):
        script = f"import sys; sys.path.insert(0, {str(tmp_path / 'host')!r}); import dualrate; dualrate.{call}"
        done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
        assert "version 2" in done.stderr and "upgrade dualrate" in done.stderr


def test_the_live_window_shows_the_bit_rate_against_its_budget(tmp_path):
    path = saved(tmp_path / "run.dr", designs.coded(), designs.bursts(50_000, noise=30))
    with path.open("rb") as file:
        Window(figure := Figure(), Tail(file), "run.dr").refresh()
    lines = {line.get_label(): line.get_ydata() for axes in figure.axes for line in axes.lines}
    assert np.nanmean(lines["bit rate"]) == pytest.approx(20_000, rel=0.15) and np.nanmax(lines["step"]) > 20
    assert lines["since the start"][-1] == pytest.approx(1, abs=0.1)


def test_a_quantised_capture_is_a_poor_recording_and_says_so(tmp_path):
    with pytest.warns(DualrateWarning, match="quantised to save bytes"):
        assert len(read_recording(saved(tmp_path / "run.dr", designs.coded(), designs.bursts(3000))).values) == 3000
