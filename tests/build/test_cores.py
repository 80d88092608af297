"""The library compiles for four cores with warnings as errors, and takes the RAM that its README states."""

import re
import subprocess

import pytest

from bench.library import COMPILERS, measure
from dualrate_gen.emitter import emit
from support import designs
from support.compiled import WARNINGS

# The README's figure holds for every core, so it is a little high for each.
MAX_SPARE_SHARE = 0.1
# Several channels, more than 12 bits and -Os each select other code in the filter banks and the tables.
WIDE = {"channels": 3, "adc_bits": 16}
BUILDS = [(make, "-O2", {}) for make in designs.EVERY_KIND]
BUILDS += [(make, "-Os", WIDE) for make in (designs.lookback, designs.coded)]


@pytest.mark.parametrize(("make", "level", "settings"), BUILDS)
def test_every_kind_of_design_builds_for_each_core_in_the_readmes_ram(make, level, settings, tmp_path):
    emit(make("library", **settings), tmp_path)
    (stated,) = re.findall(r"([\d,]+) bytes of RAM", (tmp_path / "README.md").read_text(encoding="utf-8"))
    stated = int(stated.replace(",", ""))
    # One translation unit builds in a third of the time.
    whole = tmp_path / "whole.c"
    whole.write_text("".join(f'#include "{path.name}"\n' for path in tmp_path.glob("src/*.c")), encoding="utf-8")
    for core in COMPILERS:
        assert (1 - MAX_SPARE_SHARE) * stated <= measure(tmp_path, [whole], core, [level, *WARNINGS]).ram <= stated, (
            core
        )


@pytest.mark.parametrize("core", COMPILERS)
def test_the_examples_compile_to_nothing_for_a_chip(core, tmp_path):
    emit(designs.logger("library"), tmp_path)
    examples = sorted(tmp_path.glob("examples/**/*.c"))
    command = [*COMPILERS[core].split(), *WARNINGS, "-O2", "-Isrc", "-c", *examples]
    subprocess.run(command, cwd=tmp_path, check=True)
    objects = [f"{path.stem}.o" for path in examples]
    listed = subprocess.run(["nm", "-A", "-g", *objects], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert len(objects) == 2 and listed.stdout == ""
