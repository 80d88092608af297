"""The library under CMake: alone, and through stand-ins for the commands of ESP-IDF and Zephyr.

Each project builds two_designs.cpp, and so holds two designs.
"""

import shutil
import subprocess
from pathlib import Path

import pytest

from dualrate.format import commands
from dualrate.format.frames import Data
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from support import designs
from support.compiled import as_text
from support.decoded import frames_of

HERE = Path(__file__).parent
CODES = designs.bursts(5000)
DESIGNS = {"pump": designs.switched("library"), "fan": designs.coded("library")}


def build(project, cmake_lists):
    (project / "CMakeLists.txt").write_text(cmake_lists, encoding="utf-8")
    for step in (["-S", ".", "-B", "build", "-Werror=dev", "-Werror=deprecated"], ["--build", "build"]):
        done = subprocess.run(["cmake", *step], cwd=project, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stdout + done.stderr
    return project / "build/program"


def test_a_c_program_links_the_target_dualrate(tmp_path):
    design = emit(designs.logger("library"), tmp_path / "my library")
    lines = [
        "cmake_minimum_required(VERSION 3.13)",
        "project(user C)",
        'add_subdirectory("my library")',
        'add_executable(program "my library/examples/own_adc/own_adc.c")',
        "target_link_libraries(program PRIVATE dualrate)",
    ]
    done = subprocess.run([build(tmp_path, "\n".join(lines))], input=as_text(CODES), capture_output=True, check=True)
    assert frames_of(done.stdout, Data) == frames_of(run_model(quantise(design), CODES), Data)


@pytest.mark.parametrize("project", ["plain", "esp_idf", "zephyr"])
def test_two_designs_in_one_program_send_the_models_frames(project, tmp_path):
    for prefix, design in DESIGNS.items():
        emit(design, tmp_path / prefix, prefix=prefix)
    shutil.copy(HERE / "two_designs.cpp", tmp_path)
    program = build(tmp_path, (HERE / f"cmake/{project}.cmake").read_text(encoding="utf-8"))
    for prefix, design in DESIGNS.items():
        command = [program, prefix, "0", commands.restart(length=len(CODES)).hex()]
        stream = subprocess.run(command, input=as_text(CODES), capture_output=True, check=True).stdout
        assert frames_of(stream, Data) == frames_of(run_model(quantise(design), CODES), Data)
