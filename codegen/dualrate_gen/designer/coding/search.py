"""The best design of the subband codec for a bit rate, an error bound or an SNR."""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np
import pywt

from dualrate.design import MIN_CREDIT_BYTES, SETTINGS, Channel
from dualrate.support.arrays import Ints
from dualrate.support.errors import DualrateError
from dualrate_gen.codecs.subband import budget, codec_of
from dualrate_gen.codecs.subband.cost import ENVELOPE_BYTES
from dualrate_gen.designer.coding import rotation, tree
from dualrate_gen.designer.coding.estimate import BandTrial, Option
from dualrate_gen.designer.coding.trials import Coded, Runner, at_bitrate, control_settings, tune_control
from dualrate_gen.designer.search.best import best_design, within_budget
from dualrate_gen.designer.task import RULE_SETTINGS, Settings, Task, rounded
from dualrate_gen.plan import Plan

WAVELETS, QUICK_WAVELETS, CHEAP_WAVELETS = ("sym10", "sym4", "db1"), ("sym8",), ("sym6", "db3", "db2")
"""The cheap ones are tried only where a limit on cycles, RAM or delay binds."""
# Near-ties go to the cheaper design: a hundred cycles in each tick must save this share of the bits. Where a limit
# binds, the price is raised by this factor until the design fits. Both are round numbers.
_MIN_GAIN_PER_100_CYCLES, _PRICE_FACTOR, _PRICES = 0.0005, 1.3, 36
# A rotation may not suit the rest of the signal, so it must save this share of the bits. It is a round number.
_MIN_ROTATION_GAIN = 0.01
# A chip with no more RAM than this to spare has little flash too, and each tap of the wavelet takes some.
_SMALL_RAM_BYTES, _SMALL_WAVELET = 8192, "sym4"
# With no recording, the control is set as for a run of this many seconds.
GENERAL_S = 30

Step = Callable[[], None]


def design_coded(task: Task, step: Step, *, thorough: bool) -> Coded:
    """If the bit rate is too low, the error names one that has been tried and works."""
    try:
        return _design(task, step, thorough)
    except budget.BitrateTooLowError as error:
        refusal, nearest = error, error.nearest
    while thorough:
        try:
            _design(replace(task, bitrate=nearest), step, False)
            break
        except budget.BitrateTooLowError as error:
            nearest = rounded(max(error.nearest, 1.1 * nearest), 2)
    raise budget.BitrateTooLowError(refusal.cause, nearest, refusal.otherwise)


def _design(task: Task, step: Step, thorough: bool) -> Coded:
    base = _sampler_settings(task, step, thorough)
    if task.max_error is not None or base["mode"] != "lookback":
        return _without_bank(task, base, step, thorough)
    assert task.bitrate
    centred = _centred(task)
    bits = _payload_bits(task, task.bitrate * len(centred) / task.rate_hz)
    estimate = tree.octave_estimate(centred, _frames(task, bits, len(centred)))
    step_codes = _coarsest(lambda step_codes: estimate(step_codes)[0] > bits)
    fixed = task.fixed.get("wavelet")
    # The first tree only finds the step and the rotation that the second is chosen for.
    plan = _best_trees(
        task, base, step_codes, (fixed,) if fixed else QUICK_WAVELETS, _rotations(task, step_codes), step
    )[0]
    first = tune_control(Runner(task, step), plan, thorough=False)
    if not thorough:
        return first
    step_codes = (first.plan.design.step or 0) / task.code_step
    runs = [first]
    for finalist in _best_trees(task, base, step_codes, (fixed,) if fixed else WAVELETS, [plan.design.rotation], step):
        with suppress(budget.BitrateTooLowError):  # Its header may be longer than the first tree's.
            runs.append(tune_control(Runner(task, step), finalist, thorough=True))
        step()
    return max(runs, key=lambda run: run.snr_db)


def _sampler_settings(task: Task, step: Step, thorough: bool) -> Settings:
    """With a budget of samples too, the rule is designed first, as if its samples were sent whole."""
    if task.budget == 1 and not task.stride:
        return {"mode": "lookback", "strides": (1,)}
    fixed = {name: value for name, value in task.fixed.items() if SETTINGS[name].version == 1 or name in RULE_SETTINGS}
    plain = replace(task, bitrate=None, max_error=None, max_ram_bytes=None, fixed=fixed)
    outcome = within_budget(plain, best_design(plain, step, thorough=thorough).best)
    given = {"frame_age_s", "baud", "channels", "triggers", *Channel.model_fields}
    settings = outcome.plan.design.model_dump(exclude_defaults=True, exclude=given)
    return settings | {"mode": "switched", "expected_spend": rounded(outcome.score.spend)}


def _centred(task: Task) -> Ints:
    codes = tree.excerpt(np.concatenate([trace.codes for trace in task.traces]))
    return np.asarray(codes - np.median(codes, axis=0).astype(np.int64))


def _payload_bits(task: Task, wire_bits: float) -> float:
    return wire_bits * (1 - budget.OVERHEAD_SHARE) * (1 - ENVELOPE_BYTES / 1.3 / task.frame_bytes)


def _frames(task: Task, bits: float, ticks: int) -> float:
    age_ticks = task.frame_age_s(max(bits, 1) * task.rate_hz / ticks) * task.rate_hz
    return max(bits / 8 / (task.frame_bytes - ENVELOPE_BYTES), ticks / age_ticks, 1)


def _coarsest(is_too_fine: Callable[[float], bool]) -> float:
    low, high = -1.0, 18.0
    for _ in range(9):
        middle = (low + high) / 2
        low, high = (middle, high) if is_too_fine(2**middle) else (low, middle)
    return float(2**high)


def _rotations(task: Task, step_codes: float) -> list[rotation.Rotation]:
    """A rotated channel's error would spread over the others, so there is none under an error bound."""
    if "rotation" in task.fixed or not task.bitrate:
        return [task.fixed.get("rotation", ())]
    return rotation.candidates(_centred(task), step_codes)


def _rotation_cost(rows: rotation.Rotation, bits: float) -> float:
    return 8 * len(rows) ** 2 + _MIN_ROTATION_GAIN * bits if rows else 0


def _short_wavelets(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(min(name, _SMALL_WAVELET, key=lambda each: pywt.Wavelet(each).dec_len) for name in names)


def _best_trees(
    task: Task,
    base: Settings,
    step_codes: float,
    wavelets: tuple[str, ...],
    rotations: list[rotation.Rotation],
    step: Step,
) -> list[Plan]:
    """The best plan that fits the limits. If the step is near one code, then also a plain one, which can be exact."""
    assert task.bitrate
    centred = _centred(task)
    bits = _payload_bits(task, task.bitrate * len(centred) / task.rate_hz)
    is_small = (task.max_ram_bytes or math.inf) <= _SMALL_RAM_BYTES
    shared = step_codes, bits / task.channel_count, _frames(task, bits, len(centred)), task.given["board"], is_small
    base = base | task.aim() | {"step": rounded(step_codes * task.code_step)}
    min_price, refusals = _MIN_GAIN_PER_100_CYCLES * bits / task.channel_count / 100, list[DualrateError]()

    @cache
    def channels(rows: rotation.Rotation) -> list[tuple[tree.Search, list[Option]]]:
        searches = (tree.Search(values, *shared) for values in rotation.rotate(centred, rows))
        return [(search, search.root_options()) for search in searches]

    def fitting(rows: rotation.Rotation, wavelet: str | None) -> Iterator[tuple[float, Plan]]:
        """For each depth, the first trees that fit as the price of a cycle rises. With no wavelet, nothing is split."""
        roots = [
            (each, tree.Node(options, each.grow(wavelet) if wavelet else None)) for each, options in channels(rows)
        ]
        taps, seen = pywt.Wavelet(wavelet).dec_len if wavelet else 0, set()
        for max_depth in range(tree.MAX_DEPTH if wavelet else 0, -1, -1):
            refused = len(refusals)
            for price in min_price * _PRICE_FACTOR ** np.arange(_PRICES):
                forest = tree.Forest(tuple(search.prune(root, taps, max_depth, price) for search, root in roots))
                if forest in seen:
                    continue
                seen.add(forest)
                settings = (tree.with_one_model(forest) if is_small else forest).settings(wavelet or "")
                try:
                    plan = task.plan(base | settings | {"rotation": rows})
                except DualrateError as refusal:
                    refusals.append(refusal)
                    continue
                yield forest.cost(min_price) + _rotation_cost(rows, bits), plan
                break
            if len(refusals) == refused:
                return

    found: list[tuple[float, Plan]] = []
    cheap: tuple[str, ...] = CHEAP_WAVELETS if wavelets == WAVELETS else ()
    if is_small and "wavelet" not in task.fixed:
        wavelets, cheap = (_short_wavelets(names) for names in (wavelets, cheap))
    for wavelet in dict.fromkeys((*wavelets, *cheap)):
        for rows in rotations if wavelet in wavelets or refusals else ():
            found += fitting(rows, wavelet)
            step()
    if not found:
        raise refusals[-1]
    best = min(found, key=lambda each: each[0])[1]
    if step_codes >= 3 or not (best.design.band_levels or best.design.rotation):
        return [best]
    return [best, *(plan for _, plan in fitting((), None))]


def _plain_options(task: Task, probe: Plan, step_codes: float, frames: float) -> list[list[list[Option]]]:
    """With no filter bank: the options for each rate of each channel."""
    codec, strides = codec_of(probe), probe.design.strides
    wires = [codec.wire(probe, probe.sampler.sample(trace.codes)).values[:2, :-1] for trace in task.traces]
    values, members = np.hstack(wires)[:, -4 * tree.MAX_CODES :]

    def options(channel: int, rate: int) -> list[Option]:
        last = values[channel - task.channel_count]
        own = np.append(values[members == channel * len(strides) + rate], last)
        if fixed_step := codec.layout.fixed_steps[channel]:
            trial = BandTrial(own, fixed_step, frames, is_bounded=True)
        else:
            trial = tree.band_trial(own.astype(np.float64), max(step_codes / math.sqrt(strides[rate]), 1), frames)
        # The rates share one mean, and it must follow a change of rate at once.
        return trial.options(tree.PLAIN_ORDERS, (0,) if probe.design.switches else tree.DC_SHIFTS)

    return [[options(channel, rate) for rate in range(len(strides))] for channel in range(task.channel_count)]


def _without_bank(task: Task, base: Settings, step: Step, thorough: bool) -> Coded:
    """One predictor for each rate of each channel, of the highest order that pays and fits."""
    probe, runner = task.plan(base | task.aim()), Runner(task, step)
    first = runner.run(probe) if task.bitrate is None else tune_control(runner, probe, thorough=False)
    bits, step_codes = 8.0 * sum(first.wire_bytes), (first.plan.design.step or 0) / task.code_step
    found = []
    for rows in _rotations(task, step_codes):
        with suppress(DualrateError):  # A rotation takes cycles, which the board may lack.
            rotated = task.plan(base | task.aim() | {"rotation": rows})
            options = _plain_options(task, rotated, step_codes, _frames(task, bits, task.ticks))
            cost = sum(min(each.cost for each in band) for channel in options for band in channel)
            step()
            found.append((cost + _rotation_cost(rows, bits), rows, options))
    _, rows, options = min(found, key=lambda each: each[0])
    bitrate = task.bitrate or bits * task.rate_hz / task.ticks
    aim = (
        task.aim()
        | {"frame_age_s": task.frame_age_s(bitrate)}
        | ({"step": first.plan.design.step} if task.bitrate else {})
    )
    if task.bitrate is None:
        header_bits = 8 * (len(probe.framer().header) + 80)
        aim["header_interval_s"] = rounded(max(header_bits / budget.OVERHEAD_SHARE / bitrate, 1), 2)
    plan = probe
    for max_order in reversed(tree.PLAIN_ORDERS):
        per_tap = _MIN_GAIN_PER_100_CYCLES * bits / task.channel_count / 10
        chosen = [[_cheapest(band, max_order, per_tap) for band in channel] for channel in options]
        with suppress(DualrateError):
            plan = task.plan(base | aim | tree.band_settings(chosen) | {"rotation": rows})
            break
    return runner.run(plan) if task.bitrate is None else tune_control(runner, plan, thorough=thorough)


def _cheapest(options: list[Option], max_order: int, bits_per_tap: float) -> Option:
    allowed = (each for each in options if len(each.reflections) <= max_order)
    return min(allowed, key=lambda each: each.cost + bits_per_tap * len(each.reflections))


def min_bitrate(task: Task, snr_db: float, step: Step) -> tuple[Task, Coded]:
    """The design with the lowest bit rate that reaches this SNR, to within about 1%."""
    centred = _centred(task)
    estimate, allowed = (
        tree.octave_estimate(centred, len(centred) / 2000),
        centred.var(axis=0).sum() * len(centred) / 10 ** (snr_db / 10),
    )
    bits = estimate(_coarsest(lambda step_codes: estimate(step_codes)[1] < allowed))[0]
    bitrate = rounded(1.1 * (bits / len(centred) + 3000 / task.ticks * len(task.traces)) * task.rate_hz, 3)
    lossless = rounded((task.code_max.bit_length() + 4) * task.channel_count * task.rate_hz + 8 * bitrate, 3)
    best = None
    for thorough in (False, True):
        coded = design_coded(replace(task, bitrate=bitrate), step, thorough=thorough)
        runner, low, high = Runner(task, step), 0.0, math.inf
        tried: Coded | None = coded
        while high > 1.012 * low:
            if tried and tried.snr_db >= snr_db:
                high, best = bitrate, tried if best is None or bitrate < (best.plan.design.bitrate or 0) else best
            elif bitrate >= lossless:
                break
            else:
                low = bitrate
            bitrate = rounded(
                math.sqrt(low * high) if low and high < math.inf else min(1.5 * low, lossless) or high / 1.5
            )
            tried = None
            with suppress(DualrateError):
                tried = at_bitrate(runner, coded.plan, bitrate)
            step()
        bitrate = min(high, lossless)
    if best is None:
        raise DualrateError(
            f"no bit rate reaches an SNR of {snr_db:g} dB, since the ADC's own rounding and noise leave "
            f"{coded.snr_db:.1f} dB; the nearest request is --snr {math.floor(coded.snr_db)}, or --max-error 0"
        )
    return replace(task, bitrate=best.plan.design.bitrate), best


def general_plan(task: Task) -> Plan:
    """With no recording: octaves, and a step that starts coarse and follows the credit. Or a plain predictor."""
    base = {"mode": "lookback", "strides": (1,)} | task.aim()
    plain: list[Settings] = [{"predictors": ((30,),) * task.channel_count}, {}]
    banks: list[Settings] = [
        {"wavelet": wavelet, "band_levels": (depth, *range(depth, 0, -1)) * task.channel_count}
        for depth in (6, 5, 4, 3, 2)
        for wavelet in ("sym8", "sym4", "db2")
    ]
    *firsts, last = plain if task.bitrate is None else [*banks, *plain]
    control: Settings = {}
    if task.bitrate:
        control = {"step": rounded(16 * task.code_step), "settling_ticks": 1 << 14}
    for settings in firsts:
        with suppress(DualrateError):
            plan = task.plan(base | control | settings)
            break
    else:
        plan = task.plan(base | control | last)
    if not task.bitrate:
        return plan
    limits = control_settings(task, plan, GENERAL_S * task.rate_hz)
    # The credit starts below its low mark, so a general design first saves up for bursts.
    low = min(max(int(task.bitrate / 8 * min(1.0, 8192 / task.rate_hz * 4)), 256), limits["max_credit_bytes"] // 4)
    marks = {
        "low_credit_bytes": low,
        "high_credit_bytes": 2 * low,
        "max_credit_bytes": max(min(16 * low, limits["max_credit_bytes"]), MIN_CREDIT_BYTES),
    }
    return task.checked(plan.design.replace(**(marks | task.fixed)))
