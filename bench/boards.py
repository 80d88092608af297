"""Whole images of the costliest designs that the designer picks, at the highest rates."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bench.images import Cost, Image, costly_inputs, unlimited
from dualrate.design import Design
from dualrate.format.scheme import Mode
from dualrate.support.arrays import Ints
from dualrate.support.errors import DualrateError
from dualrate.support.terminal import say
from dualrate.support.text import with_prefix
from dualrate_gen.adc import to_codes
from dualrate_gen.boards import Hardware, load_board
from dualrate_gen.designer import design
from dualrate_gen.model import select
from dualrate_gen.planning import quantise
from dualrate_gen.recordings import Recording
from dualrate_gen.resources.checks import check_fit, for_board
from dualrate_gen.samplers.switched import SwitchedSampler, cost

BUDGET = 0.25
TICKS = 32_768
LADDER_RATES = 7
PICO, NUCLEO = "pico", "nucleo_f401re"
# About what the Nucleo's fastest link carries of noise.
NUCLEO_RATE_HZ, NUCLEO_BAUD = 100_000, 2_000_000
RATE_STEP_HZ = 10_000
MIN_PROFILED_CYCLES = 4
# Any input but silence then starts a burst. A design's own threshold can be above even full-scale noise.
BURST_C = 0.01


@dataclass(frozen=True)
class Pick:
    name: str
    design: Design
    busiest: Ints
    """The recording's codes where the design keeps the most."""


def table(recordings: Mapping[str, Recording], profiles: list[str]) -> Iterator[Sequence[str]]:
    """Adds to `profiles` where the cycles go on noise, in each design's first row."""
    yield "cycles a sample", "rate", "has", "recording", "noise", "worst", "estimate", "instructions", "flash"
    switched = [pick for pick in _picks(recordings, BUDGET, "switched", 2) if pick.design.switches]
    ladders = [pick for pick in _picks(recordings, BUDGET, "lookback", LADDER_RATES) if pick.design.mode == "lookback"]
    longest = [pick for pick in ladders if len(pick.design.strides) == LADDER_RATES]
    loggers = _picks(recordings, 1.0, "switched", 2)
    shown = []
    for picks, rates_hz in ((loggers, [500e3]), (switched, [400e3]), (longest, [250e3, 500e3]), (ladders, [250e3])):
        if not picks or (pick := max(picks, key=lambda each: _rank(each, rates_hz[0]))).design in shown:
            continue
        shown.append(pick.design)
        moves = [(PICO, rate_hz) for rate_hz in (*rates_hz, pick.design.rate_hz)] + [(NUCLEO, NUCLEO_RATE_HZ)]
        for index, (board, rate_hz) in enumerate(moves):
            row, on_noise = _row(pick, board, rate_hz)
            yield row
            if index == 0:
                spent = ((name.partition(".")[0], cycles / TICKS) for name, cycles in on_noise.cycles.most_common())
                listed = ", ".join(f"{name} {cycles:.0f}" for name, cycles in spent if cycles >= MIN_PROFILED_CYCLES)
                profiles.append(f"{row[0]}: {listed}")


def moved(original: Design, board: str, rate_hz: float) -> Design:
    """The same filters and strides at another rate. The thresholds grow with the rate."""
    scale = rate_hz / original.rate_hz
    resolutions = {name: hz * scale for name in ("p_hz", "pi1_hz", "pi2_hz") if (hz := getattr(original, name))}
    anew = original.replace(rate_hz=rate_hz, latency_up_ticks=1, latency_down_ticks=1, **resolutions)
    return for_board(anew, board).replace(baud=NUCLEO_BAUD if board == NUCLEO else None)


def estimate(candidate: Design) -> float:
    plan = quantise(candidate)
    return plan.sampler.cycles(plan, _hardware(candidate.board))


def _picks(recordings: Mapping[str, Recording], budget: float, mode: Mode, rates: int) -> list[Pick]:
    picks = []
    for name, recording in recordings.items():
        try:
            picked = design(recording, budget, mode=mode, rates=rates, board=PICO, compare=False).design
        except DualrateError as error:
            say(f"{name} is left out: {error}")
            continue
        picks.append(Pick(name, picked, _busiest(picked, to_codes(picked, recording))))
    return picks


def _busiest(picked: Design, codes: Ints) -> Ints:
    """In `switched`, the bursts joined end to end; otherwise the stretch with the most values. Repeated if short."""
    kept = select(quantise(picked), codes)
    if picked.switches and (kept.strides == 1).any():
        return np.resize(codes[kept.ticks[kept.strides == 1]], TICKS)
    ahead = np.searchsorted(kept.ticks, kept.ticks + TICKS) - np.arange(len(kept.ticks))
    return np.resize(codes[kept.ticks[ahead.argmax()] :], TICKS)


def _rank(pick: Pick, rate_hz: float) -> tuple[float, float]:
    """By the designer's estimate at the high rate; of equals, the one whose recording changes the most."""
    plan, board = quantise(moved(pick.design, PICO, rate_hz)), _hardware(PICO)
    if isinstance(sampler := plan.sampler, SwitchedSampler):
        cycles = cost.Cost(plan, board, sampler.detector, sampler.rule).burst_cycles()
    else:
        cycles = estimate(plan.design)
    return cycles, float(np.abs(np.diff(pick.busiest)).mean())


def _hardware(name: str) -> Hardware:
    board = load_board(name)
    assert isinstance(board, Hardware)
    return board


def _fits(candidate: Design) -> bool:
    try:
        check_fit(quantise(candidate))
    except DualrateError:
        return False
    return True


def _row(pick: Pick, board_name: str, asked_hz: float) -> tuple[list[str], Cost]:
    """At the rate asked for or, if the designer refuses that, at the highest that it accepts."""
    rate_hz = asked_hz
    while rate_hz > RATE_STEP_HZ and not _fits(moved(pick.design, board_name, rate_hz)):
        rate_hz -= RATE_STEP_HZ
    candidate = unlimited(moved(pick.design, board_name, rate_hz))
    if candidate.switches:
        candidate = candidate.replace(c=BURST_C)
    image, board = Image(candidate), _hardware(board_name)
    on_recording, on_noise, *others = (image.cost(codes) for codes in (pick.busiest, *costly_inputs(TICKS).values()))
    costs = [on_recording, on_noise, *others]
    if candidate.switches:
        costs.append(image.cost(np.full(TICKS, 2048)))
    worst = max(each.cycles_per_tick for each in costs)

    kind = "logger" if candidate.strides == (1,) else f"`{candidate.mode}`, {candidate.wavelet}"
    strides = f", strides {candidate.strides[0]} to {candidate.strides[-1]}" * (len(candidate.strides) > 1)
    note = f" (refused at {with_prefix(asked_hz, 'S/s')})" * (rate_hz < asked_hz)
    note += " (DOES NOT KEEP UP)" * (not all(each.keeps_up for each in costs))
    cycles = board.cpu_hz / rate_hz, on_recording.cycles_per_tick, on_noise.cycles_per_tick, worst, estimate(candidate)
    row = [
        f"{board_name}: {kind}{strides} ({pick.name})",
        with_prefix(rate_hz, "S/s") + note,
        *(f"{figure:,.0f}" for figure in (*cycles, on_noise.instructions / TICKS)),
        f"{image.flash_bytes / 1000:.1f} kB",
    ]
    return row, on_noise
