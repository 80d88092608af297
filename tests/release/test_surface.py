"""Every released name, argument, option and C function is still there. Add to data/surface.txt; never take from it."""

import inspect
import re
from pathlib import Path

import typer

import dualrate
import dualrate_gen
import dualrate_hil
from dualrate.cli import app as host_app
from dualrate.link.boards import FIRMWARE
from dualrate_gen.cli import app as generator_app
from dualrate_hil.cli import app as hil_app


def python_surface():
    for package in (dualrate, dualrate_gen, dualrate_hil):
        for name in package.__all__:
            yield f"{package.__name__}.{name}"
            thing = getattr(package, name)
            if inspect.isfunction(thing) or thing is dualrate.Design:
                for place, each in enumerate(inspect.signature(thing).parameters.values()):
                    where = f"{place}:" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
                    default = "" if each.default is each.empty else f"={each.default!r}"
                    yield f"{package.__name__}.{name}({where}{each.name}{default})"


def command_surface():
    for program, app in (("dualrate", host_app), ("dualrate-gen", generator_app), ("dualrate-hil", hil_app)):
        for name, command in typer.main.get_command(app).commands.items():
            yield f"{program} {name}"
            options = (option for each in command.params for option in each.opts if option.startswith("-"))
            yield from (f"{program} {name} {option}" for option in options)


def c_surface():
    for header in ("engine/dr.h", "ports/library/src/dr_link.h"):
        found = re.findall(r"(?m)^\w.*\bdr_\w+\([^)]*\);?$", (FIRMWARE / header).read_text(encoding="utf-8"))
        yield from (" ".join(function.split()) for function in found)


def surface():
    return [*python_surface(), *command_surface(), *c_surface()]


def test_the_public_surface_is_the_one_on_record():
    released = (Path(__file__).with_name("data") / "surface.txt").read_text(encoding="utf-8").splitlines()
    assert set(released) - set(surface()) == set(), "these were released, so they must stay"
    assert set(surface()) - set(released) == set(), "these are new; put them on record if they are meant to be public"
