// The chip: rp2040js's CPU on a bus of strict peripherals, with a clock that follows Arm's cycle timings.
import { Block, MS, Violation, demand, hex } from "./block.mjs";
import { Clocks, Crystal, MicrosecondTimer, Pll, PowerStateMachine, RESET_BIT, Resets, Watchdog } from "./clocks.mjs";
import { Flash, callRom, readRom } from "./flash.mjs";
import { Nvic } from "./nvic.mjs";
import { Pins } from "./pins.mjs";
import { Adc, Dma, Pwm } from "./sampling.mjs";
import { Uart } from "./uart.mjs";
import { UsbController } from "./usb_controller.mjs";
import { UsbHost } from "./usb_host.mjs";

const [ROM_BYTES, FLASH, RAM, USB_RAM] = [0x4000, 0x10000000, 0x20000000, 0x50100000];
const RAM_BYTES = 0x42000;
const STACK_BYTES = 0x2000;
const UNTOUCHED = 0xa5;
const BOOT_ROM_TIME = 5 * MS;
const [PUSH_LR_OR_POP_PC, SPIN] = [0xb500, 0xe7fe];

class Timer {
  constructor(chip, callback) {
    this.chip = chip;
    this.callback = callback;
    this.at = Infinity;
  }

  set(at) {
    this.at = at;
    if (at < this.chip.due) this.chip.due = at;
    if (at !== Infinity && !this.chip.armed.includes(this)) this.chip.armed.push(this);
  }

  cancel() {
    this.at = Infinity;
  }
}

export class Chip {
  constructor(Core, image, codes, options) {
    this.options = options;
    this.now = 0.0;
    this.due = Infinity; // No timer is due before this.
    this.cycle = 1.0;
    this.armed = [];
    this.paused = false;
    this.ram8 = new Uint8Array(RAM_BYTES).fill(UNTOUCHED);
    this.ram16 = new Uint16Array(this.ram8.buffer);
    this.ram32 = new Uint32Array(this.ram8.buffer);
    this.instructionsAt = new Float64Array(RAM_BYTES / 2);
    this.cyclesAt = new Float64Array(RAM_BYTES / 2);
    this.exceptionCycles = 0;
    this.logger = { info() {}, warn: (_, message) => demand(false, message) };

    const chip = this;
    this.Core = class extends Core {
      exceptionReturn(code) {
        super.exceptionReturn(code);
        chip.nvic.returned();
      }
    };
    this.connect(image, codes);
    this.boot();
  }

  connect(image, codes) {
    const sysinfo = new Block(this, "SYSINFO", RESET_BIT.SYSINFO);
    sysinfo.define(0, "CHIP_ID", { initial: (this.options.revision << 28) | 0x2927 });
    const busctrl = new Block(this, "BUSCTRL", RESET_BIT.BUSCTRL);
    busctrl.define(0, "BUS_PRIORITY", { bits: 0x1111 });
    this.host = new UsbHost(this);
    this.flash = new Flash(this, image);
    this.pins = new Pins(this, codes);
    // The interrupt controller comes first, since the others lower their lines when they are reset.
    this.blockAt = new Map(
      [
        [0xe000e000, (this.nvic = new Nvic(this))],
        [0x18000000, this.flash],
        [0x40000000, sysinfo],
        [0x40008000, (this.clocks = new Clocks(this))],
        [0x4000c000, (this.resets = new Resets(this))],
        [0x40010000, (this.psm = new PowerStateMachine(this))],
        [0x40014000, this.pins.functions],
        [0x40018000, this.flash.pins],
        [0x4001c000, this.pins.pads],
        [0x40024000, (this.crystal = new Crystal(this))],
        [0x40028000, (this.systemPll = new Pll(this, "PLL_SYS"))],
        [0x4002c000, (this.usbPll = new Pll(this, "PLL_USB"))],
        [0x40030000, busctrl],
        [0x40034000, (this.uart = new Uart(this))],
        [0x4004c000, (this.adc = new Adc(this))],
        [0x40050000, (this.pwm = new Pwm(this))],
        [0x40054000, new MicrosecondTimer(this)],
        [0x40058000, (this.watchdog = new Watchdog(this))],
        [0x50000000, (this.dma = new Dma(this))],
        [0x50110000, (this.usb = new UsbController(this))],
        [0xd0000000, this.pins],
      ].map(([address, block]) => [address >>> 14, block]),
    );
    this.blocks = [...this.blockAt.values()];
  }

  // Resets all but the RAM and the crystal, and leaves the CPU where the boot ROM would.
  boot() {
    this.core = new this.Core(this);
    for (const block of this.blocks) block.reset();
    this.clocks.update();
    this.inBootLoader = false;
    this.core.PC = RAM + this.flash.loadBoot2();
    this.core.SP = this.core.PC;
    this.stalledUntil = this.now + BOOT_ROM_TIME;
  }

  // Only the flash keeps what it holds. With an image, that is uploaded before the power comes back.
  cyclePower(image) {
    this.flash.memory.cutPower();
    if (image.length) this.flash.memory.upload(image);
    this.ram8.fill(UNTOUCHED);
    this.pins.rewind();
    this.boot();
  }

  enterBootLoader() {
    for (const block of this.blocks) if (block !== this.watchdog) block.reset();
    this.watchdog.expiry.cancel();
    this.inBootLoader = true;
    this.stalledUntil = Infinity;
  }

  // Makes whatever is running spin for ever. Interrupts above it go on.
  hang() {
    const offset = RAM_BYTES - STACK_BYTES - 2;
    this.ram16[offset >> 1] = SPIN;
    this.core.PC = RAM + offset;
    this.core.waiting = false;
    this.core.PM = false;
  }

  stackBytes() {
    const stack = this.ram8.subarray(RAM_BYTES - STACK_BYTES);
    return STACK_BYTES - stack.findIndex((byte) => byte !== UNTOUCHED);
  }

  // ---- Time ----

  timer(callback) {
    return new Timer(this, callback);
  }

  chargeException(cycles) {
    this.exceptionCycles += cycles;
    this.now += cycles * this.cycle;
  }

  // Makes runUntil return early.
  pause() {
    this.paused = true;
    this.due = -Infinity;
  }

  runFor(duration) {
    for (const end = this.now + duration; this.now < end;) this.runUntil(end);
  }

  runUntil(end) {
    for (this.paused = false; this.now < end && !this.paused; this.fireTimers()) {
      if (this.due > end) this.due = end;
      if (this.now < this.stalledUntil) this.now = Math.max(this.now, Math.min(this.due, this.stalledUntil));
      else this.execute();
    }
  }

  // Each timer fires at its own time, though the instruction that spanned it has ended later.
  fireTimers() {
    const now = this.now;
    for (;;) {
      let first = null;
      let kept = 0;
      for (const timer of this.armed) {
        if (timer.at === Infinity) continue;
        this.armed[kept++] = timer;
        if (first === null || timer.at < first.at) first = timer;
      }
      while (this.armed.length > kept) this.armed.pop();
      this.due = first === null ? Infinity : first.at;
      if (this.due > now) break;
      this.now = first.at;
      first.at = Infinity;
      first.callback();
    }
    this.now = now;
  }

  execute() {
    const { core, ram16, instructionsAt, cyclesAt } = this;
    while (this.now < this.due) {
      if (core.interruptsUpdated) {
        this.nvic.dispatch();
      } else if (core.waiting) {
        this.nvic.dispatch(); // WFI does not sleep if an interrupt is already pending.
        if (core.waiting) this.now = this.due;
      } else {
        const address = core.registers[15];
        if (address >= RAM) {
          const index = (address - RAM) >> 1;
          // rp2040js counts the cycles by Arm's table, but leaves out the word of LR or PC.
          const extra = (ram16[index] & 0xf700) === PUSH_LR_OR_POP_PC ? 1 : 0;
          const cycles = core.executeInstruction() + extra;
          instructionsAt[index] += 1;
          cyclesAt[index] += cycles;
          this.now += cycles * this.cycle;
        } else if (address >= ROM_BYTES) {
          const cycles = core.executeInstruction();
          this.now += cycles * this.cycle;
        } else {
          return callRom(this);
        }
      }
    }
  }

  // ---- The bus ----

  onBreak() {
    throw new Violation("the CPU met a breakpoint or an undefined instruction");
  }

  readUint32(address) {
    const offset = address - RAM;
    return offset >= 0 && offset < RAM_BYTES && !(offset & 3) ? this.ram32[offset >> 2] : this.load(address >>> 0, 4);
  }

  readUint16(address) {
    const offset = address - RAM;
    return offset >= 0 && offset < RAM_BYTES && !(offset & 1) ? this.ram16[offset >> 1] : this.load(address >>> 0, 2);
  }

  readUint8(address) {
    const offset = address - RAM;
    return offset >= 0 && offset < RAM_BYTES ? this.ram8[offset] : this.load(address >>> 0, 1);
  }

  writeUint32(address, value) {
    const offset = address - RAM;
    if (offset >= 0 && offset < RAM_BYTES && !(offset & 3)) this.ram32[offset >> 2] = value;
    else this.store(address >>> 0, 4, value);
  }

  writeUint16(address, value) {
    const offset = address - RAM;
    if (offset >= 0 && offset < RAM_BYTES && !(offset & 1)) this.ram16[offset >> 1] = value;
    else this.store(address >>> 0, 2, value);
  }

  writeUint8(address, value) {
    const offset = address - RAM;
    if (offset >= 0 && offset < RAM_BYTES) this.ram8[offset] = value;
    else this.store(address >>> 0, 1, value);
  }

  load(address, size) {
    if (address & (size - 1)) throw new Violation(`an unaligned read of ${hex(address)}`);
    const offset = address - RAM;
    if (offset >= 0 && offset < RAM_BYTES) {
      return size === 4 ? this.ram32[offset >> 2] : size === 2 ? this.ram16[offset >> 1] : this.ram8[offset];
    }
    if (address >>> 12 === USB_RAM >>> 12) return this.usb.load(address - USB_RAM, size);
    if (address >>> 21 === FLASH >>> 21) return this.flash.load(address - FLASH, size);
    if (address < ROM_BYTES) return readRom(address, size);
    if (address & 3) throw new Violation(`part of a register was read, at ${hex(address)}`);
    const word = this.block(address).read(this.offsetInBlock(address));
    return size === 4 ? word : word & ((1 << (8 * size)) - 1);
  }

  store(address, size, value) {
    if (address & (size - 1)) throw new Violation(`an unaligned write to ${hex(address)}`);
    const offset = address - RAM;
    if (offset >= 0 && offset < RAM_BYTES) {
      if (size === 4) this.ram32[offset >> 2] = value;
      else if (size === 2) this.ram16[offset >> 1] = value;
      else this.ram8[offset] = value;
    } else if (address >>> 12 === USB_RAM >>> 12) {
      this.usb.store(address - USB_RAM, size, value);
    } else {
      if (size !== 4)
        throw new Violation(`a narrow write to ${hex(address)}, which the bus would repeat across the word`);
      this.block(address).write(this.offsetInBlock(address), value);
    }
  }

  block(address) {
    return this.blockAt.get(address >>> 14) ?? demand(false, `${hex(address)} was used, where nothing is modelled`);
  }

  // The core's registers and SIO's have no aliases.
  offsetInBlock(address) {
    if (address >>> 12 === 0xe000e || address >>> 12 === 0xd0000) return address & 0xfff;
    demand(address < 0xd0000000, "SIO and the core's registers have no aliases");
    return address & 0x3fff;
  }
}
