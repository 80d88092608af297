"""The Raspberry Pi Pico: the CPU of npm's rp2040js, with the strict peripherals and the USB host of `chip/`."""

from dualrate_hil.virtual_board import Wiring

from .harness import FirmwareError
from .pico import Hardware, Pico, Profile

__all__ = ["FirmwareError", "Hardware", "Pico", "Profile", "start"]


def start(wiring: Wiring) -> Pico:
    """A Pico that has booted, with its serial port open."""
    pico = Pico(wiring, hardware=Hardware(plugged=not wiring.logs_first))
    try:
        if wiring.logs_first:
            pico.play_for(len(wiring.codes) / wiring.rate_hz)
            pico.cycle_power()
            pico.plug(True)
        pico.wait_for_port()
    except BaseException:
        pico.close()
        raise
    return pico
