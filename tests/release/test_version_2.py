"""Files of version 2 of each format open, whole, and give the same values. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest

import dualrate
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs

DATA = Path(__file__).with_name("data") / "version_2"
NAMES = ["bitrate", "max_error", "switched", "channels", "channels_lookback", "channels_bitrate", "uart", "flash"]


def stream_of(name):
    design = dualrate.load_design(DATA / f"{name}.toml")
    return run_model(quantise(design), designs.bursts(1000 if design.channels else 3000, channels=design.channel_count))


@pytest.mark.parametrize("name", NAMES)
def test_the_design_file_gives_the_same_stream(name):
    assert "\nversion = 2\n" in (DATA / f"{name}.toml").read_text(encoding="utf-8")
    assert stream_of(name) in (DATA / f"{name}.dr").read_bytes()


@pytest.mark.parametrize("name", NAMES)
def test_the_stored_samples_come_back(name):
    capture = dualrate.read_capture(DATA / f"{name}.dr", estimator="fill")
    assert capture.description.version == 2
    assert np.allclose(capture.codes, np.load(DATA / f"{name}.npy"), atol=1e-3)
