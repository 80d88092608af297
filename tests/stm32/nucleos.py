"""A built image on an emulated Nucleo, with the frames that it has sent."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualrate.format import commands
from dualrate.format.decoder import FrameDecoder
from dualrate.format.frames import CAUSES, Data, End, Header, Status
from dualrate_gen.model import run_model
from dualrate_gen.plan import Plan
from dualrate_gen.resources.checks import for_board
from dualrate_hil.emulators.stm32f4.nucleo import Nucleo
from dualrate_hil.virtual_board import Wiring
from support import designs
from support.decoded import unpacked
from support.hil import of_kind

F401, F411 = NUCLEOS = ("nucleo_f401re", "nucleo_f411re")
ARDUINO_PINS = {"PA0": "A0", "PA1": "A1", "PA4": "A2", "PB0": "A3", "PC1": "A4", "PC0": "A5"}


def on(board, make_design, baud=2_000_000, adc_pin=None, **settings):
    """`adc_pin` may be a tuple, with a pin for each channel."""
    pins = adc_pin if isinstance(adc_pin, tuple) else (adc_pin,)
    design = make_design(**settings, **({"channels": len(pins)} if len(pins) > 1 else {}))
    return for_board(design.replace(board=board, baud=baud).replace_channels("adc_pin", pins), board)


# Each design takes a build, so the tests share these.
SWITCHED = {board: on(board, designs.switched, 460_800) for board in NUCLEOS}
FAST_SWITCHED = on(F401, designs.switched, rate_hz=300_000, strides=(6, 1), budget=0.95, frame_values=256)
PROMPT_SWITCHED = on(F401, designs.switched, 460_800, rate_hz=50_000, frame_values=100)
SLOWEST_LOGGER = on(F401, designs.logger, adc_pin="PB0", rate_hz=10)
FASTEST_LOGGER = on(F401, designs.logger, adc_pin="PA4", rate_hz=500_000)
SLOW_LINK = on(F411, designs.logger, 115_200, "PC0", rate_hz=20_000, buffer_bytes=8192)
FASTEST_SCAN = on(F401, designs.logger, adc_pin=("PC0", "PA4", "PB0", "PA0", "PC1", "PA1"), rate_hz=110_000, sigma=0.5)
SWITCHED_SCAN = on(F411, designs.switched, adc_pin=("PC1", "PA0", "PB0"), rate_hz=120_000, budget=0.95)


@dataclass(frozen=True)
class Firmware:
    plan: Plan
    image: Path


class Bench:
    def __init__(self, firmware, codes=(2048,), wired_pin=None, **conditions):
        self.plan, self.codes = firmware.plan, np.asarray(codes)
        design, self.rate_hz = self.plan.design, self.plan.timing.rate_hz
        pins = (wired_pin,) if wired_pin else tuple(channel.adc_pin for channel in design.all_channels)
        uart_baud = design.baud if design.link == "uart" else None
        wiring = Wiring(design.board, firmware.image, pins, self.codes, self.rate_hz, uart_baud)
        self.board = Nucleo(wiring, **conditions)
        self.frames, self.sent = [], b""
        self._decoder = FrameDecoder()
        self.run(0.01)

    def run(self, seconds, reading=True):
        sent = self.board.run(seconds, reading)
        self.sent += sent
        self.frames += self._decoder.push(sent)

    def play(self):
        self.board.write(commands.restart(length=len(self.codes)))
        self.board.play()
        self.frames.clear()

    def run_until(self, condition, max_s, step_s=0.01):
        for _ in range(round(max_s / step_s)):
            if condition():
                return
            self.run(step_s)
        assert condition(), f"it did not happen within {max_s} s"

    def finish(self):
        step_s = max(0.01, 5 / self.rate_hz)
        self.run_until(lambda: of_kind(End, self.frames), len(self.codes) / self.rate_hz + 2, step_s)

    def status(self):
        self.board.write(commands.describe())
        self.run(0.02)
        return of_kind(Status, self.frames)[-1]

    @property
    def causes(self):
        return [CAUSES[header.cause] for header in of_kind(Header, self.frames)]

    def data(self):
        """The data frames since the host's restart."""
        start = next(i for i, frame in enumerate(self.frames) if isinstance(frame, Header) and frame.cause in (1, 2))
        return of_kind(Data, self.frames[start:])

    def ticks_and_values(self, data=None):
        return unpacked(of_kind(Header, self.frames)[-1], data or self.data())

    def model_data(self):
        return of_kind(Data, FrameDecoder().push(run_model(self.plan, self.codes)))

    def converted_ticks(self):
        """Each channel's conversion must follow the one before it by the skew that the header states."""
        times = self.board.conversion_times() * self.rate_hz
        ticks, firsts, counts = np.unique(np.floor(times + 1e-3), return_index=True, return_counts=True)
        ranks = np.arange(len(times)) - np.repeat(firsts, counts)
        skew_ticks = of_kind(Header, self.frames)[-1].description.skew_s * self.rate_hz
        errors = times - np.repeat(ticks, counts) - ranks * skew_ticks
        assert np.abs(errors).max() < 1e-6, "a conversion is off the grid"
        return ticks.astype(np.int64)


def assert_equals_the_model(bench, min_switches=20):
    bench.play()
    bench.finish()
    ticks = bench.converted_ticks()
    np.testing.assert_array_equal(ticks[ticks < len(bench.codes)], bench.plan.sampler.sample(bench.codes).ticks)
    assert bench.data() == bench.model_data()
    assert np.count_nonzero(np.diff(ticks, 2)) >= min_switches, "the signal must make the board switch"


def assert_each_code_stands_on_its_own_tick(bench):
    """Returns the ticks that were sent."""
    ticks, values = bench.ticks_and_values()
    np.testing.assert_array_equal(values, bench.codes[ticks])
    assert set(ticks) <= set(bench.converted_ticks())
    return ticks
