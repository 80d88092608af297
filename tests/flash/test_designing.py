"""What the designer promises of a log in flash."""

import re

import pytest

from dualrate.support.errors import DualrateError
from dualrate_gen import Recording, design, emit
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from dualrate_gen.resources import flash, link
from support import designs


@pytest.mark.parametrize("when_full", ["stop", "overwrite"])
@pytest.mark.parametrize("duration_s", [600, 8 * 3600, 7 * 86_400])
def test_a_duration_fills_nearly_all_of_the_log_and_never_more(duration_s, when_full):
    found = design(rate_hz=5000, link="flash", duration_s=duration_s, when_full=when_full).design
    taken = found.bitrate / 8 * duration_s + quantise(found).description.coding.allowance_bytes
    assert found.board == "pico" and 0.99 < taken / flash.log_bytes(when_full) <= 1


def test_the_verdict_says_how_long_the_log_lasts_and_what_a_cut_costs():
    recording = Recording(designs.bursts(8000), 2000)
    findings = design(recording, link="flash", duration_s=3600, range=(0, 4095), compare=False)
    verdict = " ".join(str(findings).split())
    at_least, expected = map(float, re.search(r"at least ([\d.]+) min .* about ([\d.]+) min", verdict).groups())
    assert 60 <= at_least <= 60.5 and at_least <= expected < 70
    assert "A power cut costs at most the last 2 s." in verdict


@pytest.mark.parametrize("rate_hz", [20, 360, 20_000])
@pytest.mark.parametrize("bitrate", [100, 600, 1300, 8000])
def test_a_cut_costs_two_seconds_or_little_more_than_a_long_frame(bitrate, rate_hz):
    found = design(rate_hz=rate_hz, link="flash", bitrate=bitrate).design
    frame_s, loss_s = found.frame_age_s, flash.log_timing(quantise(found)).loss_s
    assert loss_s <= (2 if bitrate > 1200 else max(frame_s + 2, 1.25 * frame_s))


@pytest.mark.parametrize("rate_hz", [10, 3000])
@pytest.mark.parametrize("make", [designs.logger, designs.switched, designs.lookback, designs.bounded])
def test_no_input_fills_the_log_sooner_than_the_verdict_says(make, rate_hz):
    plan, ticks = quantise(make("pico", link="flash", rate_hz=rate_hz)), 20_000
    clipping_noise = (2 * designs.full_scale_noise(ticks) - 2048).clip(0, 4095)
    for codes in designs.full_scale_noise(ticks), clipping_noise:
        size = len(run_model(plan, codes, start_tick=1 << 24))
        assert link.min_seconds_to_fill(plan, size) <= ticks / plan.timing.rate_hz


@pytest.mark.parametrize(
    "too_fast",
    [{"rate_hz": 50_000}, {"rate_hz": 50_000, "duration_s": 10}, {"rate_hz": 10_000, "when_full": "overwrite"}],
)
def test_a_rate_that_the_slowest_flash_cannot_take_is_refused_with_one_that_it_can(too_fast):
    with pytest.raises(DualrateError, match=r"flash takes .* at its slowest") as refusal:
        design(link="flash", **too_fast)
    bitrate = float(re.search(r"--bitrate (\d+)", str(refusal.value))[1])
    assert design(link="flash", **too_fast | {"duration_s": None, "bitrate": bitrate}).design.bitrate == bitrate


@pytest.mark.parametrize(
    ("settings", "complaint"),
    [
        ({"duration_s": 60}, "add --link flash"),
        ({"link": "flash", "duration_s": 600, "bitrate": 100}, "leave out --bitrate"),
        ({"link": "flash", "board": "nucleo_f401re"}, "--board pico"),
        ({"when_full": "overwrite"}, 'link = "flash"'),
        ({"link": "flash", "bitrate": 40_000, "buffer_bytes": 4096}, "raise buffer_bytes"),
    ],
)
def test_a_request_that_cannot_work_names_the_way_out(settings, complaint):
    with pytest.raises(DualrateError, match=complaint):
        design(rate_hz=10_000, **settings)


def test_a_design_that_logs_is_not_moved_to_a_board_with_no_flash(tmp_path):
    with pytest.raises(DualrateError, match="cannot log to flash"):
        emit(designs.logger("pico", link="flash"), tmp_path, board="library")
    assert not list(tmp_path.iterdir())
