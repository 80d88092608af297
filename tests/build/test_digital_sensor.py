"""Signed samples: the C calls, the accelerometer example, and the design whose codes are the sensor's counts."""

import re
import subprocess
import warnings
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import dualrate
import dualrate_gen
from dualrate.format.frames import Data, Header, Status
from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate_gen import Recording
from dualrate_gen.cli import app
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs
from support.compiled import SANITIZERS, WARNINGS, as_text
from support.decoded import frames_of, values_of

TICKS = 2000


def counts(channels, bits=16):
    return designs.bursts(TICKS, channels=channels, bits=bits) - 2 ** (bits - 1)


def run_accelerometer(folder, samples):
    """Built by the README's command. Returns the stream and the number of packets."""
    (command,) = re.findall(r"(?m)^cc .*accelerometer$", (folder / "README.md").read_text(encoding="utf-8"))
    subprocess.run(" ".join([command, "-std=c99", *WARNINGS]), shell=True, cwd=folder, check=True)
    done = subprocess.run([folder / "accelerometer"], input=as_text(samples), capture_output=True, check=True)
    return done.stdout, int(done.stderr.split()[0])


def modelled(design, samples, stream):
    """After a power-up the run tag comes from the input's noise, which the model does not follow."""
    run_tag = frames_of(stream, Header)[0].run_tag or 0
    return run_model(quantise(design), samples + 2 ** (design.adc_bits - 1), cause=0, run_tag=run_tag)


@pytest.mark.parametrize(("channels", "bits", "stride"), [(1, 16, 1), (3, 12, 2)])
def test_each_signed_call_offsets_saturates_and_counts_what_clips(channels, bits, stride, tmp_path):
    emit(
        designs.logger("library", channels=channels if channels > 1 else (), adc_bits=bits, strides=(stride,)), tmp_path
    )
    sources = [*tmp_path.glob("src/*.c"), Path(__file__).with_name("signed_samples.c")]
    subprocess.run(["cc", "-std=c99", *WARNINGS, *SANITIZERS, "-Isrc", *sources], cwd=tmp_path, check=True)
    half, samples = 2 ** (bits - 1), counts(channels, bits)
    edges = np.clip([-32768, -half - 1, -half, 1 - half, -1, 0, half - 2, half - 1, half, 32767], -32768, 32767)
    samples.flat[100:110] = edges
    for block in (0, 5, 50):
        done = subprocess.run([tmp_path / "a.out", str(block)], input=as_text(samples), capture_output=True, check=True)
        ticks, codes = values_of(done.stdout)
        status = frames_of(done.stdout, Status)[-1]
        assert np.array_equal(ticks, stride * np.arange(TICKS))
        assert np.array_equal(codes - half, np.clip(samples, -half, half - 1))
        assert (status.clipped, status.missed) == (6, 0)


def test_a_recording_in_g_gives_an_accelerometer_whose_packets_return_its_counts(tmp_path):
    samples = counts(3)
    table = tmp_path / "axes.csv"
    np.savetxt(table, samples / 16384, fmt="%.6f", delimiter=",", header="x (g),y (g),z (g)", comments="")
    options = "--rate 400 --channels all --lsb 1/16384 --max-error 0 --frame-bytes 64"
    done = CliRunner().invoke(app, ["design", str(table), *options.split(), "-o", str(tmp_path / "design.toml")])
    assert done.exit_code == 0, done.output
    design = emit(dualrate.load_design(tmp_path / "design.toml"), tmp_path)
    assert "| z | 0 g | 6.10352e-05 g |" in (tmp_path / "README.md").read_text(encoding="utf-8")

    stream, packets = run_accelerometer(tmp_path, samples)
    assert stream == modelled(design, samples, stream)
    assert packets == stream.count(0) and max(map(len, stream.split(b"\0"))) < 64
    (tmp_path / "stream.bin").write_bytes(stream)
    assert np.array_equal(dualrate_gen.read_recording(tmp_path / "stream.bin", channels="all").values * 16384, samples)


@pytest.mark.parametrize(
    ("design", "note"),
    [
        (designs.switched("library"), "has one channel.*does not limit a frame's length"),
        (designs.coded("library", channels=6, adc_bits=14, frame_bytes=100), "has 6 channels"),
    ],
    ids=["one channel and long frames", "six channels"],
)
def test_the_accelerometer_runs_with_another_design_and_says_what_differs(design, note, tmp_path):
    emit(design, tmp_path)
    assert re.search(note, (tmp_path / "examples/accelerometer/accelerometer.c").read_text(encoding="utf-8"), re.DOTALL)
    samples = counts(design.channel_count, design.adc_bits)
    stream, _ = run_accelerometer(tmp_path, samples)
    assert frames_of(stream, Data) == frames_of(modelled(design, samples, stream), Data)


@pytest.mark.parametrize(
    ("options", "bits", "ranges"),
    [
        ({"lsb": 1}, 16, [(-32768, 32767)]),
        ({"lsb": "0.5", "adc_bits": 12}, 12, [(-1024, 1023.5)]),
        ({"lsb": "1/4, 2", "channels": 2}, 16, [(-8192, 8191.75), (-65536, 65534)]),
    ],
)
def test_lsb_puts_a_sample_of_zero_at_mid_scale(options, bits, ranges):
    design = dualrate_gen.design(rate_hz=400, **options).design
    assert (design.board, design.adc_bits, [each.range for each in design.all_channels]) == ("library", bits, ranges)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({"lsb": bad}, "not the value of a count") for bad in ("0", -1, "1/0", "1/", "nan", "inf", "3.9mg")),
        ({"lsb": "1e305"}, "range"),
        ({"lsb": 1, "range": (0, 1)}, "give only one"),
        ({"lsb": "1,2", "channels": 3}, "2 values for 3 channels"),
        ({"lsb": 1, "adc_bits": 24}, "adc.bits"),
        ({"lsb": 1, "board": "pico"}, "adc.bits"),
    ],
)
def test_a_bad_lsb_is_refused(options, words):
    with pytest.raises(DualrateError, match=words):
        dualrate_gen.design(rate_hz=400, **options)


def test_a_lossless_design_that_would_rescale_counts_says_so():
    recording = Recording(counts(1)[:1000].astype(float), 400)
    with pytest.warns(DualrateWarning, match="will not come back exactly; pass --lsb 1"):
        dualrate_gen.design(recording, max_error=0, compare=False)
    with warnings.catch_warnings(action="error", category=DualrateWarning):
        assert dualrate_gen.design(recording, max_error=0, lsb=1, compare=False).design.code_step == 1
