"""Files of version 1 of each format open, whole, and give the same values. Never regenerate them."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import dualrate
from dualrate.format import commands
from dualrate.stream import indexing
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from engine.test_model_equals_c import random_design
from support import designs

DATA = Path(__file__).with_name("data") / "version_1"
CODES = np.loadtxt(DATA / "codes.txt", dtype=np.int64)
MODES = ["switched", "lookback"]


def expected(mode):
    return json.loads((DATA / f"{mode}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("mode", MODES)
def test_the_design_file_gives_the_same_settings_and_the_same_stream(mode):
    design, settings = dualrate.load_design(DATA / f"{mode}.toml"), expected(mode)["settings"]
    assert design.model_dump(mode="json", include=set(settings)) == settings
    assert run_model(quantise(design), CODES) == (DATA / f"{mode}.bin").read_bytes()


@pytest.mark.parametrize("suffix", [".dr", ".bin"], ids=["capture", "raw stream"])
@pytest.mark.parametrize("mode", MODES)
def test_the_stored_samples_come_back(mode, suffix):
    wanted, path = expected(mode), DATA / f"{mode}{suffix}"
    capture, info = dualrate.read_capture(path, estimator="fill"), dualrate.info(path)
    assert capture.ticks.tolist() == wanted["ticks"]
    assert capture.values == pytest.approx(wanted["values"], abs=1e-6)
    assert {key: info[key] for key in wanted["info"]} == wanted["info"]
    assert (capture.rate_hz, capture.description.unit, len(capture.estimate)) == (10_000, "m/s²", len(CODES))


def test_the_stored_values_are_the_signal():
    signal = -16 + CODES * 32 / 4095
    switched, lookback = (expected(mode) for mode in MODES)
    assert switched["values"] == pytest.approx(signal[switched["ticks"]], abs=1e-6)
    assert lookback["values"] == pytest.approx(signal[lookback["ticks"]], abs=0.1)


@pytest.mark.parametrize("mode", MODES)
def test_the_capture_keeps_its_wall_clock_start(mode):
    assert dualrate.info(DATA / f"{mode}.dr")["segment_list"][0]["started"] == expected(mode)["started"]


def test_a_board_that_is_already_flashed_gets_the_commands_that_it_knows():
    sent = [commands.describe(), commands.restart(300, 7, True, 5), commands.flush(), commands.test_codes([1, 4095])]
    assert [command.hex() for command in sent] == (DATA / "commands.txt").read_text(encoding="utf-8").split()


def test_seeded_designs_give_the_frames_that_the_first_release_gave():
    """Each line is the SHA-256 of a design's header, data and end frames. Status frames may change."""
    for seed, digest in enumerate((DATA / "streams.txt").read_text(encoding="utf-8").split()):
        design = random_design(seed, one_channel=True)
        codes = designs.bursts(20_011, every=1900, length=250, bits=design.adc_bits, seed=seed)
        frames = [frame for frame in run_model(quantise(design), codes).split(b"\0") if frame[1:2] != b"\x02"]
        assert hashlib.sha256(b"".join(frames)).hexdigest() == digest, seed


@pytest.mark.filterwarnings("ignore::dualrate.DualrateWarning")
def test_a_stored_series_comes_back_with_its_times_and_its_index_notes_serve(monkeypatch):
    """Of a 20 Hz logger whose clock was 0.1% slow, split every 40 s. One frame was lost."""
    files, used, skip = sorted(DATA.with_name("series").iterdir()), [], indexing._skip
    monkeypatch.setattr(indexing, "_skip", lambda *arguments: used.append(skip(*arguments)) or used[-1])
    capture = dualrate.read_capture(files, estimator=None)
    assert (capture.gaps, used) == ([(760, 780)], [True] * 5)
    assert capture.codes.tolist() == [*CODES[:760], *CODES[780:]]
    assert capture.times_utc[[0, -1]].astype(str).tolist() == [
        "2025-06-15T15:06:40.000000",
        "2025-06-15T15:08:20.049950",
    ]
    assert dualrate.read_capture(files[1], estimator=None).codes.tolist() == CODES[800:1600].tolist()
