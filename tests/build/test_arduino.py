"""The library under the real arduino-builder, with a core that runs the sketch on this computer."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

from dualrate.format import commands
from dualrate.format.frames import Data, Header, Status
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs
from support.compiled import as_text
from support.decoded import frames_of, values_of

DESIGN = designs.switched("library", channels=2, frame_values=128)
CODES = designs.bursts(12_000, channels=2)
# Debian keeps the builder's own settings here.
HARDWARE = ["/usr/share/arduino-builder", Path(__file__).with_name("arduino")]

pytestmark = pytest.mark.xdist_group("arduino")


@pytest.fixture(scope="module")
def sketchbook(tmp_path_factory):
    """It holds a second design, whose library the builder must leave out."""
    folder = tmp_path_factory.mktemp("sketchbook")
    emit(DESIGN, folder / "libraries/dualrate")
    emit(designs.coded("library"), folder / "libraries/fan", prefix="fan")
    (folder / "build").mkdir()
    (sketch,) = folder.glob("libraries/dualrate/examples/*/*.ino")
    assert sketch.stem == sketch.parent.name
    command = ["arduino-builder", "-compile", "-fqbn", "mock:host:computer", "-tools", folder / "build"]
    command += [word for hardware in HARDWARE for word in ("-hardware", hardware)]
    command += ["-libraries", folder / "libraries", "-build-path", folder / "build", sketch]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return folder


def run(sketchbook, *, stall_tick=0, room=16, host=b""):
    command = [sketchbook / "build/program", "2", "100", str(stall_tick), str(room), host.hex()]
    return subprocess.run(command, input=as_text(CODES), capture_output=True, check=True).stdout


@pytest.mark.parametrize("room", [16, 0], ids=["a port that reports its room", "one that does not"])
def test_the_sketch_obeys_a_restart_and_sends_the_models_frames(sketchbook, room):
    stream = run(sketchbook, room=room, host=commands.restart(start_tick=5000, run_id=7, length=10_000))
    # The restart arrives after the first conversion, so its segment starts with the second.
    model = run_model(quantise(DESIGN), CODES[DESIGN.strides[0] :][:10_000], start_tick=5000, run_id=7)
    assert frames_of(stream, Header)[-1].run_id == 7
    assert frames_of(stream, Data) == frames_of(model, Data)


def test_a_loop_that_stalls_leaves_a_gap_and_shifts_no_later_sample(sketchbook):
    stream = run(sketchbook, stall_tick=3003)
    ticks, values = values_of(stream)
    assert ticks[-1] > 11_000 and not np.any((ticks > 3003) & (ticks < 3053))
    assert np.array_equal(values, CODES[ticks])
    assert frames_of(stream, Status)[-1].missed == 1


@pytest.mark.parametrize(("folder", "name"), [("dualrate", "dualrate"), ("fan", "dualrate-fan")])
def test_the_properties_are_those_that_the_specification_requires(sketchbook, folder, name):
    library = sketchbook / "libraries" / folder
    lines = (library / "library.properties").read_text(encoding="utf-8").splitlines()
    properties = dict(line.split("=", 1) for line in lines)
    assert properties.keys() >= {"name", "version", "author", "maintainer", "sentence", "paragraph", "category", "url"}
    assert properties["name"] == name and re.fullmatch(r"\d+\.\d+\.\d+", properties["version"])
    assert (library / "src" / properties["includes"]).is_file()
