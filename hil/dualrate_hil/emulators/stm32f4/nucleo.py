"""The board: the chip put together, the signal on its pins, and the mishaps that a test can cause."""

from array import array

import numpy as np

from dualrate.support.arrays import Floats, columns
from dualrate_hil.emulators.stm32f4 import clocks
from dualrate_hil.emulators.stm32f4.adc import CHANNEL_PINS, Adc
from dualrate_hil.emulators.stm32f4.bus import Bus, MisuseError, Peripheral, Register
from dualrate_hil.emulators.stm32f4.core import Core
from dualrate_hil.emulators.stm32f4.dma import UsartStream
from dualrate_hil.emulators.stm32f4.gpio import Gpio
from dualrate_hil.emulators.stm32f4.image import read_image
from dualrate_hil.emulators.stm32f4.system import Nvic, SystemControl, SysTick
from dualrate_hil.emulators.stm32f4.timers import CompareTimer, TriggerTimer
from dualrate_hil.emulators.stm32f4.usart import TO_HEADERS, TO_ST_LINK, Line, Usart
from dualrate_hil.virtual_board import Wiring

LED_PIN, TEST_PIN = 5, 10
HIGHEST_CODE = 4095
_MAX_CONVERSION_TIMES = 1 << 23
# A pin takes each code this many ticks early, against rounding, and holds it until the scan has reached it.
_LEAD_TICKS = 0.05


class Nucleo:
    """A `VirtualBoard`.

    With `jumper`, the test signal's pin feeds the first channel's in place of its recording. The flash accelerator's
    caches always hit, or with `cold_flash` never do; a real chip lies between the two.
    """

    def __init__(
        self, wiring: Wiring, *, st_link_clock: bool = True, jumper: bool = False, cold_flash: bool = False
    ) -> None:
        self._wiring, self._st_link_clock, self._jumper = wiring, st_link_clock, jumper
        signals = zip(wiring.adc_pins, columns(wiring.codes), strict=True)
        self._signals = {pin: np.ascontiguousarray(codes).data for pin, codes in signals}
        self._part = clocks.PARTS[wiring.board]
        wait_states = len(self._part.max_hz_by_wait_states) - 1 if cold_flash else 0
        self.core = Core(read_image(wiring.image), self._part.ram_bytes, wait_states)
        self.time = clocks.Time(self.core)
        self.bus = Bus(self.core)
        self.line = Line(wiring.uart_baud)
        # Only a power cycle clears the debug unit, so `_assemble` does not make it anew.
        self._debug = Peripheral("DBG", 0xE004_2000, {"DBGMCU_CR": Register(4, 0b111)})
        self._play_asked = self._cued = self._playing = False
        self._tick_zero_s = 0.0
        self._conversions_s = array("d")
        self._reset_flags = 0
        self._assemble(clocks.POWER_RESET)

    def write(self, data: bytes, framing_errors: bool = False) -> None:
        self.line.to_board.extend((byte, framing_errors) for byte in data)
        self.usart.listen()

    def run(self, seconds: float, reading: bool = True) -> bytes:
        self.line.reading = reading
        self._advance(seconds)
        if not reading:
            return b""
        sent, self.line.to_host = bytes(self.line.to_host), bytearray()
        return sent

    def play(self) -> None:
        self._play_asked = True

    def conversion_times(self) -> Floats:
        """Those before the recording are left out, and at most the last eight million are kept."""
        times: Floats = np.array(self._conversions_s)
        del self._conversions_s[:]
        return times - self._tick_zero_s

    def close(self) -> None:
        """Nothing outside this process is held."""

    @property
    def instructions(self) -> int:
        return self.core.meter.instructions

    @property
    def busy_cycles(self) -> int:
        """All but those spent asleep, since power-up."""
        return self.core.now - self.core.slept_cycles

    def profile(self) -> dict[str, tuple[int, int]]:
        """Instructions and cycles in each function, costliest first; exception entries and bus waits are in none."""
        return self.core.meter.profile()

    @property
    def led_lit(self) -> bool:
        return self._ports["A"].drives_high(LED_PIN)

    def halt(self, seconds: float) -> None:
        """Keep the CPU from running while the peripherals go on."""
        self._advance(seconds, halted=True)

    def stop_st_link_clock(self) -> None:
        self.adc.catch_up()
        self._st_link_clock = False
        self._rcc.stop_st_link_clock()

    def _advance(self, seconds: float, halted: bool = False) -> None:
        end_s = self.time.now_s + seconds
        try:
            while self.core.now < (end := self.time.cycle_at(end_s)):
                if self._reset_flags:
                    self._reset()
                else:
                    self.core.run(end, halted)
                    self.adc.catch_up()
        except MisuseError as error:
            raise MisuseError(
                f"the emulator refuses the firmware, in {self.core.location}: {error}; "
                "if you have not changed the project, please report this"
            ) from None
        del self._conversions_s[:-_MAX_CONVERSION_TIMES]

    def _request_reset(self, flags: int) -> None:
        self._reset_flags = flags
        self.core.break_off()

    def _reset(self) -> None:
        """The flags of earlier resets stay until the firmware clears them."""
        flags, self._reset_flags = self._reset_flags | self._rcc.values["CSR"], 0
        self.core.reset()
        self.time.change_clock(clocks.HSI_HZ)
        self._assemble(flags)

    def _assemble(self, reset_flags: int) -> None:
        core, time = self.core, self.time
        self._rcc = rcc = clocks.Rcc(core, time, self._part, reset_flags, self._st_link_clock)
        self._ports = {letter: Gpio(letter, lambda: self.adc.catch_up()) for letter in "ABC"}
        trigger_timer = TriggerTimer(core, rcc, lambda cycle: self.adc.trigger(cycle), self._timer_started)
        self.adc: Adc = Adc(core, time, self._ports, trigger_timer.catch_up, self._sample)
        # Only the USART that the host is wired to is there, so firmware that uses the other is refused.
        route = TO_HEADERS if self._wiring.uart_baud else TO_ST_LINK
        self.usart = Usart(core, time, rcc, self._ports, route, self.line)
        watchdog = clocks.Watchdog(core, time, lambda: self._request_reset(clocks.WATCHDOG_RESET))
        peripherals: list[Peripheral] = [
            *(rcc, rcc.flash, rcc.power, watchdog),
            *(Nvic(core), SysTick(core), SystemControl(core, lambda: self._request_reset(clocks.SOFTWARE_RESET))),
            *(trigger_timer, CompareTimer(core, rcc), self.adc, self.adc.common, self.adc.stream),
            *(self.usart, UsartStream(core, self.usart), *self._ports.values(), self._debug),
        ]
        rcc.gate(peripherals)
        self.bus.attach(peripherals)

    def _timer_started(self) -> None:
        self._cued, self._play_asked = self._play_asked, False

    def _sample(self, pin: str, time_s: float) -> int:
        if self._cued:
            self._cued, self._playing, self._tick_zero_s = False, True, time_s
            del self._conversions_s[:]
        self._conversions_s.append(time_s)
        if (codes := self._signals.get(pin)) is None:
            return 100 + CHANNEL_PINS.index(pin)  # Every other pin has a level of its own.
        if self._jumper and pin == self._wiring.adc_pins[0]:
            return HIGHEST_CODE * self._ports["A"].drives_high(TEST_PIN)
        tick = int((time_s - self._tick_zero_s) * self._wiring.rate_hz + _LEAD_TICKS) if self._playing else 0
        return codes[min(tick, len(codes) - 1)]
