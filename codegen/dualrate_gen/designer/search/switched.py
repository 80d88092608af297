"""The search in `switched`."""

import math
from collections.abc import Callable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.ndimage import convolve1d

from dualrate.design.consistency import UNBALANCED_HAAR
from dualrate.format.description import MAX_STRIDE
from dualrate.support.arrays import Floats, Ints, columns
from dualrate_gen.designer import scoring
from dualrate_gen.designer.search.tuner import (
    PAPERS_MIN_C,
    STEERINGS,
    Axes,
    Choice,
    Trial,
    Tuner,
    best_of_each,
    by_proxy,
    steering_penalty_db,
)
from dualrate_gen.designer.task import Settings, Task, Trace, rounded
from dualrate_gen.plan import Plan, Selection
from dualrate_gen.samplers.switched import SwitchedSampler

# The constants of this module were chosen by trial on the recordings of docs/designer.md. Longer lists of values search
# more widely, and more slowly.

# The slowest strides to try, as multiples of the stride that spends the whole budget.
STRIDE_FACTORS = (1, 1.25, 1.5, 2, 3, 4, 8, 16)
# Descents start from both sides of this stride, in the same unit.
SLOW = 2.5
# The best stride for a middle rate, in the same unit: that rate should be somewhat above the mean rate.
MIDDLE_STRIDE = 0.7
# In slow periods.
HOLDS = (1, 2, 4, 8, 16, 64, 256)
# The threshold, as a multiple of the one that spends the whole budget.
MARGINS = (1, 1.5, 2.5, 4)
# The search starts from the cheapest rule, because a board that is short of CPU time can run that one if any. `levels`
# is how many of the low rate's levels R.1 watches. `stay` is what R.2 watches: the high rate's "finest" level, its two
# "fast" levels, or "both" those and R.1's.
START: Choice = {
    **{"wavelet": "db1", "levels": 1, "stay": "finest", "hold": 1, "steering": 1.0, "release": 1.0, "margin": 1},
    **{"vote": "any", "sigma_mode": "fixed", "compensator": "sqrt_log", "rate_step": 4.0},
}
# The start for the paper's estimator. It gains only from unbroken runs of the high rate, and no single step from START
# produces those.
UNBROKEN: Choice = {"stay": "both", "hold": 4, "steering": 0.25, "release": 0.5}
# A second start. Firm steering cuts a long event short, so under START the slower strides look worse than they are.
GENTLE: Choice = {"hold": 2, "steering": 0.25}
MAIN_AXES: Axes = {
    "rate_step": (1.4, 2.0, 4.0, 8.0, 16.0),
    "wavelet": (UNBALANCED_HAAR, "db1", "db2", "db3"),
    "hold": HOLDS,
    "steering": STEERINGS,
    "stay": ("finest", "fast", "both"),
}
FINE_AXES: Axes = {
    "release": (0.35, 0.5, 0.7, 1.0),
    "levels": (1, 2, 3, 4),
    "vote": ("any", "majority"),
    "compensator": ("sqrt_log", "log"),
    "sigma_mode": ("fixed", "tracked", "startup"),
    "margin": MARGINS,
}
FINAL_AXES: Axes = {
    name: {**MAIN_AXES, **FINE_AXES}[name] for name in ("steering", "hold", "stay", "release", "margin")
}
# The real estimator scores at most this many trials, all within this distance of the best by the proxy.
MAX_FINALISTS = 6
FINALISTS_WITHIN_DB = 5.0
# Penalties: the SNR that a design must gain to justify each multiplication per tick, and each optional feature.
DB_PER_TAP = 0.01
DB_PER_OPTION = 0.03
# The penalty for each halving of the low rate, which would miss more events of kinds that the recording lacks.
DB_PER_OCTAVE = 0.08


class SwitchedTuner(Tuner):
    MAX_STRIDE = MAX_STRIDE

    def __init__(self, task: Task, step: Callable[[], None]) -> None:
        super().__init__(task, step)
        self._gap_errors = lru_cache(maxsize=64)(lambda index, stride: gap_errors(task.traces[index], stride))

    def settings(self, choice: Choice) -> Settings:
        strides = choice["strides"]
        if len(strides) == 1:
            return {"strides": strides}
        rate_hz = self.task.rate_hz
        pi1_hz = rate_hz / max(strides[0], 1) / 2 ** choice["levels"]
        pi2_hz = {"both": pi1_hz, "fast": rate_hz / 4, "finest": rate_hz / 2}[choice["stay"]]
        return {
            **{name: choice[name] for name in ("strides", "wavelet", "steering", "release", "vote", "compensator")},
            **({} if self.task.keeps_sigma else {"sigma_mode": choice["sigma_mode"]}),
            **{"pi1_hz": rounded(pi1_hz, 6), "pi2_hz": rounded(pi2_hz, 6), "hold_ticks": choice["hold"] * strides[0]},
            **({"rate_step": choice["rate_step"]} if len(strides) > 2 else {}),
        }

    def rough_error(self, plan: Plan, index: int, kept: Selection) -> float:
        """Sum each gap's interpolation error, looked up in a table for the whole recording at that gap's stride."""
        if self.task.estimator == "paper":
            # This estimator's error does not split into gaps, as it shares the rule's threshold. So run it in full.
            samples = scoring.received(plan, len(self.task.traces[index].codes), kept)
            (estimate,) = scoring.reconstruct("paper", plan.description, [samples])
            return float(np.sum((estimate - self.denoised(plan).traces[index].truth) ** 2))
        strides, error = kept.strides, 0.0
        for stride in plan.design.strides:
            if stride > 1:
                # A gap that a change of rate cuts short costs in proportion.
                faster = max((other for other in plan.design.strides if other < stride), default=0)
                gaps = np.flatnonzero((strides > faster) & (strides <= stride))
                error += float(self._gap_errors(index, stride)[kept.ticks[gaps] // stride] @ strides[gaps]) / stride
        return error

    def penalty_db(self, plan: Plan) -> float:
        if not isinstance(plan.sampler, SwitchedSampler):
            return 0.0
        design, detector = plan.design, plan.sampler.detector
        taps = sum(len(level.taps) for level in detector.slow) / design.strides[0]
        taps += sum(len(level.taps) / 2**level.level for level in detector.fast)
        options = (design.release != 1) + (design.vote != "any") + (design.c < PAPERS_MIN_C) + len(design.strides) - 2
        options += 3 * (design.sigma_mode != "fixed") + 3 * (design.compensator != "sqrt_log")
        brittle_db = DB_PER_OCTAVE * math.log2(design.strides[0] * design.budget) + steering_penalty_db(design)
        return DB_PER_TAP * taps + DB_PER_OPTION * options + brittle_db

    def constant(self) -> scoring.Outcome:
        return scoring.run(self.task, self.task.plan({"strides": (self.task.min_stride,)}))

    def best(self, thorough: bool) -> Trial | None:
        """Two rates get a search of their own, so that allowing more never gives a worse design."""
        options = self.stride_sets()
        groups = [each for each in options if len(each) <= 2], [each for each in options if len(each) > 2]
        leaders = [leader for group in groups if (leader := self._best_of(group, thorough))]
        return min(leaders, key=self.exact_rank_db, default=None)

    def _best_of(self, options: list[tuple[int, ...]], thorough: bool) -> Trial | None:
        start = {**START, **UNBROKEN} if self.task.estimator == "paper" else START
        trials = self.at_each(options, start)
        # Each drop to the low rate costs CPU time, so at a high grid rate only a long hold may fit.
        trials = trials or self.at_each(options, {**START, "hold": HOLDS[-2]})
        if not trials:
            return None
        if not thorough:
            return min((self.descend(trial, MAIN_AXES) for trial in self.starts(trials)), key=self.exact_rank_db)
        trials += self.at_each(options, {**START, **GENTLE})
        trials += [self.descend(trial, MAIN_AXES) for trial in self.starts(trials)]
        best = self.descend(self.descend(min(trials, key=by_proxy), FINE_AXES), MAIN_AXES)
        trials += self.at_each(options, best.choice, best)
        return self.final(trials, FINAL_AXES)

    def at_each(self, options: list[tuple[int, ...]], choice: Choice, near: Trial | None = None) -> list[Trial]:
        return self.scan(({**choice, "strides": strides} for strides in options), near)

    def starts(self, trials: list[Trial]) -> list[Trial]:
        """For each hold, the best trial with a low rate near the budget's, and the best with a far slower one."""
        budget = self.task.budget
        return best_of_each(trials, lambda each: (each.choice["hold"], each.plan.design.strides[0] * budget > SLOW))

    def final(self, trials: list[Trial], axes: Axes) -> Trial:
        """Pick and refine the winner with the real estimator, which can resolve aliases, unlike the proxy."""
        leaders = best_of_each(trials, _strides_and_chatter)
        close = [
            trial for trial in leaders[:MAX_FINALISTS] if trial.rank_db <= leaders[0].rank_db + FINALISTS_WITHIN_DB
        ]
        # The trial nearest to a constant rate always competes. It depends least on where the events happen to fall,
        # and the proxy is furthest wrong about it, as its low rate is fast enough to follow the aliases.
        plainest = min(leaders, key=lambda each: (each.plan.design.strides[0], each.choice["hold"]))
        best = self.descend(min(*close, plainest, key=self.exact_rank_db), axes, exactly=True)
        return self.polished(self.validated(list(dict.fromkeys([best, *close])), plainest))

    def stride_sets(self) -> list[tuple[int, ...]]:
        task = self.task
        if "strides" in task.fixed:
            return [tuple(task.fixed["strides"])]
        # The low rate must spend less than the budget, or nothing is left for the high rate.
        min_stride = int(1 / task.budget + 1e-9) + 1
        slowest = {min(max(round(slowing / task.budget), min_stride), MAX_STRIDE) for slowing in STRIDE_FACTORS}
        strides = [task.stride] if task.stride else sorted(slowest)
        return list(dict.fromkeys(each for stride in strides for each in _stride_sets(stride, task)))


def _strides_and_chatter(trial: Trial) -> object:
    """The shortest hold mixes the rates finely, which resolves aliases. The proxy cannot see that gain."""
    return trial.plan.design.strides, trial.choice["hold"] == HOLDS[0]


def _stride_sets(slowest: int, task: Task) -> list[tuple[int, ...]]:
    """Sets of strides to try: of two rates and, if more are allowed, of three and of the maximum number.

    Each added stride is the one nearest to MIDDLE_STRIDE that divides the slower stride and is a multiple of the
    faster.
    """
    if slowest == 1 or task.rates == 1:
        return [(slowest,)]
    options: list[tuple[int, ...]] = [(slowest, 1)]
    while len(strides := options[-1]) < task.rates:
        middles = [
            middle
            for slower, faster in pairwise(strides)
            for middle in range(2 * faster, slower, faster)
            if slower % middle == 0
        ]
        if not middles:
            break
        middle = min(middles, key=lambda middle: abs(math.log(middle * task.budget / MIDDLE_STRIDE)))
        options.append(tuple(sorted((*strides, middle), reverse=True)))
    return [*options[:2], options[-1]]


def gap_errors(trace: Trace, stride: int) -> Floats:
    """The squared error in each gap at a constant stride, summed over the channels."""
    channels = zip(columns(trace.codes), columns(trace.truth), strict=True)
    return np.asarray(np.sum([_channel_gap_errors(codes, truth, stride) for codes, truth in channels], axis=0))


def _channel_gap_errors(codes: Ints, truth: Floats, stride: int) -> Floats:
    """Each gap is filled by linear or by quintic Lagrange interpolation, whichever does better on five around it."""
    slow = codes[::stride].astype(np.float64)
    truth = np.pad(truth, (0, -len(truth) % stride), "edge").reshape(-1, stride)[:, 1:]
    around = np.lib.stride_tricks.sliding_window_view(np.pad(slow, (2, 3), "edge"), 6)
    share, nodes = np.arange(1, stride) / stride, range(-2, 4)
    quintic = np.array([np.prod([(share - m) / (n - m) for m in nodes if m != n], axis=0) for n in nodes])
    straight = np.outer(around[:, 2], 1 - share) + np.outer(around[:, 3], share)
    errors = [np.sum((fill - truth) ** 2, axis=1) for fill in (straight, np.einsum("gn,nt->gt", around, quintic))]
    nearby = [convolve1d(np.log(error + 1), np.ones(5), mode="nearest") for error in errors]
    return np.asarray(np.where(nearby[0] < nearby[1], errors[0], errors[1]))
