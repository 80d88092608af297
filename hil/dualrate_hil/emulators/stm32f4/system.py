"""The core's own registers: the NVIC, SysTick and the system control block."""

from collections.abc import Callable
from functools import partial
from typing import ClassVar

from dualrate_hil.emulators.stm32f4.bus import Peripheral, Register, field, require
from dualrate_hil.emulators.stm32f4.core import FIRST_IRQ, SYSTICK, Core
from dualrate_hil.emulators.stm32f4.image import FLASH_START

_IRQ_WORDS = 3
_PRIORITY_WORDS = 22


class Nvic(Peripheral):
    REGISTERS: ClassVar = {
        f"{name}{word}": Register(offset + 4 * word)
        for name, offset in {"ISER": 0x000, "ICER": 0x080, "ISPR": 0x100, "ICPR": 0x180}.items()
        for word in range(_IRQ_WORDS)
    } | {f"IPR{word}": Register(0x300 + 4 * word, 0xF0F0_F0F0) for word in range(_PRIORITY_WORDS)}

    def __init__(self, core: Core) -> None:
        super().__init__("NVIC", 0xE000_E100)
        self._core = core
        actions = {"iser": self._enable, "icer": core.enabled.discard, "ispr": core.pend, "icpr": core.pending.discard}
        for word in range(_IRQ_WORDS):
            for name, action in actions.items():
                setattr(self, f"write_{name}{word}", partial(_for_each_bit, action, FIRST_IRQ + 32 * word))
        for word in range(_PRIORITY_WORDS):
            setattr(self, f"write_ipr{word}", partial(self._write_priorities, word))

    def _enable(self, exception: int) -> None:
        self._core.enabled.add(exception)
        self._core.reconsider(exception)

    def _write_priorities(self, word: int, value: int) -> None:
        self.values[f"IPR{word}"] = value
        for byte in range(4):
            self._core.priorities[FIRST_IRQ + 4 * word + byte] = field(value, 8 * byte, 8)


def _for_each_bit(action: Callable[[int], None], first: int, bits: int) -> None:
    while bits:
        bit = bits.bit_length() - 1
        action(first + bit)
        bits ^= 1 << bit


class SysTick(Peripheral):
    REGISTERS: ClassVar = {"CSR": Register(0, 0b111), "RVR": Register(4, 0xFF_FFFF), "CVR": Register(8)}

    def __init__(self, core: Core) -> None:
        super().__init__("SYST", 0xE000_E010)
        self._core = core
        self._next_zero = 0
        self.values["CVR"] = 0x12_3456  # unknown until it is written

    def write_csr(self, value: int) -> None:
        require(value == 0b111 and not self.values["CSR"], "SysTick is modelled only as started once, with interrupts")
        require(self.values["RVR"] and not self.values["CVR"], "SysTick starts before RVR is set and CVR is cleared")
        self.values["CSR"] = value
        self._next_zero = self._core.now
        self._reload()

    def read_cvr(self) -> int:
        return (self._next_zero - self._core.now) % (self.values["RVR"] + 1) if self.values["CSR"] else 0

    def write_cvr(self, _value: int) -> None:
        require(not self.values["CSR"], "clearing SysTick while it runs is not modelled")
        self.values["CVR"] = 0

    def _reload(self) -> None:
        self._next_zero += self.values["RVR"] + 1
        self._core.schedule(self._reach_zero, self._next_zero)

    def _reach_zero(self) -> None:
        self._core.pend(SYSTICK)
        self._reload()


class SystemControl(Peripheral):
    REGISTERS: ClassVar = {"VTOR": Register(0x08), "AIRCR": Register(0x0C), "SHPR3": Register(0x20, 0xF0F0_0000)}

    def __init__(self, core: Core, request_reset: Callable[[], None]) -> None:
        super().__init__("SCB", 0xE000_ED00)
        self._core = core
        self._request_reset = request_reset

    def write_vtor(self, value: int) -> None:
        require(value == FLASH_START, "the vector table is modelled only at the start of flash")

    def write_aircr(self, value: int) -> None:
        require(value == 0x05FA_0004, "AIRCR is modelled only for a reset request, with its key")
        self._request_reset()

    def write_shpr3(self, value: int) -> None:
        self.values["SHPR3"] = value
        self._core.priorities[SYSTICK] = field(value, 24, 8)
