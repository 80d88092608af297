"""A port of sixteen pins."""

from collections.abc import Callable
from typing import ClassVar

from dualrate_hil.emulators.stm32f4.bus import Peripheral, Register, field, require

OUTPUT, ALTERNATE, ANALOG = 1, 2, 3
_PULL_UP = 1
# The debugger's pins: which bits are theirs, and what MODER and PUPDR hold there.
_DEBUG_PINS = {"A": (0xFC00_0000, 0xA800_0000, 0x6400_0000), "B": (0x3C0, 0x280, 0x100), "C": (0, 0, 0)}


class Gpio(Peripheral):
    REGISTERS: ClassVar = {
        "MODER": Register(0x00),
        "PUPDR": Register(0x0C),
        "BSRR": Register(0x18),
        "AFRL": Register(0x20),
        "AFRH": Register(0x24),
    }

    def __init__(self, letter: str, before_change: Callable[[], None]) -> None:
        super().__init__(f"GPIO{letter}", 0x4002_0000 + 0x400 * "ABC".index(letter))
        self._before_change = before_change
        self._debug_bits, self._debug_modes, pulls = _DEBUG_PINS[letter]
        self.values.update(MODER=self._debug_modes, PUPDR=pulls)
        self._outputs = 0

    def catch_up(self) -> None:
        self._before_change()

    def write_moder(self, value: int) -> None:
        require(value & self._debug_bits == self._debug_modes, f"{self.name}_MODER takes the debugger's pins")
        self.values["MODER"] = value

    def write_bsrr(self, value: int) -> None:
        self._outputs = self._outputs & ~(value >> 16) | value & 0xFFFF

    def mode(self, pin: int) -> int:
        return field(self.values["MODER"], 2 * pin, 2)

    def drives_high(self, pin: int) -> bool:
        return self.mode(pin) == OUTPUT and bool(field(self._outputs, pin))

    def has_function(self, pin: int, function: int) -> bool:
        functions = self.values["AFRH"] << 32 | self.values["AFRL"]
        return self.mode(pin) == ALTERNATE and field(functions, 4 * pin, 4) == function

    def is_pulled_up(self, pin: int) -> bool:
        return field(self.values["PUPDR"], 2 * pin, 2) == _PULL_UP
