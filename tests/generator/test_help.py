"""--help leads with what a new user needs, and groups the rest."""

import re

import pytest
import typer
from typer.testing import CliRunner

from dualrate_gen.cli import app as generator
from dualrate_hil.cli import app as hil

TAKE_A_RECORDING = [(generator, "design"), (generator, "simulate"), (generator, "inspect"), (hil, "serve")]


def help_text(app, command):
    return CliRunner().invoke(app, [command, "--help"], terminal_width=78).output


def sections(app, command):
    found = re.findall(r"(?m)^(\S.*):\n((?: .*\n)+)", help_text(app, command))
    return {heading: re.findall(r"(?m)^  (?:-\w, )?(--\S+)", rows) for heading, rows in found}


def test_design_leads_with_a_handful_of_options():
    found = sections(generator, "design")
    assert list(found)[:2] == ["Arguments", "Options"]
    aims = ["--budget", "--bitrate", "--max-error", "--duration"]
    assert found["Options"] == [*aims, "--board", "--range", "--link", "--output", "--report", "--force", "--help"]


def test_a_setting_is_listed_under_its_section_of_the_design_file():
    found = sections(generator, "design")
    assert {"--wavelet", "--c", "--hold"} <= set(found["Settings of the rule"])
    assert {"--stride", "--allowance"} <= set(found["Settings of rates and budget"])


@pytest.mark.parametrize(("app", "command"), TAKE_A_RECORDING)
def test_every_option_is_listed_once_within_80_columns(app, command):
    found = sections(app, command)
    declared = [name for each in typer.main.get_command(app).commands[command].params for name in each.opts]
    listed = [name for names in found.values() for name in names]
    assert sorted(listed) == sorted([*(name for name in declared if name.startswith("--")), "--help"])
    assert {"--rate", "--channel", "--resample"} <= set(found["Reading the recording"])
    assert max(map(len, help_text(app, command).splitlines())) <= 80
