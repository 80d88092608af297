"""A capture of several channels in each output, read back by another tool."""

import csv
import json
import struct
import subprocess
import tracemalloc
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pytest
import soundfile
from matplotlib.figure import Figure
from scipy.io import wavfile

import dualrate
from dualrate import DualrateError, DualrateWarning
from dualrate.design import Channel
from dualrate.plotting.live import Tail, Window
from support import designs
from support.streams import CODES, SENSORS, frames_of, plan_of, saved, spans_of

pytestmark = pytest.mark.filterwarnings("ignore::dualrate.DualrateWarning")

THREE = designs.bursts(6001, channels=3, height=300)
LOWS, HIGHS = np.array([each.range for each in SENSORS]).T
STEPS = (HIGHS - LOWS) / 4095
# The subband codec's frames are short, so that many end within a tick.
KINDS = {
    "logger": {},
    "switched": {},
    "lookback": {},
    "coded": {"bitrate": 120_000, "step": 0.01, "frame_bytes": 48, "band_levels": (2, 2, 1, 1, 1, 1, 2, 2)},
    "bounded": {"max_error": 0.01, "frame_bytes": 48, "predictors": ()},
}


@cache
def stream(kind="switched"):
    return frames_of(plan_of(kind, channels=SENSORS, **KINDS[kind]), THREE)


def named(*names):
    return tuple(Channel(name=name, range=(0, 4095), sigma=2) for name in names)


def short(channels, codes=None):
    codes = designs.bursts(400, channels=len(channels)) if codes is None else codes
    return frames_of(plan_of("logger", channels=channels), codes)


def sigrok(path, *options):
    """After `-O analog`, sigrok-cli 0.7.2 exits with 1 even for its own files. So only what it prints is judged."""
    return subprocess.run(["sigrok-cli", "-i", path, *options], capture_output=True, encoding="utf-8").stdout


def table(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(line for line in file if not line.startswith("#")))


@pytest.fixture(scope="module")
def gapped(tmp_path_factory):
    """A capture with one gap, and what reading it gives."""
    first = list(spans_of(stream()))[8]
    path = saved(tmp_path_factory.mktemp("gapped"), stream()[:first] + stream()[first + 2 :])
    with pytest.warns(DualrateWarning, match="1 gap"):
        return path, dualrate.read_capture(path)


@pytest.mark.parametrize("kind", KINDS)
def test_each_channel_comes_back_on_its_own_scale_and_can_be_picked(tmp_path, kind):
    path = saved(tmp_path, stream(kind))
    whole = dualrate.read_capture(path)
    assert (whole.labels, whole.units) == (("U", "I", "T"), ("V", "A", "°C"))
    assert whole.codes.shape == (len(whole.ticks), 3)
    np.testing.assert_allclose(whole.values, LOWS + whole.codes * STEPS)
    error_codes = np.median(np.abs((whole.estimate - LOWS) / STEPS - THREE), axis=0)
    assert (error_codes < (0.01 / STEPS if kind == "bounded" else 10)).all()
    dualrate.export(path, tmp_path / "all.csv")
    headings, *rows = table(tmp_path / "all.csv")
    assert headings == ["tick", "time_s", "U", "I", "T", "rate_hz"]
    np.testing.assert_allclose((np.array(rows, float)[:, 2:5] - whole.values) / STEPS, 0, atol=1e-3)
    for index, channel in enumerate((1, "i", "3")):
        one = dualrate.read_capture(path, channel=channel)
        assert (one.labels, one.description.unit) == ((whole.labels[index],), whole.units[index])
        np.testing.assert_array_equal(one.values, whole.values[:, index])
        np.testing.assert_array_equal(one.estimate, whole.estimate[:, index])
    for first in range(3000, 3040, 2):
        part = dualrate.read_capture(path, start_s=first / 1e4, end_s=(first + 17) / 1e4, estimator=None)
        np.testing.assert_allclose(part.codes, whole.codes[(first <= whole.ticks) & (whole.ticks < first + 17)])


def test_each_channel_has_its_own_error_bound_and_step(command, tmp_path):
    path = saved(tmp_path, stream("bounded"))
    assert "at most 0.009768 V in U, 0.00989 A in I, 0 °C in T" in command("info", path).out
    for channel, label, step in ((None, "step (codes)", 163), ("U", "step (V)", 9 * STEPS[0])):
        axes = dualrate.plot(path, tmp_path / "out.svg", channel=channel, end_s=0.1, force=True).axes[-1]
        assert (axes.get_ylabel(), np.nanmax(axes.lines[0].get_ydata())) == (label, pytest.approx(step))
    saved(tmp_path, stream("coded"))
    assert "3 + 2 + 3, of " in command("info", path).out
    saved(tmp_path, frames_of(plan_of("bounded", unit="V"), CODES[:400]))
    assert "for an error of at most 2 V\n" in command("info", path).out


def test_npy_and_csv_are_ticks_by_channels_with_their_gaps(gapped, tmp_path):
    path, capture = gapped
    assert np.argwhere(np.isnan(capture.estimate)).tolist() == [
        [t, n] for t in range(*capture.gaps[0]) for n in range(3)
    ]
    for name in ("out.npy", "out.csv"):
        done = dualrate.reconstruct(path, tmp_path / name)
    assert (done.labels, done.unit, done.scale) == (capture.labels, capture.units, (1, 1, 1))
    np.testing.assert_array_equal(np.load(tmp_path / "out.npy"), capture.estimate)
    read = np.genfromtxt(tmp_path / "out.csv", delimiter=",", names=True)
    assert read.dtype.names == ("tick", "time_s", "U", "I", "T")
    np.testing.assert_allclose(np.column_stack([read[label] for label in "UIT"]), capture.estimate, atol=1e-6)


def test_wav_scales_and_names_each_channel(gapped, command, tmp_path):
    path, capture = gapped
    scales = "1.0 stands for 8 V in U, 1 A in I, 128 °C in T"
    assert scales.removeprefix("1.0") in command("reconstruct", path, "-o", "out.wav").err
    with soundfile.SoundFile(tmp_path / "out.wav") as file:
        assert (file.format, file.samplerate, file.comment) == ("WAVEX", 10_000, f"dualrate: {scales}")
        np.testing.assert_allclose(file.read() * (8, 1, 128), np.nan_to_num(capture.estimate), rtol=1e-6)
    content = (tmp_path / "out.wav").read_bytes()
    assert struct.unpack_from("<I", content, 4) == (len(content) - 8,)
    assert struct.unpack_from("<3I", content, content.rindex(b"cue ") + 8) == (1, 1, capture.gaps[0][0])


@pytest.mark.filterwarnings("ignore::scipy.io.wavfile.WavFileWarning")
@pytest.mark.parametrize("count", [2, 8])
def test_wav_holds_the_fewest_and_the_most_channels(tmp_path, count):
    names = ["<a&b>", *"BCDEFGH"][:count]
    path = saved(tmp_path, short(named(*names)))
    done = dualrate.reconstruct(path, tmp_path / "out.wav", estimator="fill")
    values = wavfile.read(tmp_path / "out.wav")[1] * done.scale
    np.testing.assert_allclose(values, designs.bursts(400, channels=count), atol=1e-3)
    chunk = (tmp_path / "out.wav").read_bytes().rpartition(b"iXML")[2]
    tracks = ElementTree.fromstring(chunk[4 : 4 + int.from_bytes(chunk[:4], "little")])
    assert [name.text for name in tracks.iterfind("TRACK_LIST/TRACK/NAME")] == names


def test_sigrok_reads_every_channel_by_name_over_several_chunks(gapped, tmp_path, monkeypatch):
    monkeypatch.setattr("dualrate.outputs.writers.sigrok._CHUNK_TICKS", 2500)
    path, capture = gapped
    dualrate.reconstruct(path, out := tmp_path / "out.sr")
    lines = [line.partition(": ") for line in sigrok(out, "-O", "analog").splitlines()]
    for name, expected in zip(("U (V)", "I (A)", "T (°C)"), np.nan_to_num(capture.estimate).T, strict=True):
        texts = [text.split() for label, _, text in lines if label == name]
        values = [float(number) * (1e-3 if unit == "mV" else 1) for number, unit, *_ in texts]
        np.testing.assert_allclose(values, expected, atol=0.006)
    lines = sigrok(out, "-O", "bits:width=0").splitlines()
    bits = "".join(line[4:].replace(" ", "") for line in lines if line.startswith("gap:"))
    assert [bit == "1" for bit in bits] == np.isnan(capture.estimate[:, 0]).tolist()


def test_a_picked_channel_is_shaped_as_a_single_one(gapped, command, tmp_path):
    path, capture = gapped
    for words in (("export", "a.csv"), *(("reconstruct", f"b.{suffix}") for suffix in ("csv", "npy", "wav", "sr"))):
        assert command(words[0], path, "-o", words[1], "--channel", "T").status == 0
    headings, *rows = table(tmp_path / "a.csv")
    assert headings == ["tick", "time_s", "code", "value", "rate_hz"]
    assert [int(row[2]) for row in rows] == THREE[capture.ticks, 2].tolist()
    assert table(tmp_path / "b.csv")[0] == ["tick", "time_s", "value"]
    np.testing.assert_array_equal(np.load(tmp_path / "b.npy"), capture.estimate[:, 2])
    with soundfile.SoundFile(tmp_path / "b.wav") as file:
        assert (file.channels, file.comment) == (1, "dualrate: 1.0 stands for 128 °C")
    assert [line for line in sigrok(tmp_path / "b.sr", "--show").splitlines() if ": analog" in line] == [
        "- T (°C): analog"
    ]


@pytest.mark.parametrize("wrong", ["0", "4", "-1", "Az", "", "1,2"])
def test_a_wrong_channel_gets_the_list_and_no_file(gapped, command, tmp_path, wrong):
    for words in (("export", "a.csv"), ("reconstruct", "b.npy"), ("plot", "c.png")):
        done = command(words[0], gapped[0], "-o", words[1], "--channel", wrong)
        assert done.status == 1 and f"has no channel '{wrong}'; --channel takes 1 (U), 2 (I), 3 (T)" in done.err
    assert not list(tmp_path.iterdir())


def test_a_single_channel_can_be_picked_too(tmp_path):
    path = saved(tmp_path, frames_of(plan_of("logger", name="pump"), CODES[:400]))
    for channel in (1, "pump"):
        np.testing.assert_array_equal(dualrate.read_capture(path, channel=channel).codes, CODES[:400])
    with pytest.raises(DualrateError, match=r"--channel takes 1 \(pump\)$"):
        dualrate.read_capture(path, channel=2)


@pytest.mark.parametrize(
    ("names", "headings"),
    [
        (("=1+1", " @x", "-5V", "a;+b"), ["'=1+1", "' @x", "'-5V", "a;'+b"]),
        (('a,"b"', "#2", "nan", r"$\bad{$"), ['a,"b"', "#2", "nan", r"$\bad{$"]),
        (("", "x"), ["ch1", "x"]),
        (("x", "x"), ["x_1", "x_2"]),
        (("tick", "x"), ["tick_1", "x_2"]),
        (("'=x", "=x"), ["'=x_1", "'=x_2"]),
    ],
)
def test_headings_are_text_and_differ(tmp_path, names, headings):
    path = saved(tmp_path, short(named(*names)))
    dualrate.export(path, tmp_path / "a.csv")
    dualrate.reconstruct(path, tmp_path / "b.csv", estimator="fill")
    assert table(tmp_path / "a.csv")[0][2:-1] == table(tmp_path / "b.csv")[0][2:] == headings


def test_segments_with_other_channels_are_never_mixed(command, tmp_path):
    codes = designs.bursts(500, channels=2)
    path = saved(tmp_path, [*short(named("a", "b", "c")), *short(named("b", r"$\a{$"), codes)])
    for picked in ((), ("--channel", 1)):
        assert "one table cannot hold the segments" in command("export", path, "-o", "out.csv", *picked).err
    assert "segment 2 of" in command("export", path, "-o", "out.csv", "--channel", "c").err
    assert command("export", path, "-o", "out.csv", "--channel", "b").status == 0
    expected = [*designs.bursts(400, channels=3)[:, 1], *codes[:, 0]]
    assert [int(row[2]) for row in table(tmp_path / "out.csv")[1:]] == expected
    assert "channels differ, and this one has b, $" in command("reconstruct", path, "-o", "out.npy").err
    assert "900 samples (2,200 over all channels)" in command("info", path).out
    labels = [axes.get_ylabel() for axes in dualrate.plot(path, tmp_path / "out.png").axes]
    assert labels == ["a", "b", "b", r"\$\a{\$", "c", "rate", "rate"]


def test_info_says_when_the_last_channel_is_converted_first(command, tmp_path):
    downward = tuple(Channel(range=(0, 4095), sigma=2, adc_pin=pin) for pin in ("GP28", "GP27", "GP26"))
    plan = plan_of("logger", board="pico", channels=downward)
    text = command("info", saved(tmp_path, frames_of(plan, THREE))).out
    assert "-2 µs from each channel to the next; the last is 4% of a tick before the first" in text


def test_info_lists_the_channels_and_the_skew(command, tmp_path):
    plan = plan_of("logger", board="pico", channels=SENSORS)
    path = saved(tmp_path, frames_of(plan, THREE))
    summary, text = json.loads(command("info", path, "--json").out), command("info", path).out
    (part,) = summary["segment_list"]
    assert (summary["samples"], summary["values"], part["skew_s"]) == (6001, 18_003, pytest.approx(2e-6))
    for listed, channel in zip(part["channels"], SENSORS, strict=True):
        assert (listed["name"], listed["unit"], listed["clipped"]) == (channel.name, channel.unit, False)
        assert (*listed["range"], listed["sigma"]) == pytest.approx((*channel.range, channel.sigma))
    assert "channel 3 T: -40 to 125 °C, noise σ = 0.08 °C" in text
    assert "2 µs from each channel to the next; the last is 4% of a tick" in text
    assert f"{8 * summary['bytes'] / 18_003:.1f} bits a sample" in text


@pytest.mark.parametrize("statuses", [True, False])
def test_clipping_names_its_channel_and_a_dead_one_is_no_error(command, tmp_path, statuses):
    codes = THREE[:1000] * (1, 0, 0) + (0, 0, 1234)
    path = saved(tmp_path, frames_of(plan_of("logger", channels=SENSORS), codes, ended=statuses))
    assert " conversions of I at an end" in command("info", path).out
    for picked, clips in (((), True), (("--channel", "I"), True), (("--channel", "U"), False)):
        done = command("reconstruct", path, "-o", "out.npy", "--force", *picked)
        assert (done.status, " conversions of I in " in done.err, "clips" in done.err) == (0, clips, clips)
    assert np.abs((dualrate.read_capture(path).estimate - LOWS) / STEPS - codes)[:, 1:].max() < 0.01


@pytest.mark.parametrize("dots", [True, False])
def test_the_plot_has_a_panel_for_each_channel_on_one_time_axis(gapped, tmp_path, monkeypatch, dots):
    monkeypatch.setattr("dualrate.plotting.survey.MAX_DOTS", 10_000 if dots else 10)
    path, capture = gapped
    *signals, rate = dualrate.plot(path, tmp_path / "out.svg").axes
    assert [axes.get_ylabel() for axes in (*signals, rate)] == ["U (V)", "I (A)", "T (°C)", "rate"]
    for signal, values, estimate in zip(signals, capture.values.T, capture.estimate.T, strict=True):
        drawn = {each.get_label(): each for each in signal.get_children()}
        samples = drawn["samples"]
        shown = samples.get_ydata() if dots else np.concatenate([each.vertices[:, 1] for each in samples.get_paths()])
        assert (shown.max(), np.nanmax(drawn["estimate, ĝ"].get_ydata())) == (values.max(), np.nanmax(estimate))
        assert "gap" in drawn and signal.get_shared_x_axes().joined(signal, rate)
        assert np.ptp(values) < np.ptp(signal.get_ylim()) < 1.5 * np.ptp(values)


def test_the_live_window_follows_a_change_of_channels(tmp_path):
    path = saved(tmp_path, short(named("a", "b"), THREE[:400, :2] * (1, 0)))
    with path.open("rb") as file, path.open("ab", buffering=0) as capture:
        (window := Window(figure := Figure(), Tail(file), "run.dr")).refresh()
        assert figure.get_suptitle().endswith("400 clipped in b")
        capture.write(b"".join(stream()))
        window.refresh()
    assert [axes.get_ylabel() for axes in figure.axes] == ["U (V)", "I (A)", "T (°C)", "rate", "budget used"]
    assert all(low < np.mean(axes.get_ylim()) < high for axes, low, high in zip(figure.axes, LOWS, HIGHS, strict=False))


def test_memory_does_not_grow_with_the_capture(tmp_path, monkeypatch):
    for name in (
        "stream.unpacking._BATCH_TICKS",
        "outputs.writers.sigrok._CHUNK_TICKS",
        "stream.extents._BLOCK_BYTES",
        "stream.indexing.MAX_STRETCH_BYTES",
    ):
        monkeypatch.setattr(f"dualrate.{name}", 4096)
    plan, peaks = plan_of("logger", channels=SENSORS, frame_age_s=0.1), []
    for ticks in (1000, 50_000, 200_000):  # The first loads the code.
        path = saved(tmp_path, frames_of(plan, np.resize(THREE, (ticks, 3))))
        tracemalloc.start()
        for suffix in ("npy", "wav", "sr"):
            dualrate.reconstruct(path, tmp_path / f"out.{suffix}", estimator="fill", force=True)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 150_000 * 3  # A byte for each further value.
