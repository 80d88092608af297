"""Each board's image with its stream on a header pin, in its emulator."""

from contextlib import closing
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import dualrate
from dualrate import DualrateError, DualrateWarning
from dualrate.format import commands
from dualrate.format.decoder import FrameDecoder
from dualrate.format.frames import Data, End, Header, Status
from dualrate.link.boards import UART_BAUDS
from dualrate_gen import simulate
from dualrate_gen.boards import load_board
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model
from dualrate_gen.recordings import Recording
from dualrate_hil.checking import check
from dualrate_hil.emulators import rp2040
from dualrate_hil.image import find_image
from dualrate_hil.project import open_project
from dualrate_hil.serving import serve, start_emulator
from dualrate_hil.virtual_board import BAUD_TOLERANCE, Wiring
from support import designs, platformio
from support.hil import BOARDS, of_kind

pytestmark = pytest.mark.xdist_group("uart")

RUN_ID = 0x1234
SLOW = {"link": "uart", "baud": 9600, "rate_hz": 2000, "bitrate": 6912, "buffer_bytes": 4096, "frame_values": 256}


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    @cache
    def build(make, board, **settings):
        emit(make(board, **settings), folder := tmp_path_factory.mktemp(board))
        platformio.build(folder)
        return open_project(folder)

    return build


def play(board, ticks, max_s, step_s):
    """The stream of one restart, and how many of its bytes had come after each step."""
    board.run(0.05)
    board.write(commands.restart(0, RUN_ID, length=ticks))
    board.play()
    decoder, stream, counts, frames = FrameDecoder(), b"", [], []
    while not of_kind(End, frames):
        assert len(counts) * step_s < max_s, "the stream did not end"
        frames = decoder.push(sent := board.run(step_s))
        stream += sent
        counts.append(len(stream))
    return stream, np.array(counts)


def assert_is_the_models(stream, plan, codes):
    frames = FrameDecoder().push(stream)
    frames = frames[[isinstance(frame, Header) and frame.run_id == RUN_ID for frame in frames].index(True) :]
    modelled = FrameDecoder().push(run_model(plan, codes, run_id=RUN_ID))
    assert of_kind(Header | Data | End, frames) == of_kind(Header | Data | End, modelled)
    status = of_kind(Status, frames)[-1]
    assert (status.dropped, status.missed) == (0, 0)


def peak_baud(counts, step_s, steps):
    return 10 * (counts[steps:] - counts[:-steps]).max() / (steps * step_s)


@pytest.mark.parametrize("board", BOARDS)
def test_at_9600_baud_the_stream_is_the_models_and_saved_credit_drops_nothing(build, board):
    project = build(designs.coded, board, **SLOW)
    codes = np.concatenate([np.full(12_000, 2048), designs.full_scale_noise(6000)])
    with closing(start_emulator(project, codes)) as emulated:
        stream, counts = play(emulated, len(codes), 20, 0.1)
        ticks = emulated.conversion_times() * project.plan.timing.rate_hz
    assert_is_the_models(stream, project.plan, codes)
    np.testing.assert_allclose(ticks[: len(codes)], np.arange(len(codes)), atol=1e-4)
    assert peak_baud(counts, 0.1, 30) == pytest.approx(9600, rel=0.015)
    backlog = counts[-1] - counts[round(10 * len(codes) / SLOW["rate_hz"])]
    assert backlog > project.plan.design.max_credit_bytes / 2, "the burst must spend the credit"


def test_at_the_highest_rate_a_pico_keeps_the_line_busy_and_ignores_noise_on_rx(build):
    """A Nucleo's two links share their code, and tests/stm32 has the same for that."""
    project = build(designs.logger, "pico", link="uart", baud=2_000_000, rate_hz=200_000)
    codes = designs.full_scale_noise(20_000)
    with closing(start_emulator(project, codes)) as emulated:
        run, noise = emulated.run, np.random.default_rng(0)

        def run_with_noise(seconds):
            emulated.write(noise.bytes(100), framing_errors=True)
            return run(seconds)

        emulated.run = run_with_noise
        stream, counts = play(emulated, len(codes), 1, 0.01)
        ticks = emulated.conversion_times() * project.plan.timing.rate_hz
    np.testing.assert_allclose(ticks[: len(codes)], np.arange(len(codes)), atol=1e-4)
    assert_is_the_models(stream, project.plan, codes)
    assert peak_baud(counts, 0.01, 12) == pytest.approx(2_000_000, rel=0.025)


def test_a_pico_keeps_usb_for_uploads_and_sends_no_stream_there(build):
    project = build(designs.coded, "pico", **SLOW)
    with closing(rp2040.start(Wiring("pico", find_image(project), ("GP26",), np.array([2048]), 2000))) as pico:
        pico.write(commands.describe())
        assert pico.run(1.5) == b""
        byte_s = np.diff(pico.uart_byte_times())
        assert byte_s.min() == pytest.approx(10 / 9600, rel=1e-3) == np.median(byte_s)
        pico.usb.set_baud(1200)
        pico.run(0.5)
        assert pico.in_boot_loader


@pytest.mark.parametrize("board", BOARDS)
def test_a_host_at_another_baud_rate_is_refused_by_the_emulator(build, board):
    project = build(designs.coded, board, **SLOW)
    miswired = replace(project, plan=replace(project.plan, design=project.plan.design.replace(baud=19_200)))
    with pytest.raises(DualrateError, match="9600 baud, and its line at 19200"):
        start_emulator(miswired, np.array([2048])).run(0.1)


@pytest.mark.parametrize("board", BOARDS)
def test_every_baud_rate_fits_the_divider(board):
    """The Pico's divider counts quarters of a cycle in a bit, and the Nucleos' whole cycles."""
    steps, lowest, highest = (4, 64, 0xFFFF * 64) if board == "pico" else (1, 16, 0xFFFF)
    for baud in UART_BAUDS:
        exact = steps * load_board(board).cpu_hz / baud
        assert lowest <= round(exact) <= highest and abs(round(exact) / exact - 1) < BAUD_TOLERANCE / 2


@pytest.mark.parametrize("board", ["pico", "nucleo_f401re"])
def test_a_served_board_is_captured_and_passes_the_check(build, board, tmp_path):
    project = build(designs.coded, board, **SLOW)
    recording = Recording(designs.bursts(1000), SLOW["rate_hz"])
    simulate(project.plan.design, recording, tmp_path / "model.dr")
    with serve(project.folder, recording, on="emulator") as server:
        dualrate.capture(server.port, tmp_path / "run.dr")
        verdict = check(project.folder, server.port, seconds=0.1)
    served, modelled = (dualrate.read_capture(tmp_path / name, estimator=None) for name in ("run.dr", "model.dr"))
    np.testing.assert_array_equal(served.codes, modelled.codes)
    assert verdict.passed, str(verdict)


def test_at_2400_baud_the_check_passes_and_says_how_long_a_real_line_takes(build, monkeypatch):
    """The F411RE's bus is the fastest, so its divider is the largest."""
    project = build(designs.logger, "nucleo_f411re", link="uart", baud=2400, rate_hz=100)
    monkeypatch.setattr("dualrate.link.connection.is_pseudo_terminal", lambda device: False)
    monkeypatch.setattr("dualrate.link.ports.comports", list)
    with (
        serve(project.folder, Recording(designs.bursts(400), 100), on="emulator") as server,
        pytest.warns(DualrateWarning, match=r"at 2400 baud the test vectors take [\d.]+ s or more"),
    ):
        verdict = check(project.folder, server.port, seconds=0.1)
    assert verdict.passed, str(verdict)
