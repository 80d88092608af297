"""Runs a design of the subband codec through the model and the host's decoder, and tunes its rate control."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from dualrate.codecs import make_decoder
from dualrate.codecs.samples import Samples, join_samples
from dualrate.design import MAX_CREDIT, MIN_CREDIT_BYTES
from dualrate.format.decoder import FrameDecoder
from dualrate.format.frames import Data
from dualrate.support.arrays import Ints
from dualrate.support.text import with_prefix
from dualrate_gen.codecs.subband import Wire, budget, codec_of, model
from dualrate_gen.designer import scoring
from dualrate_gen.designer.scoring import Outcome
from dualrate_gen.designer.task import ALLOWANCE_SHARE, Task, rounded
from dualrate_gen.plan import Plan, Selection
from dualrate_gen.planning import quantise
from dualrate_gen.resources import link

# These were chosen by trial on the recordings of docs/designer.md, designing on one half and running on the other.
# The marks below which the step grows, as shares of the credit at the start. The first keeps the largest reserve
# for a burst that the recording did not have, so a later one must gain this much to be taken.
LOW_SHARES, MIN_GAIN_DB = (1.0, 0.5, 0.2), 0.6
# Below a lower mark than this, a sudden burst uses up the credit before the step has grown enough.
MIN_LOW_BYTES = 320
# The marks above which the step shrinks, and the bucket's depth, as multiples of the recording's peak credit.
HIGH_SHARES, DEPTH_MARGIN = (2, 0.7, 0.5, 0.35, 0.2), 8
# A change of step becomes lasting in this share of the recording.
SETTLING_SHARE = 0.06
# The first step is scanned in half octaves, and then refined.
_SCAN_INDICES = 16


@dataclass(frozen=True, eq=False)
class Coded:
    """A design's run on the task's recordings."""

    outcome: Outcome
    wire_bytes: tuple[int, ...]
    peak_error_codes: float
    """Against the converted codes, at the ticks that were converted."""
    held_ticks: int

    @property
    def plan(self) -> Plan:
        return self.outcome.plan

    @property
    def snr_db(self) -> float:
        return self.outcome.score.snr_db


@dataclass
class Runner:
    """For plans that share a sampler and a tree, so that the filters need to run only once."""

    task: Task
    step: Callable[[], None] = lambda: None
    """Called for each run, to show progress."""
    _wires: dict[tuple[object, ...], tuple[Selection, Wire]] = field(default_factory=dict)

    def _wire(self, plan: Plan, codes: Ints) -> tuple[Selection, Wire]:
        codec = codec_of(plan)
        key = id(codes), codec.bank, plan.design.rotation, plan.buffer_age_ticks, plan.design.frame_values
        if key not in self._wires:
            sampled = plan.sampler.sample(codes)
            self._wires[key] = sampled, codec.wire(plan, sampled)
        return self._wires[key]

    def stream(self, plan: Plan, codes: Ints) -> bytes:
        codec = codec_of(plan)
        framer = plan.framer()
        return b"".join(
            [b"\0", framer.header, *codec.wire_frames(plan, self._wire(plan, codes)[1], len(codes), framer)]
        )

    def run(self, plan: Plan) -> Coded:
        self.step()
        samples: list[Samples] = []
        sizes, peak, held_ticks = [], 0.0, 0
        for trace in self.task.traces:
            stream = self.stream(plan, trace.codes)
            frames = [frame for frame in FrameDecoder().push(stream) if isinstance(frame, Data)]
            whole = join_samples(list(make_decoder(plan.description, 0).decode(frames)))
            samples.append(part := whole.within(0, len(trace.codes)) or whole)
            sizes.append(len(stream))
            peak = max(peak, float(np.abs(part.codes - trace.codes[part.ticks]).max()))
            held_ticks += sum(frame.end_tick - frame.first_tick for frame in frames if frame.held)
        selections = tuple(self._wire(plan, trace.codes)[0] for trace in self.task.traces)
        estimates = scoring.reconstruct(self.task.estimator, plan.description, samples)
        score = scoring.score(self.task, estimates, sum(len(each.ticks) for each in selections))
        return Coded(Outcome(plan, score, selections, tuple(samples), estimates), tuple(sizes), peak, held_ticks)

    def share_spent(self, plan: Plan, *, with_clean: bool = False) -> float:
        """The largest share of its bytes that any recording spends. `simulate` runs the clean codes."""
        assert plan.design.bitrate
        inputs = {
            id(codes): codes for trace in self.task.traces for codes in (trace.codes, trace.clean)[: 1 + with_clean]
        }
        bytes_per_tick = plan.design.bitrate / 8 / max(plan.timing.rate_hz, self.task.rate_hz)
        return max(len(self.stream(plan, codes)) / (bytes_per_tick * len(codes)) for codes in inputs.values())

    def peak_credit(self, plan: Plan) -> int:
        codec = codec_of(plan)
        runs = (codec.encode(plan, self._wire(plan, trace.codes)[1])[0] for trace in self.task.traces)
        return max(int(events[:, model.EVENT_CREDIT].max()) for events in runs)


def _changed(task: Task, plan: Plan, **settings: object) -> Plan:
    return quantise(
        plan.design.replace(**(settings | {name: task.fixed[name] for name in settings.keys() & task.fixed}))
    )


def _at_index(task: Task, plan: Plan, index: int) -> Plan:
    return _changed(task, plan, step=rounded(budget.step_codes(index) * plan.design.code_step))


def steady_index(runner: Runner, plan: Plan) -> int:
    """The finest step that keeps to the bit rate in total, if it never had to change."""
    free = {"allowance_bytes": MAX_CREDIT // 2, "low_credit_bytes": 1, "high_credit_bytes": MAX_CREDIT}
    unfixed = replace(runner, task=replace(runner.task, fixed={}))
    return _finest_index(unfixed, quantise(plan.design.replace(**free, max_credit_bytes=MAX_CREDIT)), 0)


def _finest_index(runner: Runner, plan: Plan, minimum: int, *, with_clean: bool = False) -> int:
    """The finest first step, from `minimum` up, at which each recording keeps to the bit rate with no allowance."""
    design, tried = plan.design, dict[int, tuple[Plan, bool]]()

    def fits(index: int) -> bool:
        if index not in tried:
            stepped = _at_index(runner.task, plan, index)
            tried[index] = stepped, runner.share_spent(stepped, with_clean=with_clean) <= 1
        return tried[index][1]

    top, stride = budget.max_index(design.adc_bits), 4
    low = high = min(max(budget.step_index((design.step or design.sigma) / design.code_step), minimum), top)
    while not fits(high):
        if high == top:
            nearest = rounded(1.06 * (design.bitrate or 0) * runner.share_spent(tried[top][0], with_clean=True), 2)
            rate = with_prefix(design.bitrate or 0, "bit/s", 3)
            cause = f"{rate} gives this recording too few bytes even for its header and the frames' envelopes"
            raise budget.BitrateTooLowError(cause, nearest, "record for longer")
        low, high, stride = high, min(high + stride, top), 2 * stride
    while low > minimum and fits(low):
        high, low, stride = low, max(low - stride, minimum), 2 * stride
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if fits(middle) else (middle, high)
    return low if fits(low) else high


def _best_step(runner: Runner, plan: Plan, steady: int) -> Coded:
    """An early burst may need more credit than there can be by then. A coarser step than the steady one does better."""
    top, runs = budget.max_index(plan.design.adc_bits), dict[int, Coded | None]()

    def snr_db(index: int) -> float:
        if index not in runs:
            trial = _at_index(runner.task, plan, index)
            runs[index] = runner.run(trial) if 0 <= index <= top and runner.share_spent(trial) <= 1 else None
        coded = runs[index]
        return coded.snr_db if coded else -math.inf

    best = _finest_index(runner, _at_index(runner.task, plan, steady), steady)
    for index in range(best + _SCAN_INDICES, top, _SCAN_INDICES):
        if snr_db(index) > snr_db(best):
            best = index
        elif snr_db(index) < snr_db(index - _SCAN_INDICES) and not _was_forced(runs[index]):
            break
    for change in (8, 4, 2, 1):
        best = max((best, best - change, best + change), key=snr_db)
    coded = runs[best]
    assert coded
    return coded


def _was_forced(coded: Coded | None) -> bool:
    """Whether the credit ran so low that the step doubled."""
    if coded is None or coded.held_ticks:
        return True
    design = coded.plan.design
    peak = max(float(each.spending.step_codes.max()) for each in coded.outcome.samples if each.spending)
    return peak * design.code_step > 2 * (design.step or 0)


def control_settings(task: Task, plan: Plan, ticks: float) -> dict[str, int]:
    """The allowance for a run of this many ticks, and a bucket in which the step never shrinks."""
    codec = codec_of(plan)
    assert plan.design.bitrate
    depth, budget_bytes = link.max_safe_credit_bytes(plan), plan.design.bitrate / 8 * ticks / task.rate_hz
    allowance = max(
        min(int(ALLOWANCE_SHARE * budget_bytes), link.max_allowance_bytes(plan)), codec.min_allowance_bytes(plan)
    )
    settling_ticks = 1 << min(max(round(math.log2(SETTLING_SHARE * ticks)), 9), 20)
    return {
        "allowance_bytes": allowance,
        "high_credit_bytes": MAX_CREDIT,
        "max_credit_bytes": depth,
        "settling_ticks": settling_ticks,
    }


def tune_control(runner: Runner, plan: Plan, *, thorough: bool) -> Coded:
    """Set the marks of the credit so that the recording runs at one step wherever the guarantee allows it."""
    task = runner.task
    plan = _changed(task, plan, **control_settings(task, plan, task.ticks / len(task.traces)))
    codec = codec_of(plan)
    assert plan.design.allowance_bytes
    first_spare = plan.design.allowance_bytes - codec.min_allowance_bytes(plan) + 2 * budget.RESUME_BYTES
    best, steady = None, steady_index(runner, plan)
    lows = (max(int(share * first_spare), min(first_spare, MIN_LOW_BYTES)) for share in LOW_SHARES)
    for low in dict.fromkeys(lows) if thorough else [first_spare]:
        coded = _best_step(runner, _changed(task, plan, low_credit_bytes=low), steady)
        if best is None or coded.snr_db > best.snr_db + MIN_GAIN_DB:
            best = coded
    assert best
    plan, depth, peak = best.plan, best.plan.design.max_credit_bytes, max(runner.peak_credit(best.plan), first_spare)
    index, best = budget.step_index((plan.design.step or 0) / plan.design.code_step), None
    for share in HIGH_SHARES if thorough else HIGH_SHARES[:1]:
        high = max(min(int(share * peak), depth // 2), plan.design.low_credit_bytes)
        limits = {
            "high_credit_bytes": high,
            "max_credit_bytes": max(min(DEPTH_MARGIN * max(peak, budget.SAFE_LOW_BYTES), depth), MIN_CREDIT_BYTES),
        }
        trial = _changed(task, plan, **limits)
        if best and runner.share_spent(trial, with_clean=True) > 1:
            break  # A mark this low spends the allowance too.
        coded = runner.run(_at_index(task, trial, _finest_index(runner, trial, max(index, 0), with_clean=True)))
        if best is None or coded.snr_db > best.snr_db + MIN_GAIN_DB / 3:
            best = coded
    assert best
    return best


def at_bitrate(runner: Runner, plan: Plan, bitrate: float) -> Coded:
    """The same bands at another bit rate."""
    task = replace(runner.task, bitrate=bitrate)
    settings = {"bitrate": bitrate, "allowance_bytes": None, "frame_age_s": task.frame_age_s(bitrate)}
    return tune_control(replace(runner, task=task), _changed(task, plan, **settings), thorough=False)
