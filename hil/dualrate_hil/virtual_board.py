"""What every emulator offers. Each module of `dualrate_hil.emulators` has a `start` that returns one."""

from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from dualrate.support.arrays import Floats, Ints

BAUD_TOLERANCE = 0.01
"""A UART's two ends may differ by about 4%. This is the board's share, which leaves some for its clock."""


@dataclass(frozen=True)
class Wiring:
    """The firmware to run, and the signals on its ADC pins."""

    board: str
    image: Path
    """The ELF file; its .bin lies beside it."""
    adc_pins: tuple[str, ...]
    """One for each channel."""
    codes: Ints
    """One code a tick for each pin. A pin holds its first until the recording plays, and its last after it."""
    rate_hz: float
    """The grid's rate, as the board's timer achieves it."""
    uart_baud: int | None = None
    """The rate of a host that is wired to the UART on the headers. None if it is on USB."""
    logs_first: bool = False
    """Before the host meets it, the board logs the recording on a battery, and then loses its power."""


class VirtualBoard(Protocol):
    def write(self, data: bytes) -> None:
        """Queue bytes from the host."""

    def run(self, seconds: float, reading: bool = True) -> bytes:
        """Advance the board's clock and return what it sent. A host that is not `reading` has stalled."""

    def play(self) -> None:
        """Play the recording from the next time that the firmware starts its timer: its first conversion is tick 0."""

    def conversion_times(self) -> Floats:
        """When each conversion since the last call began, in seconds from tick 0 of the recording."""

    def close(self) -> None: ...
