"""The clock tree, with the regulator and the flash that must keep up with it, and the watchdog."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partialmethod
from typing import ClassVar

from dualrate_hil.emulators.stm32f4.bus import Peripheral, Register, field, require
from dualrate_hil.emulators.stm32f4.core import NMI, Core

ST_LINK_HZ = 8e6
HSI_HZ = 16e6 * 1.004
"""Within the datasheet's 1%, and not exact."""
LSI_HZ = 47e3
"""The datasheet's fastest, which gives the watchdog its shortest timeout."""
_HSE_START_S = 1e-3
_PLL_LOCK_S = 200e-6
# The limits are for the nominal clock.
_TOLERANCE = 1.01

# Flags of RCC_CSR.
POWER_RESET = 0x0E00_0000
SOFTWARE_RESET = 0x1400_0000
WATCHDOG_RESET = 0x2400_0000


@dataclass(frozen=True)
class Part:
    """From ST's device headers and datasheets, at 3.3 V."""

    ram_bytes: int
    max_hz_by_vos: dict[int, float]
    max_hz_by_wait_states: tuple[float, ...]
    max_apb1_hz: float
    min_pll_n: int
    min_vco_hz: float


PARTS = {
    "nucleo_f401re": Part(96 * 1024, {1: 60e6, 2: 84e6}, (30e6, 60e6, 84e6), 42e6, 192, 192e6),
    "nucleo_f411re": Part(128 * 1024, {1: 64e6, 2: 84e6, 3: 100e6}, (30e6, 64e6, 90e6, 100e6), 50e6, 50, 100e6),
}


class Time:
    """Turns cycles into seconds. Only times since the last change of clock can be asked for."""

    def __init__(self, core: Core) -> None:
        self._core = core
        self.cpu_hz = HSI_HZ
        self._since_cycle, self._since_s = 0, 0.0

    @property
    def now_s(self) -> float:
        return self.seconds_at(self._core.now)

    def seconds_at(self, cycle: int) -> float:
        return self._since_s + (cycle - self._since_cycle) / self.cpu_hz

    def cycle_at(self, seconds: float) -> int:
        return self._since_cycle + math.ceil((seconds - self._since_s) * self.cpu_hz)

    def change_clock(self, cpu_hz: float) -> None:
        self._since_cycle, self._since_s = self._core.now, self.now_s
        self.cpu_hz = cpu_hz
        self._core.break_off()


class Flash(Peripheral):
    REGISTERS: ClassVar = {"ACR": Register(0, 0x707)}

    def __init__(self, time: Time, part: Part) -> None:
        super().__init__("FLASH", 0x4002_3C00)
        self._time, self._part = time, part

    def write_acr(self, value: int) -> None:
        self.values["ACR"] = value
        self.check(self._time.cpu_hz)

    def check(self, cpu_hz: float) -> None:
        wait_states = field(self.values["ACR"], 0, 3)
        max_hz = self._part.max_hz_by_wait_states[: wait_states + 1][-1]
        require(cpu_hz <= max_hz * _TOLERANCE, f"{wait_states} flash wait states are too few for {cpu_hz:.0f} Hz")


class Power(Peripheral):
    REGISTERS: ClassVar = {"CR": Register(0, 0xC000, 0x8000), "CSR": Register(4, 0)}

    def __init__(self, rcc: "Rcc") -> None:
        super().__init__("PWR", 0x4000_7000)
        self._rcc = rcc

    def write_cr(self, value: int) -> None:
        require(not self._rcc.pll_on, "the voltage scale changes while the PLL is on")
        self.values["CR"] = value

    def read_csr(self) -> int:
        return self._rcc.pll_locked << 14


class Rcc(Peripheral):
    REGISTERS: ClassVar = {
        "CR": Register(0x00, 0x030F_0000, 0x83),
        "PLLCFGR": Register(0x04, 0x0F43_7FFF, 0x2400_3010),
        "CFGR": Register(0x08, 0x1C0F),
        "AHB1ENR": Register(0x30, 0x0060_0007),
        "APB1ENR": Register(0x40, 0x1002_0009),
        "APB2ENR": Register(0x44, 0x110),
        "CSR": Register(0x74, 0xFF00_0000, POWER_RESET),
    }
    GATES: ClassVar = {
        "AHB1ENR": {"GPIOA": 0, "GPIOB": 1, "GPIOC": 2, "DMA1": 21, "DMA2": 22},
        "APB1ENR": {"TIM2": 0, "TIM5": 3, "USART2": 17, "PWR": 28},
        "APB2ENR": {"USART1": 4, "ADC1": 8, "ADC_Common": 8},
    }

    def __init__(self, core: Core, time: Time, part: Part, reset_flags: int, st_link_clock: bool) -> None:
        super().__init__("RCC", 0x4002_3800)
        self._core, self._time, self._part = core, time, part
        self._st_link_clock = st_link_clock
        self._hse_ready_s = self._pll_ready_s = math.inf
        self._gated: list[Peripheral] = []
        self.values["CSR"] = reset_flags
        self.flash = Flash(time, part)
        self.power = Power(self)
        for name in self.GATES:
            setattr(self, f"write_{name.lower()}", lambda value, name=name: self._write_gates(name, value))
            setattr(self, f"read_{name.lower()}", lambda name=name: self._read_gates(name))

    def gate(self, peripherals: list[Peripheral]) -> None:
        self._gated = peripherals
        for name in self.GATES:
            self._read_gates(name)

    def _write_gates(self, register: str, value: int) -> None:
        require(not self.values[register] & ~value, "stopping a peripheral's clock is not modelled")
        self.values[register] = value

    def _read_gates(self, register: str) -> int:
        """A clock counts as running only once its register has been read back, as ST's errata ask."""
        for peripheral in self._gated:
            if (bit := self.GATES[register].get(peripheral.name)) is not None:
                peripheral.clocked = bool(field(self.values[register], bit))
        return self.values[register]

    @property
    def pll_on(self) -> bool:
        return bool(field(self.values["CR"], 24))

    @property
    def pll_locked(self) -> bool:
        return self._time.now_s >= self._pll_ready_s

    @property
    def apb1_divider(self) -> int:
        return 1 << max(field(self.values["CFGR"], 10, 3) - 3, 0)

    def stop_st_link_clock(self) -> None:
        """The clock security system falls back to the internal oscillator and raises an NMI."""
        if self._time.now_s >= self._hse_ready_s:
            require(field(self.values["CR"], 19), "the CPU's clock stopped, and nothing watches it")
            self._time.change_clock(HSI_HZ)
            self._core.pend(NMI)
        self._st_link_clock, self._hse_ready_s = False, math.inf

    def read_cr(self) -> int:
        return self.values["CR"] | (self._time.now_s >= self._hse_ready_s) << 17 | self.pll_locked << 25

    def write_cr(self, value: int) -> None:
        before, self.values["CR"] = self.values["CR"], value & ~0x0202_0000
        changed = before ^ value
        require(not (field(changed, 18) and field(before | value, 16)), "HSEBYP changes while the HSE is on")
        if field(changed, 16):
            # The board has no crystal, so only the bypass gives a clock.
            starts = field(value, 16) and field(value, 18) and self._st_link_clock
            self._hse_ready_s = self._time.now_s + _HSE_START_S if starts else math.inf
        if field(changed, 24):
            require(field(value, 24), "stopping the PLL is not modelled")
            self._pll_hz()
            self._pll_ready_s = self._time.now_s + _PLL_LOCK_S

    def write_pllcfgr(self, value: int) -> None:
        require(not self.pll_on, "the PLL is configured while it is on")
        self.values["PLLCFGR"] = value

    def write_cfgr(self, value: int) -> None:
        source, before = field(value, 0, 2), field(self.values["CFGR"], 0, 2)
        if source != before:
            require(source == 2 and self.pll_locked, "only a switch to the PLL, once it has locked, is modelled")
            cpu_hz, vos = self._pll_hz(), field(self.power.values["CR"], 14, 2)
            self.flash.check(cpu_hz)
            max_hz = self._part.max_hz_by_vos.get(vos, 0)
            require(cpu_hz <= max_hz * _TOLERANCE, f"VOS = {vos} does not allow {cpu_hz:.0f} Hz")
            self._time.change_clock(cpu_hz)
            self._check_apb1()
        self.values["CFGR"] = value & ~0xC | source << 2
        self._check_apb1()

    def write_csr(self, value: int) -> None:
        if field(value, 24):
            self.values["CSR"] = 0

    def _check_apb1(self) -> None:
        apb1_hz = self._time.cpu_hz / self.apb1_divider
        require(apb1_hz <= self._part.max_apb1_hz * _TOLERANCE, f"APB1 runs too fast, at {apb1_hz:.0f} Hz")

    def _pll_hz(self) -> float:
        setting = self.values["PLLCFGR"]
        m, n, p, q = field(setting, 0, 6), field(setting, 6, 9), 2 * field(setting, 16, 2) + 2, field(setting, 24, 4)
        from_hse = field(setting, 22)
        require(not from_hse or self._time.now_s >= self._hse_ready_s, "the PLL's source is not running")
        require(m >= 2 and q >= 2 and self._part.min_pll_n <= n <= 432, "a divider of the PLL is out of range")
        input_hz = (ST_LINK_HZ if from_hse else HSI_HZ) / m
        require(0.95e6 <= input_hz <= 2.1e6, f"the PLL's input is out of range, at {input_hz:.0f} Hz")
        require(self._part.min_vco_hz <= input_hz * n <= 432e6, "the PLL's oscillator is out of range")
        require(input_hz * n / q <= 48e6 * _TOLERANCE, "the PLL's Q output is above 48 MHz")
        return input_hz * n / p


class Watchdog(Peripheral):
    REGISTERS: ClassVar = {"KR": Register(0, 0xFFFF), "PR": Register(4, 7), "RLR": Register(8, 0xFFF, 0xFFF)}

    def __init__(self, core: Core, time: Time, bite: Callable[[], None]) -> None:
        super().__init__("IWDG", 0x4000_3000)
        self._core, self._time, self._bite = core, time, bite
        self._running = self._unlocked = False
        self._fed_s, self._counts = 0.0, 0

    def write_kr(self, key: int) -> None:
        if key == 0xAAAA:
            self._fed_s, self._counts = self._time.now_s, self.values["RLR"] + 1
        elif key == 0xCCCC:
            self._running, self._fed_s, self._counts = True, self._time.now_s, 0x1000
            self._poll()
        else:
            require(key == 0x5555, f"{key:#x} is no key of the watchdog")
        self._unlocked = key == 0x5555

    def _configure(self, name: str, value: int) -> None:
        require(self._unlocked and self._running, f"IWDG_{name} is written while locked, or without its clock")
        self.values[name] = value

    write_pr = partialmethod(_configure, "PR")
    write_rlr = partialmethod(_configure, "RLR")

    def _poll(self) -> None:
        """Polling for expiry is cheaper than moving an event at each feed, and survives a change of clock."""
        due_s = self._fed_s + self._counts * (4 << min(self.values["PR"], 6)) / LSI_HZ
        if self._time.now_s >= due_s:
            self._bite()
        else:
            self._core.schedule(self._poll, self._time.cycle_at(min(due_s, self._time.now_s + 0.1)) + 1)
