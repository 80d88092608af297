"""USART2 to the ST-LINK, USART1 to the headers, and the host at the other end of a line."""

from collections import deque
from typing import ClassVar, NamedTuple

from dualrate_hil.emulators.stm32f4.bus import Peripheral, Register, require
from dualrate_hil.emulators.stm32f4.clocks import Rcc, Time
from dualrate_hil.emulators.stm32f4.core import FIRST_IRQ, Core
from dualrate_hil.emulators.stm32f4.gpio import Gpio
from dualrate_hil.virtual_board import BAUD_TOLERANCE

HOST_BUFFER_BYTES = 4096
_BITS_PER_BYTE = 10
_FUNCTION = 7
_FE, _ORE, _RXNE = 0x02, 0x08, 0x20
_RE, _TE, _RXNEIE, _UE = 0x04, 0x08, 0x20, 0x2000
_DMAT = 0x80


class Route(NamedTuple):
    """Where a USART is in the chip and on the board, and which DMA stream sends for it."""

    name: str
    base: int
    irq: int
    on_apb1: bool
    tx_pin: str
    rx_pin: str
    dma: int
    stream: int
    stream_irq: int


TO_ST_LINK = Route("USART2", 0x4000_4400, 38, True, "PA2", "PA3", 1, 6, 17)
TO_HEADERS = Route("USART1", 0x4001_1000, 37, False, "PA9", "PB7", 2, 7, 70)


class Line:
    """The host's end, which outlives a reset. There is no flow control: a stalled host loses what overflows."""

    def __init__(self, baud: int | None) -> None:
        self.baud = baud
        """None at an ST-LINK, whose rate the host finds."""
        self.to_board: deque[tuple[int, bool]] = deque()
        """Each byte, and whether it has a framing error."""
        self.to_host = bytearray()
        self.reading = True
        self.overruns = 0
        """Bytes that reached the board before it had read the one before."""

    def send(self, data: bytes) -> None:
        self.to_host += data if self.reading else data[: max(HOST_BUFFER_BYTES - len(self.to_host), 0)]


class Usart(Peripheral):
    REGISTERS: ClassVar = {
        "SR": Register(0x00, 0, 0xC0),
        "DR": Register(0x04, 0),
        "BRR": Register(0x08, 0xFFFF),
        "CR1": Register(0x0C, _UE | _RXNEIE | _TE | _RE),
        "CR3": Register(0x14, _DMAT),
    }

    def __init__(self, core: Core, time: Time, rcc: Rcc, ports: dict[str, Gpio], route: Route, line: Line) -> None:
        super().__init__(route.name, route.base)
        self._core, self._time, self._rcc, self._ports = core, time, rcc, ports
        self.route, self.line = route, line
        self._line_free_cycle = 0
        self._receiving = self._status_seen = False
        core.lines[FIRST_IRQ + route.irq] = self._interrupting

    @property
    def baud(self) -> float:
        return self._time.cpu_hz * _BITS_PER_BYTE / self._byte_cycles

    @property
    def _byte_cycles(self) -> int:
        return _BITS_PER_BYTE * self.values["BRR"] * (self._rcc.apb1_divider if self.route.on_apb1 else 1)

    def write_cr1(self, value: int) -> None:
        require(self.values["BRR"] >= 16, f"{self.name} is enabled without a valid baud rate")
        error = abs(self.baud / (self.line.baud or self.baud) - 1)
        require(error <= BAUD_TOLERANCE, f"{self.name} runs at {self.baud:.0f} baud, and its line at {self.line.baud}")
        port, pin = self._pin(self.route.rx_pin)
        require(port.is_pulled_up(pin), f"{self.route.rx_pin} would float with no wire on it")
        self.values["CR1"] = value
        self.listen()

    def read_sr(self) -> int:
        self._status_seen = True
        return self.values["SR"]

    def read_dr(self) -> int:
        """Only a read of SR and then of DR clears the errors."""
        self.values["SR"] &= ~(_RXNE | _ORE | _FE if self._status_seen else _RXNE)
        self._status_seen = False
        return self.values["DR"]

    def write_dr(self, _value: int) -> None:
        require(False, "sending without DMA is not modelled")

    def book_line(self, count: int) -> int:
        """The cycle at which the DMA hands over the last of so many bytes; two are then still to be sent."""
        require(self._has(_UE | _TE) and self.values["CR3"] & _DMAT, f"{self.name} is not set to send by DMA")
        self._require_function(self.route.tx_pin, "TX")
        self._line_free_cycle = max(self._line_free_cycle, self._core.now) + count * self._byte_cycles
        return max(self._line_free_cycle - 2 * self._byte_cycles, self._core.now + 1)

    def listen(self) -> None:
        """The host's bytes wait until the receiver is on, and then come back to back."""
        if self.line.to_board and not self._receiving and self._has(_UE | _RE):
            self._require_function(self.route.rx_pin, "RX")
            self._receiving = True
            self._core.schedule(self._receive, self._core.now + self._byte_cycles)

    def _receive(self) -> None:
        byte, framing_error = self.line.to_board.popleft()
        if self.values["SR"] & _RXNE:
            self.values["SR"] |= _ORE
            self.line.overruns += 1
        else:
            self.values["SR"] |= _RXNE | (_FE if framing_error else 0)
            self.values["DR"] = byte
        if self._interrupting():
            self._core.pend(FIRST_IRQ + self.route.irq)
        self._receiving = False
        self.listen()

    def _pin(self, name: str) -> tuple[Gpio, int]:
        return self._ports[name[1]], int(name[2:])

    def _require_function(self, name: str, signal: str) -> None:
        port, pin = self._pin(name)
        require(port.has_function(pin, _FUNCTION), f"{name} is not {self.name}'s {signal}")

    def _has(self, bits: int) -> bool:
        return self.values["CR1"] & bits == bits

    def _interrupting(self) -> bool:
        return bool(self.values["SR"] & (_RXNE | _ORE) and self.values["CR1"] & _RXNEIE)
