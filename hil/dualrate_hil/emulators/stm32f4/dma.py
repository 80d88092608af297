"""Two DMA streams: one from the ADC, and one to the USART."""

from collections.abc import Callable
from typing import ClassVar

from dualrate_hil.emulators.stm32f4.bus import Peripheral, Register, field, require
from dualrate_hil.emulators.stm32f4.core import FIRST_IRQ, Core
from dualrate_hil.emulators.stm32f4.image import RAM_START
from dualrate_hil.emulators.stm32f4.usart import Usart

_EN, _TCIE = 0x01, 0x10
_HALF_FLAG, _COMPLETE_FLAG, _ALL_FLAGS = 0x10, 0x20, 0x3D
# CHSEL, MSIZE, PSIZE, MINC, CIRC and DIR.
_ROUTE_BITS = 0x0E00_7DC0


class _Stream(Peripheral):
    ROUTE: ClassVar[int]
    """What its CR must hold in _ROUTE_BITS."""
    ITEM_BYTES: ClassVar[int]

    def __init__(self, core: Core, dma: int, number: int, data_address: int, registers: dict[str, Register]) -> None:
        super().__init__(f"DMA{dma}", 0x4002_6000 + 0x400 * (dma - 1), registers)
        self._core, self._stream, self._data_address = core, f"S{number}", data_address
        self.enabled = False
        self._flags = self._items = self._ram_offset = 0
        for register in ("NDTR", "PAR", "M0AR"):
            name = self._stream + register
            setattr(self, f"write_{name.lower()}", lambda value, name=name: self._configure(name, value))

    def _configure(self, name: str, value: int) -> None:
        require(not self.enabled, f"{self.name}_{name} is written while the stream is enabled")
        self.values[name] = value

    def _control(self, value: int) -> None:
        stream = self._stream
        changed = value ^ self.values[f"{stream}CR"]
        require(not (self.enabled and changed & ~_EN), f"{self.name}'s stream is configured while it is enabled")
        if value & changed & _EN:
            self._items = self.values[f"{stream}NDTR"]
            self._ram_offset = self.values[f"{stream}M0AR"] - RAM_START
            room = len(self._core.ram) - self._items * self.ITEM_BYTES
            require(not self._flags, f"{self.name}'s stream is enabled before its flags are cleared")
            require(value & _ROUTE_BITS == self.ROUTE, f"{self.name}'s channel, direction or sizes are wrong")
            require(self.values[f"{stream}PAR"] == self._data_address, f"{self.name} points at the wrong register")
            require(self._items and 0 <= self._ram_offset <= room, f"{self.name}'s buffer is empty or outside RAM")
            require(self._ram_offset % self.ITEM_BYTES == 0, f"{self.name}'s buffer is not aligned")
        elif changed & _EN:
            self._flags |= _COMPLETE_FLAG
        self.values[f"{stream}CR"] = value
        self.enabled = bool(value & _EN)


class AdcStream(_Stream):
    ROUTE, ITEM_BYTES = 0x2D00, 2
    REGISTERS: ClassVar = {
        "LIFCR": Register(0x08, _ALL_FLAGS),
        "S0CR": Register(0x10, _ROUTE_BITS | 0x3_0000 | _EN),
        "S0NDTR": Register(0x14, 0xFFFF),
        "S0PAR": Register(0x18),
        "S0M0AR": Register(0x1C),
    }

    def __init__(self, core: Core, before_access: Callable[[], None]) -> None:
        super().__init__(core, 2, 0, 0x4001_204C, self.REGISTERS)
        self._before_access = before_access
        self._halfwords = core.ram.data.cast("H")

    def catch_up(self) -> None:
        self._before_access()

    write_s0cr = _Stream._control

    def write_lifcr(self, value: int) -> None:
        self._flags &= ~value

    def store(self, code: int) -> None:
        left = self.values["S0NDTR"]
        self._halfwords[self._ram_offset // 2 + self._items - left] = code
        self.values["S0NDTR"] = left - 1 or self._items
        if left == 1:
            self._flags |= _HALF_FLAG | _COMPLETE_FLAG


class UsartStream(_Stream):
    """Stream 6 or 7, whose flags are in HIFCR."""

    ROUTE, ITEM_BYTES = 0x0800_0440, 1

    def __init__(self, core: Core, usart: Usart) -> None:
        route = usart.route
        self._flags_bit = {6: 16, 7: 22}[route.stream]
        name, offset = f"S{route.stream}", 0x10 + 0x18 * route.stream
        registers = {
            "HIFCR": Register(0x0C, _ALL_FLAGS << self._flags_bit),
            f"{name}CR": Register(offset, _ROUTE_BITS | _TCIE | 0x4 | _EN),
            f"{name}NDTR": Register(offset + 4, 0xFFFF),
            f"{name}PAR": Register(offset + 8),
            f"{name}M0AR": Register(offset + 12),
        }
        super().__init__(core, route.dma, route.stream, usart.base + usart.registers["DR"].offset, registers)
        self._usart, self._exception = usart, FIRST_IRQ + route.stream_irq
        setattr(self, f"write_{name.lower()}cr", self._write_control)
        core.lines[self._exception] = self._interrupting

    def _write_control(self, value: int) -> None:
        require(not self.enabled, "changing a transfer to the USART on its way is not modelled")
        self._control(value)
        if self.enabled:
            self._core.schedule(self._complete, self._usart.book_line(self._items))

    def write_hifcr(self, value: int) -> None:
        self._flags &= ~field(value, self._flags_bit, 6)

    def _complete(self) -> None:
        """Memory is read at the end, so firmware that reuses it too soon sends the wrong bytes."""
        self._usart.line.send(self._core.ram[self._ram_offset : self._ram_offset + self._items].tobytes())
        self.values[f"{self._stream}CR"] &= ~_EN
        self.values[f"{self._stream}NDTR"] = 0
        self.enabled = False
        self._flags |= _HALF_FLAG | _COMPLETE_FLAG
        if self._interrupting():
            self._core.pend(self._exception)

    def _interrupting(self) -> bool:
        return bool(self._flags & _COMPLETE_FLAG and self.values[f"{self._stream}CR"] & _TCIE)
