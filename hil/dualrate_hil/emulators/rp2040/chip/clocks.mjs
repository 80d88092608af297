// Resets, the clock tree, the microsecond timer and the watchdog.
import { Block, MS, TIME_HZ, US, demand } from "./block.mjs";

const CRYSTAL_HZ = 12e6;
const RING_HZ = 6.5e6;
const MAX_CPU_HZ = 133e6;
const USB_AND_ADC_HZ = 48e6;

export const RESET_BIT = {
  ADC: 0,
  BUSCTRL: 1,
  DMA: 2,
  IO_BANK0: 5,
  IO_QSPI: 6,
  PADS_BANK0: 8,
  PADS_QSPI: 9,
  PLL_SYS: 12,
  PLL_USB: 13,
  PWM: 14,
  SYSINFO: 19,
  TIMER: 21,
  UART0: 22,
  USBCTRL: 24,
};
const ALL_BLOCKS = 0x1ffffff;
const FREED_BY_ROM = (1 << RESET_BIT.IO_QSPI) | (1 << RESET_BIT.PADS_QSPI) | (1 << RESET_BIT.TIMER);

export class Resets extends Block {
  constructor(chip) {
    super(chip, "RESETS");
    this.held = this.define(0, "RESET", {
      initial: ALL_BLOCKS & ~FREED_BY_ROM,
      bits: ALL_BLOCKS,
      written: (held, before) => this.hold(held & ~before),
    });
    this.define(8, "RESET_DONE", { read: () => this.done });
    this.release = this.timer(() => (this.done = ALL_BLOCKS & ~this.held.value & ~this.unclocked()));
  }

  reset() {
    super.reset();
    this.done = FREED_BY_ROM;
  }

  hold(blocks) {
    this.done &= ~blocks;
    for (const block of this.chip.blocks) {
      if (block.resetBit === null || !(blocks & (1 << block.resetBit))) continue;
      block.beforeReset?.();
      block.reset();
    }
    this.chip.clocks.update();
  }

  // A block leaves reset some cycles after it is let go, and never without its clock.
  settle() {
    this.release.set(this.chip.now + 16 * this.chip.cycle);
  }

  unclocked() {
    const { usbHz, adcHz, periHz } = this.chip.clocks;
    return (usbHz ? 0 : 1 << RESET_BIT.USBCTRL) | (adcHz ? 0 : 1 << RESET_BIT.ADC) | (periHz ? 0 : 1 << RESET_BIT.UART0);
  }

  isDone(bit) {
    return (this.done >> bit) & 1;
  }
}

export class Crystal extends Block {
  constructor(chip) {
    super(chip, "XOSC");
    this.stable = false;
    this.control = this.define(0, "CTRL", { bits: 0xffffff, written: () => this.start() });
    this.define(4, "STATUS", { read: () => (this.stable ? 1 << 31 : 0) });
    this.startup = this.define(12, "STARTUP", { initial: 0xc4, bits: 0x3fff });
    this.settled = this.timer(() => (this.stable = chip.options.crystal_works));
  }

  start() {
    demand(this.control.value === 0xfabaa0, "XOSC.CTRL is modelled only to enable a crystal of 1 to 15 MHz");
    const delay = (this.startup.value * 256 * TIME_HZ) / CRYSTAL_HZ;
    demand(delay >= MS, "the crystal needs a millisecond to settle");
    if (!this.stable && this.settled.at === Infinity) this.settled.set(this.chip.now + delay);
  }
}

export class Pll extends Block {
  constructor(chip, name) {
    super(chip, name, RESET_BIT[name]);
    const written = () => this.update();
    this.cs = this.define(0, "CS", {
      initial: 1,
      bits: 0x3f,
      written,
      read: () => this.cs.value | (this.locked << 31),
    });
    this.power = this.define(4, "PWR", { initial: 0x2d, bits: 0x2d, written });
    this.feedback = this.define(8, "FBDIV_INT", { bits: 0xfff, written });
    this.dividers = this.define(12, "PRIM", { initial: 0x77000, bits: 0x77000, written });
    this.lock = this.timer(() => (this.locked = true));
  }

  reset() {
    super.reset();
    this.locked = false;
    this.vcoHz = 0;
  }

  update() {
    const powered = !(this.power.value & 0x21);
    const vcoHz = powered ? (CRYSTAL_HZ / this.cs.value) * this.feedback.value : 0;
    if (powered) {
      demand(this.chip.crystal.stable, `${this.name} was started before the crystal was stable`);
      demand(vcoHz >= 750e6 && vcoHz <= 1600e6, `${this.name}'s VCO is out of range, at ${vcoHz} Hz`);
    }
    if (vcoHz !== this.vcoHz) {
      this.vcoHz = vcoHz;
      this.locked = false;
      this.lock.set(powered ? this.chip.now + 100 * US : Infinity);
    }
    this.chip.clocks.update();
  }

  get hz() {
    const dividers = (this.dividers.value >> 16) * ((this.dividers.value >> 12) & 7);
    return this.locked && !(this.power.value & 8) ? this.vcoHz / dividers : 0;
  }
}

export class Clocks extends Block {
  constructor(chip) {
    super(chip, "CLOCKS");
    const written = () => this.update();
    const control = (offset, name, inUse) =>
      this.define(offset, `${name}_CTRL`, {
        bits: 0xe0 | inUse,
        written: (value, before) => {
          demand(
            !((value ^ before) & 0xe0) || !((value | before) & inUse),
            `${name}'s source was changed while in use`,
          );
          this.update();
        },
      });
    this.ref = this.define(0x30, "CLK_REF_CTRL", { bits: 2, written });
    this.sys = control(0x3c, "CLK_SYS", 1);
    this.peri = control(0x48, "CLK_PERI", 1 << 11);
    this.usb = control(0x54, "CLK_USB", 1 << 11);
    this.adc = control(0x60, "CLK_ADC", 1 << 11);
    for (const offset of [0x34, 0x40, 0x58, 0x64]) {
      const written = (value) => demand(value === 0x100, "a clock's divider is modelled only at 1");
      this.define(offset, "DIV", { initial: 0x100, bits: 0x100, written });
    }
    this.define(0x38, "CLK_REF_SELECTED", { read: () => 1 << this.ref.value });
    this.define(0x44, "CLK_SYS_SELECTED", { read: () => 1 << (this.sys.value & 1) });
    this.define(0x78, "CLK_SYS_RESUS_CTRL", { initial: 0xff, bits: 0xff });
  }

  update() {
    const { systemPll, usbPll, crystal } = this.chip;
    const gated = (control) => (control & (1 << 11) ? [usbPll.hz, systemPll.hz, RING_HZ][(control >> 5) & 7] : null);
    this.refHz = this.ref.value ? (crystal.stable ? CRYSTAL_HZ : 0) : RING_HZ;
    this.sysHz = this.sys.value & 1 ? [systemPll.hz, usbPll.hz][this.sys.value >> 5] : this.refHz;
    demand(!(this.peri.value & 0xe0), "CLK_PERI is modelled only on the CPU's clock");
    this.periHz = this.peri.value ? this.sysHz : null;
    this.usbHz = gated(this.usb.value);
    this.adcHz = gated(this.adc.value);
    demand(this.refHz && this.sysHz, "the CPU was left on a clock that is not running");
    demand(this.sysHz <= MAX_CPU_HZ, `the CPU was clocked at ${this.sysHz} Hz`);
    for (const hz of [this.usbHz, this.adcHz === RING_HZ ? null : this.adcHz]) {
      demand(hz === null || hz === USB_AND_ADC_HZ, `USB or the ADC was clocked at ${hz} Hz`);
    }
    this.chip.cycle = TIME_HZ / this.sysHz;
    this.chip.resets.settle();
  }
}

const TIMER_IRQ = 0;

export class MicrosecondTimer extends Block {
  constructor(chip) {
    super(chip, "TIMER", RESET_BIT.TIMER);
    // It starts just short of wrapping, so that every run meets the wrap.
    const first = 2 ** 32 - 100_000;
    const count = () => first + Math.floor((chip.now - this.start) / chip.watchdog.tick);
    // The alarm compares 32 bits for equality, so one that is set in the past waits for the wrap.
    const arm = (due) => this.alarm.set(chip.now + (((due - count() - 1) >>> 0) + 1) * chip.watchdog.tick);
    this.define(0x10, "ALARM0", { bits: 0xffffffff, written: arm });
    this.define(0x28, "TIMERAWL", { read: count });
    this.define(0x2c, "DBGPAUSE", { initial: 7, bits: 7 });
    this.define(0x34, "INTR", { bits: 1, strobe: (bits) => this.ring(this.rung && !bits) });
    this.enabled = this.define(0x38, "INTE", { bits: 1, written: () => this.ring(this.rung) });
    this.alarm = this.timer(() => this.ring(true));
  }

  ring(rung) {
    this.rung = rung;
    this.chip.nvic.setLine(TIMER_IRQ, rung && this.enabled.value === 1);
  }

  reset() {
    super.reset();
    this.start = this.chip.now;
    this.ring(false);
  }
}

export class PowerStateMachine extends Block {
  constructor(chip) {
    super(chip, "PSM");
    this.stages = this.define(8, "WDSEL", { bits: 0x1ffff });
  }
}

const ENABLE = 1 << 30;
const TRIGGER = 1 << 31;
const PAUSE_DBG0 = 1 << 25;
const [TIMED_OUT, FORCED] = [1, 2];
const ALL_BUT_OSCILLATORS = 0x1fffc;

export class Watchdog extends Block {
  constructor(chip) {
    super(chip, "WATCHDOG");
    this.control = this.define(0, "CTRL", { initial: 7 << 24, bits: ENABLE | TRIGGER, written: () => this.arm() });
    this.load = this.define(4, "LOAD", { bits: 0xffffff, written: () => this.arm() });
    this.reason = this.define(8, "REASON");
    this.scratch = [...Array(8).keys()].map((n) => this.define(12 + 4 * n, `SCRATCH${n}`, { bits: 0xffffffff }));
    this.ticker = this.define(0x2c, "TICK", { initial: 0x200, bits: 0x3ff });
    this.expiry = this.timer(() => this.bite());
  }

  get tick() {
    demand(this.ticker.value > 0x200, "the microsecond tick was used before it was set up");
    return ((this.ticker.value & 0x1ff) * TIME_HZ) / this.chip.clocks.refHz;
  }

  arm() {
    const control = this.control.value;
    // The counter falls by two a tick (erratum RP2040-E1).
    const delay = control & TRIGGER ? 0 : control & ENABLE ? (this.load.value / 2) * this.tick : Infinity;
    this.expiry.set(this.chip.now + delay);
  }

  pauseForDebugger(duration) {
    if (this.control.value & PAUSE_DBG0) this.expiry.set(this.expiry.at + duration);
  }

  bite() {
    demand(this.chip.psm.stages.value === ALL_BUT_OSCILLATORS, "PSM.WDSEL keeps the watchdog from resetting the chip");
    this.reboot(this.control.value & TRIGGER ? FORCED : TIMED_OUT);
  }

  reboot(reason) {
    const scratch = this.scratch.map((register) => register.value);
    this.chip.boot();
    this.reason.value = reason;
    this.scratch.forEach((register, n) => (register.value = scratch[n]));
  }

  // The boot loader starts new firmware by the watchdog, with SCRATCH4 cleared.
  rebootFromBootLoader() {
    this.scratch[4].value = 0;
    this.reboot(TIMED_OUT);
  }
}
