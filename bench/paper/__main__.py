"""Reruns the experiment, prints its tables and draws its figures: python -m bench.paper [--runs N] [-o FOLDER]."""

import argparse
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bench.paper import to_the_letter
from bench.paper.figures import draw
from bench.paper.runs import Run, at_ticks, by_firmware, constant_rate, squared_errors
from bench.paper.signals import RATE_HZ, SIGNALS, Signal
from dualrate import DualrateWarning
from dualrate.design.file import load_design
from dualrate.support.arrays import Floats
from dualrate_gen.designer import design
from dualrate_gen.planning import quantise
from dualrate_gen.recordings import Recording

EXAMPLES = Path(__file__).parents[2] / "examples"
BUDGET = 0.31
# Each design is made from one noisy signal, and then meets other noise. The runs take turns among this many.
DESIGNS = 4
FIRST_DESIGN_SEED = 10**6

Sampler = Callable[[Floats, int], Run]


@dataclass(frozen=True)
class Outcome:
    mean_rate_hz: float
    errors: Floats
    """By run, then ours and the constant rate's, then the whole interval and the bursts."""


def designed(signal: Signal, **wishes: Any) -> Sampler:
    recordings = [Recording(signal.noisy(FIRST_DESIGN_SEED + index), RATE_HZ) for index in range(DESIGNS)]
    designs = [design(each, BUDGET, compare=False, **wishes).design for each in recordings]
    plans = [quantise(each) for each in designs]
    return lambda noisy, seed: by_firmware(plans[seed % DESIGNS], noisy)


def ways(signal: Signal) -> list[tuple[str, Sampler, tuple[str, ...]]]:
    """Each way to sample, with the estimators to try on it."""
    paper, quick = (quantise(load_design(EXAMPLES / name)) for name in ("paper.toml", "paper_quick.toml"))
    ahead, causal, both = to_the_letter.seeing_ahead, to_the_letter.causal, ("paper", "adaptive")
    return [
        ("to the letter, seeing ahead", lambda noisy, _: at_ticks(paper.description, noisy, ahead(noisy)), ("paper",)),
        ("to the letter, causal", lambda noisy, _: at_ticks(paper.description, noisy, causal(noisy)), ("paper",)),
        ("firmware, paper.toml", lambda noisy, _: by_firmware(paper, noisy), both),
        ("firmware, paper_quick.toml", lambda noisy, _: by_firmware(quick, noisy), both),
        ("designer, for this estimator at ℓ = 6", designed(signal, stride=6, estimator="paper"), ("paper",)),
        ("designer", designed(signal), ("adaptive",)),
        ("designer, lookback", designed(signal, mode="lookback", rates=7), ("adaptive",)),
    ]


def try_out(signal: Signal, sampler: Sampler, estimator: str, runs: int) -> Outcome:
    counts, errors = [], []
    for seed in range(runs):
        noisy = signal.noisy(seed)
        run = sampler(noisy, seed)
        qs = (run.description.q1, run.description.q2) if estimator == "paper" else (None,)
        tried = [run, *(constant_rate(run, noisy, q) for q in qs)]
        counts.append(len(run.samples.ticks))
        errors.append([squared_errors(each.estimate(estimator), signal) for each in tried])
    table = np.array(errors)
    best_constant = 1 + int(table[:, 1:, 0].mean(axis=0).argmin())
    return Outcome(float(np.mean(counts)) * RATE_HZ / len(signal.values), table[:, [0, best_constant]])


def print_table(title: str, outcomes: dict[tuple[str, str], list[Outcome]], cell: Callable[[Outcome], str]) -> None:
    print(f"\n{title}\n\n| sampling | estimator | {' | '.join(SIGNALS)} |\n{'|---' * (len(SIGNALS) + 2)}|")
    for (way, estimator), row in outcomes.items():
        print(f"| {way} | {estimator} | {' | '.join(map(cell, row))} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=500)
    parser.add_argument("-o", "--output", type=Path, default=Path("build/paper"))
    arguments = parser.parse_args()
    arguments.output.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", DualrateWarning)
    outcomes: dict[tuple[str, str], list[Outcome]] = {}
    for name, signal in SIGNALS.items():
        medians = {}
        for way, sampler, estimators in ways(signal):
            for estimator in estimators:
                outcome = try_out(signal, sampler, estimator, arguments.runs)
                outcomes.setdefault((way, estimator), []).append(outcome)
                seed = int(np.argsort(outcome.errors[:, 0, 0])[arguments.runs // 2])
                medians[way, estimator] = seed, sampler(signal.noisy(seed), seed)
        draw(name, signal, medians, arguments.output / f"{name}.png")

    for part, title in enumerate(("the whole interval", "the bursts alone")):

        def pair(outcome: Outcome, part: int = part) -> str:
            return "{:.3f} / {:.3f}".format(*outcome.errors[:, :, part].mean(axis=0))

        print_table(f"MISE over {title}, {arguments.runs} runs: as sampled / at a constant rate", outcomes, pair)
    print_table("Mean rate in hertz", outcomes, lambda outcome: f"{outcome.mean_rate_hz:.1f}")
    print(f"\nThe figures are in {arguments.output}")


if __name__ == "__main__":
    main()
