"""The firmware's command parser, on sound commands and on rubbish."""

import numpy as np
import pytest

from dualrate.format import commands
from dualrate.format.envelope import Kind, encode_frame, varints
from dualrate.format.frames import CAUSES, Data, End, Header, Status
from dualrate_gen.model import run_model
from support import designs
from support.compiled import CompiledEngine, host, play, restart
from support.decoded import frames_of

CODES = designs.bursts(6000)


@pytest.fixture(scope="module", params=["switched", "lookback"])
def engine(request, tmp_path_factory):
    design = getattr(designs, request.param)(frame_age_s=0.001)
    return CompiledEngine(design, tmp_path_factory.mktemp(request.param))


def test_a_board_describes_itself_from_power_up_and_on_request(engine):
    stream = engine.run(CODES, play(100), host(commands.describe()))
    headers = frames_of(stream, Header)
    assert [(header.run_id, header.cause, header.design_id) for header in headers] == [
        (0, 0, engine.plan.design_id)
    ] * 2
    assert len(frames_of(stream, Status)) == 1


@pytest.mark.parametrize(("at_reset", "at_restart"), [("watchdog", "restart"), ("no crystal", "no crystal")])
def test_only_a_dead_crystal_is_still_reported_after_a_restart(engine, at_reset, at_restart):
    stream = engine.run(CODES, f"start {CAUSES.index(at_reset)} 0 0", restart(CODES, test=True), restart(CODES))
    assert [CAUSES[header.cause] for header in frames_of(stream, Header)] == ["test", at_restart]


def test_a_restart_clears_all_state(engine):
    noise_then_signal = engine.run(CODES, play(3333, 9), restart(CODES, run_id=77, start_tick=5), play(len(CODES), 9))
    assert noise_then_signal.endswith(run_model(engine.plan, CODES, start_tick=5, run_id=77))


def test_test_codes_give_the_models_frames_and_the_adc_is_ignored(engine):
    script = [restart(CODES, test=True)]
    for start in range(0, len(CODES), 64):
        script += [host(commands.test_codes(CODES[start : start + 64])), f"push {start} 1 1"]
    stream = engine.run(4095 - CODES, *script)
    assert frames_of(stream, Data) == frames_of(run_model(engine.plan, CODES), Data)
    assert frames_of(stream, Status)[-1].tested == -(-len(CODES) // 64)
    assert frames_of(stream, End)[0].end_tick == len(CODES)


def test_a_command_of_another_version_is_answered_with_the_header_only(engine):
    stream = engine.run(CODES, play(10), host(encode_frame(Kind.RESTART, bytes([2]) + varints(0, 9, 0, 0))))
    assert [header.run_id for header in frames_of(stream, Header)] == [0, 0]


def test_damaged_and_absurd_commands_change_nothing(engine):
    sound = commands.restart(run_id=1)
    rubbish = [
        sound[:at] + bytes([sound[at] ^ 1 << bit]) + sound[at + 1 :]
        for at in range(1, len(sound) - 1)
        for bit in range(8)
    ]
    rubbish += [np.random.default_rng(seed).bytes(seed) for seed in range(400)]
    absurd = ((2**62, 0, 0, 0), (0, 2**32, 0, 0), (0, 0, 2, 0), (0, 0, 0, 2**31), (2**70, 0, 0, 0), (0, 0, 0), ())
    rubbish += [encode_frame(Kind.RESTART, b"\1" + varints(*fields)) for fields in absurd]
    rubbish += [commands.test_codes([1, 2]), encode_frame(0x7F, b"\1"), encode_frame(Kind.RESTART, b"\1" + bytes(200))]
    rubbish.append(run_model(engine.plan, CODES[:50]))  # a wire that echoes
    stream = engine.run(CODES, restart(CODES), play(3000, 9), host(b"\0".join(rubbish) + b"\0"), play(len(CODES), 9))
    assert stream.endswith(run_model(engine.plan, CODES))


@pytest.mark.parametrize("seed", range(3))
def test_well_sealed_random_commands_never_hurt_the_engine(engine, seed):
    """The sanitizers watch; afterwards a restart must still give the model's stream."""
    random, script = np.random.default_rng(seed), []
    for _ in range(600):
        body = random.integers(
            0, random.choice([2, 128, 256]), random.choice([0, 3, 4, 9, 64, 128, 129, 150]), np.uint8
        )
        script += [
            host(encode_frame(int(random.integers(0x20, 0x25)), b"\1" + body.tobytes())),
            play(random.integers(300), 9),
        ]
    assert engine.run(CODES, *script, restart(CODES), play(len(CODES), 9)).endswith(run_model(engine.plan, CODES))


@pytest.mark.parametrize("make", [designs.logger, designs.lookback])
def test_noise_sets_the_run_tag_even_if_the_first_frame_outlasts_the_first_status(make, tmp_path):
    slow = CompiledEngine(make(rate_hz=200, frame_age_s=4, link="uart"), tmp_path)
    noises = [np.rint(np.random.default_rng(seed).normal(2000, 0.7, 900)) for seed in range(8)]
    assert len({frames_of(slow.run(codes, play(900, 16)), Header)[0].run_tag for codes in noises}) >= 7
