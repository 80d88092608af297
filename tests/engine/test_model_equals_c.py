"""The emitted C and the model give the same stream, byte for byte."""

import re

import numpy as np
import pytest

from dualrate.support.arrays import stacked
from dualrate_gen.boards import load_board
from dualrate_gen.fixed_point import cascade
from dualrate_gen.model import run_model, select
from dualrate_gen.resources import memory
from support import designs
from support.compiled import CompiledEngine, play, restart, singly

SWITCHED_STRIDES = [(2, 1), (3, 1), (6, 1), (8, 1), (13, 1), (64, 1), (12, 4, 1), (16, 8, 4, 2, 1), (30, 6, 3, 1)]
LOOKBACK_STRIDES = [
    (2, 1),
    (8, 1),
    (64, 1),
    (16, 4, 2),
    (64, 32, 16, 8, 4, 2, 1),
    (256, 128, 32, 16, 2, 1),
    (128, 32, 1),
]
FIRST_SEED_OF_SEVERAL = 26
"""From this seed on, a design has several channels."""


def random_design(seed, one_channel=False):
    random = np.random.default_rng(seed)

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    bits = 8 + seed // 2 % 9
    strides = one_of(*(LOOKBACK_STRIDES if seed % 2 else SWITCHED_STRIDES))
    shared = {
        "adc_bits": bits,
        "strides": strides,
        "budget": min(1.0, 1 / strides[0] + random.uniform(0, 0.4)),
        "sigma": max(0.3, 2.0 ** (bits - 11)),
        "sigma_mode": ("fixed", "startup", "tracked")[seed // 2 % 3],
        "c": random.uniform(0.8, 4),
        "compensator": one_of("sqrt_log", "log"),
        "least_threshold_codes": one_of(0, 0, 9),
        "hold_ticks": one_of(0, 0, 7, 40, 150),
        "steering": one_of(0, 0.3, 2),
        "allowance": one_of(60, 300, 3000),
        "most_credit": one_of(3000, 2**30),
        "frame_age_s": one_of(0.003, 0.05, 0.5),
        "frame_values": one_of(512, 1024, 4096),
    }
    if seed >= FIRST_SEED_OF_SEVERAL and not one_channel:
        count = 2 + seed % 7
        triggers = one_of((), (count,), tuple(range(1, count + 1, 2)))
        channels = [{"sigma": shared["sigma"] * one_of(1, 1.7, 3)} for _ in range(count)]
        shared |= {"channels": channels, "triggers": triggers, "frame_values": one_of(512, 1024)}
    if seed % 2:
        wavelet = one_of("db1", "db2", "db5", "db8", "sym4", "sym8", "sym12", "coif2")
        return designs.lookback(wavelet=wavelet, crest=one_of(1, 2.5, 6), **shared)
    low_hz = 10_000 / strides[0]
    return designs.switched(
        wavelet=one_of("db1", "db2", "db3", "db5", "sym4", "coif1"),
        q1=one_of(2, 3),
        q2=one_of(3, 4, 5, 14),
        pi1_hz=low_hz / one_of(4, 8, 16),
        pi2_hz=low_hz / one_of(2, 4, 8),
        vote=one_of("any", "majority"),
        release=one_of(1, 0.5),
        rate_step=one_of(1, 3),
        latency_up_ticks=one_of(1, 1, 3, 20),
        latency_down_ticks=one_of(1, 1, 2, 70),
        **shared,
    )


def filters_of(plan):
    """Each filter as it meets the codes, newest first, with the ticks between its taps."""
    if plan.design.switches:
        return plan.sampler.filters()
    filters, approximation = [], [1]
    for level in range(1, plan.codec.bank.transform.depth + 1):
        filters.append((cascade(approximation, plan.codec.bank.filters.high, level), 1))
        approximation = cascade(approximation, plan.codec.bank.filters.low, level)
    return [*filters, (approximation, 1)]


def extreme_input(plan):
    """The rails, steps, full-scale alternation, and each filter's worst signs, ending where the filter is read."""
    top, slowest = plan.design.code_max, plan.design.strides[0]
    parts = [np.repeat([0, top, 0, top // 2], 4 * slowest), np.tile([0, top], 8 * slowest)]
    parts.append(np.tile(np.repeat([0, top], slowest), 20))
    for taps, spacing in filters_of(plan):
        worst = np.repeat([top * (tap > 0) for tap in reversed(taps)], spacing)
        for signs in (worst, top - worst):
            parts += [np.zeros(-(sum(map(len, parts)) + len(signs)) % (4 * slowest), int), signs]
    codes = np.concatenate(parts)
    return stacked([top - codes if index % 2 else codes for index in range(plan.design.channel_count)])


@pytest.mark.parametrize("make", [designs.switched, designs.lookback])
@pytest.mark.parametrize("rule", [{"c": 0.01, "sigma": 0.3}, {"c": 10_000, "sigma": 4000}, {"c": 0.001, "sigma": 4000}])
def test_the_gain_agrees_at_both_of_its_limits(make, rule, tmp_path):
    engine = CompiledEngine(make(**rule, budget=0.3, allowance=100, steering=2, adaptation=8), tmp_path)
    noise = designs.full_scale_noise(20_000)
    codes = np.concatenate([noise, np.full(20_000, 2000), noise])
    assert engine.stream(codes, 17, 0) == run_model(engine.plan, codes)


@pytest.mark.parametrize("sigma_mode", ["startup", "tracked"])
def test_the_unbalanced_haar_wavelet_agrees_at_every_level(sigma_mode, tmp_path):
    levels = {"strides": (8, 1), "pi1_hz": 1250 / 16, "pi2_hz": 1250 / 4}
    engine = CompiledEngine(designs.switched(wavelet="unbalanced-haar", sigma_mode=sigma_mode, **levels), tmp_path)
    assert [len(level.taps) for level in engine.plan.sampler.detector.slow] == [8, 16, 32, 64]
    for codes in (designs.bursts(20_011, every=1900, length=250), extreme_input(engine.plan)):
        assert engine.stream(codes, 17, 0) == run_model(engine.plan, codes)


@pytest.mark.parametrize("seed", range(38))
def test_a_random_design_agrees_on_every_input_and_split(seed, tmp_path):
    engine = CompiledEngine(random_design(seed).replace(adaptation=(0, 1, 0, 8, 0.3)[seed % 5]), tmp_path)
    plan = engine.plan
    shape = {"bits": plan.design.adc_bits, "channels": plan.design.channel_count}
    signal = designs.bursts(20_011, every=1900, length=250, **shape, seed=seed)
    expected = run_model(plan, signal)
    assert len(set(select(plan, signal).strides)) > 1, "the signal must make this design switch"
    for longest_block in (1, 5, 30):
        assert engine.stream(signal, longest_block, seed) == expected
    assert engine.run(signal, restart(signal), singly(len(signal))) == expected
    by_turns = [(singly, play)[turn % 2](until) for turn, until in enumerate(range(1, len(signal) + 97, 97))]
    assert engine.run(signal, restart(signal), *by_turns) == expected

    for codes in (extreme_input(plan), designs.full_scale_noise(9000, **shape), signal[:1], signal[:37]):
        expected = run_model(plan, codes)
        assert engine.stream(codes, 17, seed) == expected
        assert engine.run(codes, restart(codes), singly(len(codes))) == expected
    wrapping = 2**32 - 5003
    assert engine.stream(signal, 9, seed, wrapping) == run_model(plan, signal, start_tick=wrapping)
    assert engine.engine_bytes <= memory.state_bytes(plan) + memory.buffer_bytes(plan, load_board("native"))


@pytest.mark.parametrize(
    "design",
    [
        designs.logger(),
        designs.logger(adc_bits=16, frame_values=4096),
        designs.logger(strides=(5,), budget=0.2),
        designs.lookback(strides=(4,), budget=0.25),
        designs.logger(adc_bits=16, channels=8),
        designs.logger(strides=(5,), budget=0.2, channels=3, frame_values=16),
    ],
    ids=["logger", "wide logger", "every fifth", "filtered", "eight channels", "three in short frames"],
)
def test_a_constant_rate_agrees(design, tmp_path):
    engine = CompiledEngine(design, tmp_path)
    shape = {"bits": design.adc_bits, "channels": design.channel_count}
    for codes in (designs.bursts(150_000 // design.channel_count, **shape), designs.full_scale_noise(9000, **shape)):
        expected = run_model(engine.plan, codes)
        assert engine.stream(codes, min(900, design.frame_values)) == expected
        assert engine.run(codes, restart(codes), singly(len(codes))) == expected


def test_codes_above_the_adc_range_count_as_its_top(tmp_path):
    codes = designs.full_scale_noise(4000, bits=16)
    for design in (designs.switched(), designs.lookback()):
        engine = CompiledEngine(design, tmp_path / design.mode)
        assert engine.stream(codes, 20) == run_model(engine.plan, np.minimum(codes, 4095))


def one_tap_off(text):
    return re.sub(r"\d+(?= \* x\[1\])|(?<=&x\[2\], )-?\d+", lambda tap: str(int(tap[0]) + 1), text, count=1)


@pytest.mark.parametrize(
    ("design", "file", "fault"),
    [
        (designs.switched(), "dr_switch.h", one_tap_off),
        (designs.lookback(), "dr_dwt.c", one_tap_off),
        (designs.lookback(), "dr_dwt.c", lambda text: text.replace("high = 16384;", "high = 16383;")),
        (designs.lookback(), "dr_filter_bank.c", lambda text: text.replace("(1 << dropped_bits) >> 1", "0")),
    ],
    ids=["detector's tap", "bank's tap", "ties rounded down", "truncation"],
)
def test_the_comparison_catches_a_planted_fault(design, file, fault, tmp_path):
    engine = CompiledEngine(design.replace(c=0.7), tmp_path, lambda name, text: fault(text) if name == file else text)
    codes = designs.bursts(400_000)
    assert engine.stream(codes, 30) != run_model(engine.plan, codes)
