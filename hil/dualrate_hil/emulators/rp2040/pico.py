"""A Pico on the end of a USB cable, or of the wires to its UART."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from dualrate.support.arrays import Floats
from dualrate.support.errors import DualrateError
from dualrate_hil.virtual_board import BAUD_TOLERANCE, Wiring

from .harness import FirmwareError, Harness
from .usb import System, UsbHost

CPU_HZ = 125e6
CODE_MAX = 4095
MAX_BOOT_S = 2.0
MAX_ERASING_S = 240.0
"""Before it samples, a board may erase all of its log."""
EXCEPTIONS = "(entering and leaving interrupts)"


@dataclass(frozen=True)
class Hardware:
    """How one Pico and its surroundings can differ from another."""

    flash_id: str = "E6605838832A4F2C"
    flash_fill: int = 0xFF
    """The byte that the flash holds where the firmware is not."""
    flash_program_s: float = 0.4e-3
    flash_erase_s: float = 0.045
    flash_is_protected: bool = False
    """It takes every command, and changes nothing."""
    plugged: bool = True
    """Whether the USB cable leads to a computer. If not, a battery powers the board."""
    revision: int = 2
    """1 for the chips B0 and B1, 2 for B2."""
    busy_hub: bool = False
    crystal_works: bool = True
    jumper_pin: int | None = None
    """An output that is wired to the first channel's pin, in place of the recording."""
    wireless: bool = False
    """A Pico W, on which driving one of the radio's pins is an error."""
    vsys_v: float = 4.8
    gp25_high: bool = False
    """Something outside the chip holds GP25 high."""
    vsys_reading_fails: bool = False
    """The ADC flags every conversion of GP29 as an error."""


@dataclass(frozen=True)
class Profile:
    """What the CPU did over a stretch of time, by function. Cycles follow Arm's timings, with no wait for the bus."""

    instructions: Counter[str]
    cycles: Counter[str]
    elapsed_cycles: float
    stack_bytes: int
    """The maximum since power-up."""

    @property
    def load(self) -> float:
        return self.cycles.total() / self.elapsed_cycles


class Pico:
    """Boots the image from its first byte of flash. Whenever the device appears, the host enumerates and opens it."""

    def __init__(self, wiring: Wiring, system: System = "linux", hardware: Hardware | None = None) -> None:
        binary = wiring.image.with_suffix(".bin")
        try:
            image = binary.read_bytes()
        except OSError as error:
            raise DualrateError(f"cannot read {binary}: {error.strerror}; build the project with pio run") from error
        self._harness = Harness(wiring.image)
        self._channel_count = len(wiring.adc_pins)
        self._enumerated = 0
        self._profiled_s = 0.0
        self._unread = b""
        self.usb = UsbHost(self._harness, system)
        try:
            self._harness.ask(
                "power_up",
                image + np.clip(wiring.codes, 0, CODE_MAX).astype("<u2").tobytes(),
                image_bytes=len(image),
                adc_pins=[int(pin.removeprefix("GP")) for pin in wiring.adc_pins],
                rate_hz=wiring.rate_hz,
                uart_baud=wiring.uart_baud,
                baud_tolerance=BAUD_TOLERANCE,
                **asdict(hardware or Hardware()),
            )
        except BaseException:
            self.close()
            raise

    @property
    def time_s(self) -> float:
        return self._harness.time_s

    @property
    def attached(self) -> bool:
        return self._harness.attachment != 0

    @property
    def in_boot_loader(self) -> bool:
        return self._harness.in_boot_loader

    def wait_for_port(self) -> None:
        """Run until the device has appeared on the bus, and the host has opened it."""
        end_s = self.time_s + MAX_BOOT_S
        while not self.attached:
            if self.time_s >= end_s:
                raise FirmwareError(f"the emulated Pico did not appear on USB within {MAX_BOOT_S:g} s")
            self._unread += self._harness.ask("run", seconds=end_s - self.time_s, reading=False)[1]
        self._open_if_new()

    def write(self, data: bytes, framing_errors: bool = False) -> None:
        self._harness.ask("write", data, framing_errors=framing_errors)

    def run(self, seconds: float, reading: bool = True) -> bytes:
        end_s = self.time_s + seconds
        received, self._unread = self._unread, b""
        while True:
            received += self._harness.ask("run", seconds=max(end_s - self.time_s, 0), reading=reading)[1]
            self._open_if_new()
            if self.time_s >= end_s:
                return received

    def play(self) -> None:
        self._harness.ask("play")

    def play_for(self, seconds: float) -> None:
        """Play the recording from the timer's next start, and return at this time in it."""
        self.play()
        deadline_s = self.time_s + MAX_ERASING_S
        while (left_s := seconds - (played_s := self._harness.ask("played")[0]["seconds"])) > 1e-6:
            if not played_s and self.time_s > deadline_s:
                raise FirmwareError(f"the emulated Pico did not start to sample within {MAX_ERASING_S:g} s")
            self._unread = self.run(min(left_s, 1.0))

    def conversion_times(self) -> Floats:
        return np.frombuffer(self._harness.ask("conversion_times")[1], np.float64)

    def edges(self) -> list[tuple[float, int, bool]]:
        """The time, pin and new level of each change of an output since the last call."""
        return [(time_s, pin, bool(high)) for time_s, pin, high in self._harness.ask("edges")[0]["edges"]]

    def uart_byte_times(self) -> Floats:
        """When each byte since the last call had left the UART's pin."""
        return np.frombuffer(self._harness.ask("uart_byte_times")[1], np.float64)

    def packet_sizes(self) -> list[int]:
        """How many packets of 0 to 64 bytes the host has read."""
        return list(self._harness.ask("usb_counts")[0]["packet_sizes"])

    def late_offers(self) -> int:
        """How many packets were offered in the last 200 µs of a USB frame, which erratum E15 forbids."""
        return int(self._harness.ask("usb_counts")[0]["late_offers"])

    def profile(self) -> Profile:
        """What the CPU did since the last call."""
        reply, _ = self._harness.ask("profile")
        instructions: Counter[str] = Counter()
        cycles = Counter({EXCEPTIONS: int(reply["exception_cycles"])})
        for address, times_run, cycles_taken in reply["addresses"]:
            function = self._harness.function_at(address)
            instructions[function] += times_run
            cycles[function] += cycles_taken
        elapsed_s, self._profiled_s = self.time_s - self._profiled_s, self.time_s
        return Profile(instructions, cycles, elapsed_s * CPU_HZ, reply["stack_bytes"])

    def provoke(self, mishap: Literal["hang", "fault", "lose_start"]) -> None:
        """Make the running code spin for ever, raise a hard fault, or have the ADC ignore its next start."""
        self._harness.ask(mishap)

    def miscount(self, surplus: int) -> None:
        """Have the next paced tick of several channels make so many conversions too many, or too few if negative."""
        if surplus <= -self._channel_count:
            self.provoke("lose_start")
        else:
            self._harness.ask("miscount", surplus=surplus)

    def fail_conversions(self, ticks: Iterable[int], channel: int = 0) -> None:
        """Have the ADC give a wrong code, and flag it as an error, at these ticks of the recording."""
        self._harness.ask("fail_conversions", ticks=[int(tick) for tick in ticks], channel=channel)

    def starve_dma(self, seconds: float) -> None:
        """Keep DMA from reading the ADC's FIFO for a while. From then on, an overflow is not the firmware's error."""
        self._harness.ask("starve_dma", seconds=seconds)

    def stall_cpu(self, seconds: float) -> None:
        """Stop the CPU for a while, and the watchdog with it, as a debugger would. The rest of the chip goes on."""
        self._harness.ask("stall_cpu", seconds=seconds)

    def plug(self, plugged: bool) -> None:
        """Connect the cable to the computer, or pull it. The board keeps its power."""
        self._harness.ask("plug", plugged=plugged)
        self._open_if_new()

    def cycle_power(self, image: Path | None = None) -> None:
        """Cut the power, which spoils what the flash is writing, and bring it back, after an upload of `image`."""
        self._harness.ask("cycle_power", image.with_suffix(".bin").read_bytes() if image else b"")

    def flash_bytes(self) -> bytes:
        return self._harness.ask("flash_bytes")[1]

    def write_flash(self, address: int, data: bytes) -> None:
        self._harness.ask("write_flash", data, address=address)

    def mend_crystal(self) -> None:
        self._harness.ask("mend_crystal")

    def leave_boot_loader(self) -> None:
        """Start the firmware as the boot loader does after an upload."""
        self._harness.ask("leave_boot_loader")

    def close(self) -> None:
        self._harness.close()

    def _open_if_new(self) -> None:
        if self._harness.attachment not in (0, self._enumerated):
            self._enumerated = self._harness.attachment
            self.usb.enumerate()
            self.usb.open()
