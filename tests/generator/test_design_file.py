import re
from pathlib import Path

import pytest
import typer

from dualrate.design import SETTINGS, Design
from dualrate.design.file import design_text, load_design, save_design
from dualrate.support.errors import DualrateError
from dualrate_gen.cli import app
from dualrate_gen.planning import quantise
from dualrate_gen.resources.checks import check_fit
from support import designs

DESIGN = designs.switched("pico", name='pump "A" \\ µ', unit="m/s²", sigma_mode="startup", strides=(12, 4, 1))
EVERY_SETTING = [DESIGN, designs.lookback("nucleo_f401re", adaptation=1, tap_bits=12, buffer_bytes=16_384)]


def edited(tmp_path, design=DESIGN, **lines):
    text = design_text(design)
    for name, line in lines.items():
        text, count = re.subn(rf"(?m)^{name} = .*$", line, text)
        text += "" if count else line + "\n"
    (tmp_path / "design.toml").write_text(text, encoding="utf-8")
    return tmp_path / "design.toml"


@pytest.mark.parametrize("design", [DESIGN, designs.lookback(), designs.logger("nucleo_f401re", tap_bits=12)])
def test_a_saved_design_loads_as_itself(design, tmp_path):
    save_design(design, tmp_path / "design.toml")
    assert load_design(tmp_path / "design.toml") == design


def test_only_a_design_that_adapts_needs_version_2():
    assert "version = 1" in design_text(DESIGN) and "adaptation" not in design_text(DESIGN)
    assert "version = 2" in design_text(DESIGN.replace(adaptation=1))


def test_non_breaking_spaces_are_spaces(tmp_path):
    (tmp_path / "design.toml").write_text(design_text(DESIGN).replace(" ", "\xa0"), encoding="utf-8")
    assert load_design(tmp_path / "design.toml") == DESIGN


def test_a_setting_that_is_not_at_its_default_is_saved_even_where_it_does_nothing():
    assert "\ncrest = 3.0" in design_text(DESIGN.replace(crest=3.0))
    assert "\ncrest" not in design_text(DESIGN)


@pytest.mark.parametrize("name", Design.model_fields)
def test_a_settings_declaration_gives_its_comment_and_its_help_and_the_manual_has_it(name):
    setting = SETTINGS[name]
    assert setting.help.isascii()
    options = {each.name: each for each in typer.main.get_command(app).commands["design"].params}
    assert not setting.option or options[name].help == setting.help
    texts = [design_text(each) for each in (*EVERY_SETTING, designs.coded(header_interval_s=9), designs.bounded())]
    texts.append(design_text(designs.switched(channels=2, skew_s=1e-6)))
    texts.append(design_text(designs.coded("pico", channels=2, link="flash")))
    assert any(f"# {setting.help}\n{line}" in text for text in texts for line in (f"{name} = ", f"\n[[{name}]]"))
    assert f"`{name}`" in (Path(__file__).parents[2] / "docs" / "design-file.md").read_text(encoding="utf-8")


@pytest.mark.filterwarnings("ignore::dualrate.support.errors.DualrateWarning")
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_any_ordinary_way_of_saving_gives_the_same_design(encoding, line_end, tmp_path):
    (tmp_path / "design.toml").write_bytes(design_text(DESIGN).replace("\n", line_end).encode(encoding))
    assert load_design(tmp_path / "design.toml") == DESIGN


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ({"hold_ticks": "hold_tikcs = 4"}, "no setting named hold_tikcs; did you mean hold_ticks"),
        ({"budget": "budgte = 0.5"}, "did you mean budget"),
        ({"budget": ""}, "budget is missing"),
        ({"c": "c = 2,5"}, r"line \d+ \(c = 2,5\).*point as the decimal mark"),
        ({"wavelet": "wavelet = db2"}, "double quotes"),
        ({"wavelet": 'wavelet = "db99"'}, "db1 to db12"),
        ({"c": "c = 2\nc = 3"}, '"c" already exists'),
        ({"c": "c = nan"}, "c = nan: it should be a finite number"),
        ({"c": "c = true"}, "true or false"),
        ({"q1": "q1 = 2.5"}, "q1 = 2.5"),
        ({"pi1_hz": "pi1_hz = 900"}, "pi1_hz = 900 is above p_q1.*lower pi1_hz or raise q1"),
        ({"pi1_hz": "pi1_hz = 1"}, "raise it to 52.08"),
        ({"pi1_hz": "pi1_hz = 800", "q1": "q1 = 5"}, "R.1 has no level"),
        ({"budget": "budget = 0.01"}, "slowest rate alone spends, 1/12.*at least 100"),
        ({"budget": "budget = 1.5"}, "less than or equal to 1"),
        ({"strides": "strides = [12, 5, 1]"}, "multiple of the next"),
        ({"strides": "strides = [1000000000, 1]"}, "1024"),
        ({"mode": 'mode = "lookback"'}, "power of two"),
        ({"range": "range = [5, 5]"}, "then a greater one"),
        ({"version": "version = 3"}, "version 3, and this release reads up to 2; upgrade"),
        ({"version": 'version = "1"'}, "version is in quotes"),
        ({"version": "```toml\nversion = 1"}, "line 2 .* is a Markdown fence"),
        ({"version": ""}, "needs a line such as version = 1"),
        ({"board": 'board = "uno"'}, "no board named uno; choose one of .*pico"),
        ({"adc_pin": 'adc_pin = "GP0"'}, "choose GP26"),
        ({"adc_bits": "adc_bits = 16"}, "choose 12"),
        (
            {"rate_hz": "rate_hz = 2e6", "p_hz": "p_hz = 1e4", "pi1_hz": "pi1_hz = 4e4", "pi2_hz": "pi2_hz = 4e4"},
            "2 MHz.*400 kHz",
        ),
        ({"buffer_bytes": "buffer_bytes = 1048576"}, "bytes of RAM"),
        ({"buffer_bytes": "buffer_bytes = 1024"}, "cannot hold one frame"),
    ],
)
def test_a_mistake_gets_its_cause_and_the_way_out(lines, message, tmp_path):
    with pytest.raises(DualrateError, match=message):
        check_fit(quantise(load_design(edited(tmp_path, **lines))))


@pytest.mark.parametrize(
    ("design", "message"),
    [
        (designs.switched(adc_bits=16, tap_bits=16), "could overflow.*set tap_bits to 1[45] or less"),
        (designs.lookback(tap_bits=17), "could overflow.*set tap_bits to 15"),
        (designs.lookback(wavelet="db12"), "db12 could overflow.*choose a sym"),
    ],
)
def test_a_design_that_could_overflow_is_refused(design, message):
    with pytest.raises(DualrateError, match=message):
        quantise(design)


@pytest.mark.filterwarnings("error")
def test_a_missing_file_and_a_file_of_another_kind_are_named(tmp_path):
    (tmp_path / "pump.wav").write_bytes(b"RIFF" + bytes(range(256)))
    for name in ("absent.toml", "pump.wav"):
        with pytest.raises(DualrateError, match=name):
            load_design(tmp_path / name)
