"""`emit --board library`, used as its README says."""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dualrate.format import commands
from dualrate.format.frames import Data, Header, Status
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs, platformio
from support.compiled import SANITIZERS, WARNINGS, as_text
from support.decoded import frames_of

CODES = designs.bursts(20_000)
DESIGNS = {"pump": designs.switched("library"), "fan": designs.lookback("library")}


def modelled_data(design, codes=CODES, **options):
    return frames_of(run_model(quantise(design), codes, **options), Data)


def run(program, *arguments, codes=CODES):
    return subprocess.run([program, *arguments], input=as_text(codes), capture_output=True, check=True).stdout


@pytest.mark.parametrize(
    ("compiler", "design"),
    [
        ("cc -std=c99", DESIGNS["pump"]),
        ("c++ -x c++ -std=c++11", DESIGNS["fan"]),
        ("c++ -x c++ -std=c++11", designs.switched("library", channels=8)),
    ],
    ids=["C", "C++", "8 channels"],
)
def test_the_readmes_commands_build_an_example_that_sends_the_models_frames(compiler, design, tmp_path):
    emit(design, tmp_path)
    # The first release gave this command.
    command = "-Isrc src/*.c examples/own_adc/own_adc.c -o own_adc"
    assert f"\ncc {command}\n" in (tmp_path / "README.md").read_text(encoding="utf-8")
    subprocess.run(" ".join([compiler, *WARNINGS, *SANITIZERS, command]), shell=True, cwd=tmp_path, check=True)
    codes = designs.bursts(20_000, channels=design.channel_count)
    assert frames_of(run(tmp_path / "own_adc", codes=codes), Data) == modelled_data(design, codes)


def test_a_program_that_compiles_the_whole_of_two_folders_runs_its_own_main(tmp_path):
    for prefix, design in DESIGNS.items():
        emit(design, tmp_path / prefix, prefix=prefix)
    sources = [path for suffix in ("c", "cpp") for path in sorted(tmp_path.rglob(f"*.{suffix}"))]
    (tmp_path / "main.c").write_text("int main(void) { return 42; }\n", encoding="utf-8")
    subprocess.run(["cc", *WARNINGS, "-Ipump/src", "-Ifan/src", *sources, "main.c"], cwd=tmp_path, check=True)
    assert subprocess.run([tmp_path / "a.out"], stdin=subprocess.DEVNULL, check=False).returncode == 42


def test_the_readme_lists_the_channels_in_order_and_names_no_call_that_they_lack(tmp_path):
    emit(designs.switched("library", channels=[{"name": "a|b"}, {"unit": "g", "range": (-2, 2.5)}]), tmp_path)
    readme = (tmp_path / "README.md").read_text(encoding="utf-8")
    assert "| 0 | a\\|b | 0 | 4095 |\n| 1 | ch2 | -2 g | 2.5 g |\n" in readme
    assert not re.search(r"\bdr_push\b", readme)


@pytest.fixture(scope="module")
def two_designs(tmp_path_factory):
    """A C++ program that PlatformIO builds, with a library in lib/ for each design."""
    project = tmp_path_factory.mktemp("two_designs")
    for prefix, design in DESIGNS.items():
        emit(design, project / "lib" / prefix, prefix=prefix)
    (project / "src").mkdir()
    shutil.copy(Path(__file__).with_name("two_designs.cpp"), project / "src")
    ini = f"[env:native]\nplatform = platformio/native@{platformio.PLATFORMS['native']}\n"
    (project / "platformio.ini").write_text(ini, encoding="utf-8")
    return platformio.build(project)


@pytest.mark.xdist_group("two_designs")
@pytest.mark.parametrize("prefix", DESIGNS)
def test_two_designs_in_one_program_obey_the_host_through_short_writes(two_designs, prefix):
    restart = commands.restart(start_tick=5000, run_id=7, length=len(CODES))
    stream = run(two_designs, prefix, "0", restart.hex())
    assert frames_of(stream, Header)[-1].run_id == 7
    assert frames_of(stream, Data) == modelled_data(DESIGNS[prefix], start_tick=5000)


@pytest.mark.xdist_group("two_designs")
def test_a_stalled_link_drops_whole_frames_and_counts_them(two_designs):
    stream = run(two_designs, "pump", "17000", commands.restart(length=len(CODES)).hex())
    sent, produced = frames_of(stream, Data), modelled_data(DESIGNS["pump"])
    assert all(frame == produced[frame.sequence] for frame in sent)
    assert frames_of(stream, Status)[-1].dropped == len(produced) - len(sent) > 0
    assert np.ptp([frame.sequence for frame in sent]) == len(produced) - 1
