"""The link check: its bounds hold against the model's bytes, and its advice works."""

import re

import numpy as np
import pytest

from dualrate.design import MAX_CREDIT
from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate_gen.boards import load_board
from dualrate_gen.designer import design
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model, select
from dualrate_gen.planning import quantise
from dualrate_gen.recordings import Recording
from dualrate_gen.resources import link, memory
from dualrate_gen.resources.checks import check_fit
from support import designs

NUCLEO = "nucleo_f401re"


@pytest.mark.parametrize("make", [designs.logger, designs.switched, designs.lookback])
@pytest.mark.parametrize("frame_age_s", [0.5, 0.01])
def test_the_worst_case_is_just_above_what_full_scale_noise_takes(make, frame_age_s):
    plan, ticks = quantise(make(budget=1.0, frame_age_s=frame_age_s)), 60_000
    measured = len(run_model(plan, designs.full_scale_noise(ticks))) * plan.timing.rate_hz / ticks
    assert measured <= link.worst_bytes_per_second(plan) <= 1.15 * measured


@pytest.mark.parametrize("sigma", [0.5, 4, 100])
def test_the_least_case_is_below_what_the_noise_takes(sigma):
    plan = quantise(designs.logger(sigma=sigma))
    codes = np.rint(np.random.default_rng(0).normal(2048, sigma, 30_000)).astype(np.int64)
    measured = len(run_model(plan, codes)) / 3
    assert 0.5 * measured <= link.min_bytes_per_second(plan) <= measured


def test_a_burst_that_spends_all_the_savings_fills_most_of_the_buffer_and_no_more():
    plan = quantise(designs.switched(NUCLEO, rate_hz=100_000, budget=0.25))
    board, quiet = load_board(NUCLEO), 10 * plan.design.most_credit
    codes = np.concatenate([np.full(quiet, 2048), designs.full_scale_noise(2 * plan.design.most_credit)])
    kept = select(plan, codes)
    end = int(np.flatnonzero(kept.limited)[0]) * kept.step_ticks
    burst_bytes = len(run_model(plan, codes[:end])) - len(run_model(plan, codes[:quiet]))
    backlog = burst_bytes - link.capacity(plan) * (end - quiet) / 100_000
    assert 0.6 < backlog / memory.buffer_bytes(plan, board) < 1


def test_an_edit_that_lets_a_burst_outlast_the_buffer_is_refused_with_the_figure_that_works(tmp_path):
    edited = designs.switched(NUCLEO, rate_hz=100_000, budget=0.25).replace(most_credit=MAX_CREDIT)
    with pytest.raises(DualrateError, match=r"outlasts the buffer.*46.1 kB/s.*set most_credit to (\d+)") as refusal:
        emit(edited, tmp_path)
    check_fit(quantise(edited.replace(most_credit=int(str(refusal.value).split()[-1]))))


def test_a_buffer_too_small_for_one_burst_is_blamed_and_each_way_out_works():
    settings = {"rate_hz": 100_000, "budget": 0.25, "baud": 460_800, "buffer_bytes": 2048, "frame_values": 512}
    with pytest.raises(DualrateError, match="even the shortest burst outlasts the buffer") as refusal:
        check_fit(quantise(designs.switched(NUCLEO, **settings)))
    ways = dict(re.findall(r"(baud|buffer_bytes) to (\d+)", str(refusal.value)))
    assert len(ways) == 2 and "most_credit" not in str(refusal.value)
    for name, value in ways.items():
        check_fit(quantise(designs.switched(NUCLEO, **settings | {name: int(value)})))


def test_a_most_credit_that_was_set_too_low_is_blamed_itself():
    with pytest.raises(DualrateError, match="most_credit = 20 cannot pay for one burst; raise it"):
        designs.switched(NUCLEO, rate_hz=100_000, most_credit=20, allowance=20)


def test_moving_a_design_to_a_slow_link_cuts_its_savings_and_says_so(tmp_path):
    with pytest.warns(DualrateWarning) as caught:
        moved = emit(designs.switched(rate_hz=100_000, budget=0.25), tmp_path, board=NUCLEO)
    assert moved.most_credit < 100_000
    assert any("most_credit" in str(warning.message) for warning in caught)


def test_the_baud_rate_is_raised_only_when_it_must_be():
    slow, fast = (design(rate_hz=rate_hz, board=NUCLEO) for rate_hz in (10_000, 50_000))
    assert (slow.design.baud, fast.design.baud) == (460_800, 921_600)
    assert "raised" in str(fast) and "raised" not in str(slow)


@pytest.mark.filterwarnings("ignore::dualrate.support.errors.DualrateWarning")
def test_a_recording_that_outruns_the_link_is_refused_with_a_design_that_does_not():
    recording = Recording(designs.bursts(8000, every=400, length=300), 200_000)
    with pytest.raises(DualrateError, match=r"takes 2\d\d kB/s.*carries 200 kB/s") as refusal:
        design(recording, 1, board=NUCLEO)
    budget, rate_hz = map(float, re.search(r"--budget ([\d.]+), or a rate of (\d+)", str(refusal.value)).groups())
    for tried, share in ((recording, budget), (Recording(recording.values, rate_hz), 1)):
        costs = design(tried, share, board=NUCLEO, compare=False).costs
        assert costs.bytes_per_second <= costs.link_bytes_per_second


def test_the_picos_fastest_logger_is_accepted_with_a_warning():
    with pytest.warns(DualrateWarning, match="noise of full scale would take"):
        check_fit(quantise(design(rate_hz=500_000, board="pico").design))
