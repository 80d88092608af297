"""A design that is accepted drops no frames, however short they are."""

import re
from typing import Any

import pytest

from bench.images import Image
from dualrate.design import Design
from dualrate.support.errors import DualrateError, DualrateWarning
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model
from dualrate_gen.planning import quantise
from dualrate_gen.resources import link
from dualrate_gen.resources.checks import check_fit
from support import designs

NUCLEO = "nucleo_f401re"
# The rate rises again soon after each fall.
RESTLESS = designs.bursts(14_000, every=40, length=4, height=60)


def switched(board: str, **settings: Any) -> Design:
    defaults = {"budget": 1.0, "hold_ticks": 0, "baud": 2_000_000 if board == NUCLEO else None}
    return designs.switched(board, **defaults | settings)


@pytest.mark.parametrize(
    "settings",
    [
        {"rate_hz": 192_000, "strides": (3, 1), "wavelet": "sym8", "frame_values": 96},
        {"rate_hz": 400_000, "strides": (6, 1), "wavelet": "sym4", "frame_values": 512},
    ],
    ids=["192 kHz", "400 kHz"],
)
def test_a_nucleo_packs_frames_while_a_fall_is_pending(settings: dict[str, Any]) -> None:
    assert Image(switched(NUCLEO, **settings)).cost(RESTLESS).keeps_up


@pytest.mark.parametrize(
    "settings",
    [
        {"rate_hz": 300_000, "strides": (100, 1), "frame_values": 72},
        {"rate_hz": 250_000, "strides": (256, 1), "frame_values": 52},
    ],
    ids=["300 kHz", "250 kHz"],
)
def test_a_nucleo_packs_every_waiting_frame_while_its_link_is_backlogged(settings: dict[str, Any]) -> None:
    """The burst outruns the link, and fits in the buffer."""
    assert Image(switched(NUCLEO, **settings)).cost(designs.full_scale_noise(14_000)).keeps_up


@pytest.mark.parametrize("board", ["pico", NUCLEO])
@pytest.mark.parametrize("short", [{"frame_values": 32}, {"frame_age_s": 0.0002}], ids=["few values", "low age"])
def test_frames_that_a_switch_could_overrun_are_refused_with_a_length_that_works(
    board: str, short: dict[str, Any]
) -> None:
    design = switched(board, rate_hz=192_000, strides=(4, 1), wavelet="sym8", **short)
    (name,) = short
    with pytest.raises(DualrateError, match=rf"too short.*; raise {name} to [\d.]+ \([^)]*\)$") as refusal:
        check_fit(quantise(design))
    offered = type(short[name])(re.findall(r"to ([\d.]+)", str(refusal.value))[-1])
    assert short[name] < offered <= 4 * short[name]
    assert Image(design.replace(**{name: offered})).cost(RESTLESS).keeps_up


@pytest.mark.parametrize(("strides", "budget"), [((32, 1), 0.5), ((32, 16, 8, 4, 2, 1), 0.25), ((32,), 1.0)], ids=str)
def test_the_links_estimate_covers_lookback_frames_that_close_half_full(
    strides: tuple[int, ...], budget: float
) -> None:
    plan = quantise(designs.lookback(rate_hz=192_000, strides=strides, budget=budget, frame_values=64))
    codes = designs.full_scale_noise(60_000)
    # The first half spends the allowance.
    first, whole = (len(run_model(plan, part)) for part in (codes[: len(codes) // 2], codes))
    measured = (whole - first) * plan.timing.rate_hz / (len(codes) / 2)
    assert measured <= link.worst_bytes_per_second(plan) <= 1.15 * measured


def test_short_frames_that_the_first_release_accepted_are_still_emitted_with_a_warning(tmp_path):
    with pytest.warns(DualrateWarning, match="too short"):
        emit(switched(NUCLEO, rate_hz=192_000, strides=(3, 1), wavelet="sym8", frame_values=64), tmp_path / "switched")
    design = designs.lookback(NUCLEO, rate_hz=100_000, strides=(32, 1), budget=0.1, frame_values=64)
    earlier_credit = link.max_safe_credit(quantise(design), early_frames=False)
    with pytest.warns(DualrateWarning, match=f"set most_credit to {design.most_credit}"):
        emit(design.replace(most_credit=earlier_credit), tmp_path / "lookback")
