"""The best design for one budget: the best rule, or a constant rate if no rule gains enough over it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import chain
from statistics import fmean

from dualrate.format.scheme import Mode
from dualrate.support.errors import DualrateError
from dualrate_gen.designer import scoring
from dualrate_gen.designer.noise import ROUNDING_SIGMA
from dualrate_gen.designer.scoring import Outcome, Score
from dualrate_gen.designer.search.lookback import LookbackTuner
from dualrate_gen.designer.search.switched import SwitchedTuner
from dualrate_gen.designer.search.tuner import MAX_C, Trial, Tuner, weighed_db
from dualrate_gen.designer.task import MIN_SAMPLES, Task, rounded
from dualrate_gen.model import select
from dualrate_gen.planning import quantise

TUNERS: dict[Mode, type[Tuner]] = {"switched": SwitchedTuner, "lookback": LookbackTuner}

# These three were chosen by trial on the recordings of docs/designer.md. A rule must gain this much over the constant
# rate to be worth its complexity.
MIN_GAIN_DB = 0.2
# If the best rule leads only by copying noise, its threshold is raised by these factors and tried again.
_THRESHOLD_FACTORS = (1.5, 2.5)
# A rule that wins against the denoised recording may lose this much against the noisy one.
_MAX_LOSS_DB = 0.1


@dataclass(frozen=True)
class Found:
    best: Outcome
    passed_over: Score | None = None
    """The best rule, if a constant rate was taken in its place."""
    refusal: DualrateError | None = None
    """Why no rule could work, if none could."""


def best_design(task: Task, step: Callable[[], None], *, thorough: bool) -> Found:
    if task.min_stride == 1 and not task.stride and "strides" not in task.fixed:
        return Found(scoring.run(task, task.plan({"mode": "switched", "strides": (1,)})))
    tuner = TUNERS[task.mode](task, step)
    trial = tuner.best(thorough) if task.rates > 1 or task.forces_rule else None
    rule = tuner.outcome(trial) if trial and (trial.spent <= 1 or task.forces_rule) else None
    refusal = tuner.refusal  # Read it now, as `tuner.constant` may overwrite it.
    if task.forces_rule and rule:
        return Found(rule)
    if task.forces_rule and refusal:
        raise refusal
    try:
        constant = _best_constant(tuner)
    except DualrateError:
        if rule:
            return Found(rule)
        raise
    if not trial or not rule:
        return Found(constant, refusal=refusal)
    # An error below the ADC's own rounding leaves nothing to gain. A filter passes only part of that noise.
    rounding = ROUNDING_SIGMA * math.sqrt(constant.score.spend if constant.plan.design.scheme.filters else 1)
    winner = _winning_rule(tuner, trial, rule, constant) if constant.score.error_codes > rounding else None
    if winner and (not thorough or _holds_up(tuner, *winner, constant)):
        return Found(winner[1])
    return Found(constant, rule.score)


def _best_constant(tuner: Tuner) -> Outcome:
    """The mode's own, or a plain one where that does better: a filter's edge cuts into a tone near the Nyquist rate."""
    own, task = tuner.constant(), tuner.task
    if not own.plan.design.scheme.filters:
        return own
    try:
        plain = SwitchedTuner(task.freed(mode="switched"), lambda: None).constant()
    except DualrateError:
        return own
    return plain if plain.score.snr_db > own.score.snr_db + MIN_GAIN_DB else own


def _holds_up(tuner: Tuner, trial: Trial, rule: Outcome, constant: Outcome) -> bool:
    """Whether the rule still leads the constant rate once cross-validation is given its weight."""
    if not tuner.task.can_be_halved:
        return True
    held_out_db = fmean(scoring.run(half.one_tick_late(), constant.plan).score.snr_db for half in tuner.task.halves())
    lead_db = weighed_db(rule.score.snr_db - constant.score.snr_db, tuner.held_out_db(trial) - held_out_db)
    return lead_db >= -_MAX_LOSS_DB


def _winning_rule(tuner: Tuner, trial: Trial, rule: Outcome, constant: Outcome) -> tuple[Trial, Outcome] | None:
    """The rule, at its own threshold or a higher one, if it beats the constant rate.

    A rule can come closer to the recording just by copying its noise, so it must win against the denoised recording.
    """
    needed_db = tuner.signal_db(constant) + MIN_GAIN_DB
    margin = trial.choice.get("margin", 1)
    raised = (tuner.attempt({**trial.choice, "margin": margin * factor}, trial) for factor in _THRESHOLD_FACTORS)
    others = ((each, tuner.outcome(each)) for each in raised if each and each.spent <= 1)
    for tried, outcome in chain([(trial, rule)], others):
        if outcome.score.snr_db < constant.score.snr_db - _MAX_LOSS_DB:
            break
        if tuner.signal_db(outcome) >= needed_db:
            return tried, outcome
    return None


def min_budget_of(task: Task) -> float:
    return max(1 / TUNERS[task.mode].MAX_STRIDE, MIN_SAMPLES / min(len(trace.codes) for trace in task.traces))


def within_budget(task: Task, outcome: Outcome) -> Outcome:
    """Raise C if need be, so that the budget also holds without the board's noise, as `simulate` runs it."""
    plan, growth = outcome.plan, 0.002
    if not plan.rule or "c" in task.fixed or all(trace.clean is trace.codes for trace in task.traces):
        return outcome
    inputs = [codes for trace in task.traces for codes in (trace.clean, trace.codes)]
    while any(len(select(plan, codes).ticks) > task.budget * len(codes) for codes in inputs):
        if plan.design.c >= MAX_C:
            return outcome
        plan = quantise(plan.design.replace(c=min(rounded(plan.design.c * (1 + growth)), MAX_C)))
        growth *= 1.5
    return outcome if plan is outcome.plan else scoring.run(task, plan)
