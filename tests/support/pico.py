"""Built images for the Pico, and sessions with them in its emulator."""

from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from dualrate.format import commands
from dualrate.format.decoder import FrameDecoder
from dualrate.format.frames import Data, End, Header, Status
from dualrate_gen.emitter import emit
from dualrate_gen.model import run_model
from dualrate_gen.plan import Plan
from dualrate_gen.planning import quantise
from dualrate_hil.emulators.rp2040 import Hardware, Pico
from dualrate_hil.virtual_board import Wiring
from support import platformio
from support.decoded import unpacked
from support.hil import of_kind

MID_SCALE = np.array([2048])
RUN_ID = 7


@dataclass
class Firmware:
    folder: Path
    plan: Plan
    elf: Path

    @classmethod
    def build(cls, design, folder):
        emit(design, folder)
        return cls(folder, quantise(design), platformio.build(folder))

    @property
    def rate_hz(self):
        return self.plan.timing.rate_hz

    def power_up(self, codes=MID_SCALE, system="linux", adc_pin=None, **hardware):
        pins = (adc_pin,) if adc_pin else tuple(channel.adc_pin for channel in self.plan.design.all_channels)
        wiring = Wiring("pico", self.elf, pins, codes, self.rate_hz)
        return closing(Pico(wiring, system, Hardware(**hardware)))

    @contextmanager
    def running(self, *arguments, **settings):
        """With its port open."""
        with self.power_up(*arguments, **settings) as pico:
            pico.wait_for_port()
            yield pico

    @contextmanager
    def playing(self, codes, **settings):
        """Restarted, for as long as the codes last."""
        with self.running(codes, **settings) as pico:
            pico.write(commands.restart(0, RUN_ID, length=len(codes)))
            pico.play()
            yield pico

    def assert_is_the_models(self, stream, codes):
        expected = FrameDecoder().push(run_model(self.plan, codes))
        assert of_kind(Data | End, played_frames(stream)) == of_kind(Data | End, expected)


def played_frames(stream):
    frames = FrameDecoder().push(stream)
    return frames[frames.index(next(header for header in of_kind(Header, frames) if header.run_id == RUN_ID)) :]


def played_values(stream):
    """The ticks and the codes."""
    header, *frames = played_frames(stream)
    return unpacked(header, of_kind(Data, frames))


def read_to_the_end(pico, stream=b"", step_s=0.02, max_s=5.0):
    decoder, deadline_s = FrameDecoder(), pico.time_s + max_s
    frames = decoder.push(stream)
    while not of_kind(End, frames):
        assert pico.time_s < deadline_s, "the stream did not end"
        piece = pico.run(step_s)
        stream, frames = stream + piece, decoder.push(piece)
    return stream


def describe(pico, wait_s=0.02):
    """The header and the status that the board gives when asked."""
    pico.write(commands.describe())
    frames = FrameDecoder().push(pico.run(wait_s))
    return of_kind(Header, frames)[-1], of_kind(Status, frames)[-1]
