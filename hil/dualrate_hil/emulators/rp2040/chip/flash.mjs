// The serial interface that maps the flash, and the boot ROM's part in starting from it.
import { Block, Violation, demand, hex } from "./block.mjs";
import { RESET_BIT } from "./clocks.mjs";
import { FlashChip } from "./flash_chip.mjs";

const BOOT2_BYTES = 256;
const BOOT2_IN_RAM = 0x41f00;
const BYTE_FRAMES = 7 << 16;
const WORD_READS = (31 << 16) | (3 << 8);
const PLAIN_READ = (0x03 << 24) | (2 << 8) | (6 << 2);
const SELECT_LOW = 2 << 8;

const ROM_TABLE = 0x7c;
const ROM_LOOKUP = 0x1c;
const ROM_RESET_USB_BOOT = 0x2590;

export class Flash extends Block {
  constructor(chip, image) {
    super(chip, "SSI");
    this.memory = new FlashChip(chip, image);
    this.image = this.memory.bytes;
    const setting = (offset, name, initial, bits) =>
      this.define(offset, name, {
        initial,
        bits,
        written: () => demand(!this.enabled.value, `SSI.${name} cannot be written while the SSI is enabled`),
      });
    this.format = setting(0x00, "CTRLR0", BYTE_FRAMES, 0x1f0300);
    this.frames = setting(0x04, "CTRLR1", 0, 0xffff);
    this.divider = setting(0x14, "BAUDR", 6, 0xfffe);
    this.command = setting(0xf4, "SPI_CTRLR0", 0x03 << 24, 0xff00033c);
    this.enabled = this.define(0x08, "SSIENR", { initial: 1, bits: 1 });
    this.define(0x28, "SR", { read: () => (this.hasReceived() ? 8 : 0) });
    this.define(0x60, "DR0", { bits: 0xff, read: () => this.receive(), strobe: (byte) => this.send(byte) });

    this.pins = new Block(chip, "IO_QSPI", RESET_BIT.IO_QSPI);
    this.select = this.pins.define(0x0c, "GPIO_QSPI_SS_CTRL", { bits: 0x300, written: () => this.memory.endCommand() });
  }

  reset() {
    super.reset();
    this.memory.forgetCommand();
    this.received = [];
  }

  hasReceived() {
    return this.received.length > 0 && this.received[0].at <= this.chip.now;
  }

  receive() {
    demand(this.hasReceived(), "SSI.DR0 was read before a byte had come in");
    return this.received.shift().byte;
  }

  send(byte) {
    demand(this.enabled.value && this.format.value === BYTE_FRAMES, "the SSI is not set up to exchange bytes");
    demand(this.select.value === SELECT_LOW, "the flash's chip select is not held low, so it rises between bytes");
    demand(this.chip.clocks.sysHz / this.divider.value <= 50e6, "the flash's clock is too fast");
    const at = this.chip.now + 8 * this.divider.value * this.chip.cycle;
    this.received.push({ at, byte: this.memory.exchange(byte) });
  }

  load(offset, size) {
    const mapped = this.format.value === WORD_READS && this.command.value === PLAIN_READ && this.frames.value === 0;
    demand(mapped && this.enabled.value && !this.select.value, "the flash was read while it was not mapped");
    demand(this.divider.value && this.chip.clocks.sysHz / this.divider.value <= 50e6, "the flash's clock is too fast");
    return this.image.readUIntLE(offset, size);
  }

  // Checks boot2 and copies it to RAM, as the boot ROM does. Returns its offset there.
  loadBoot2() {
    demand(!this.memory.busy, "the chip was reset while the flash was busy, so the boot ROM may not find boot2");
    let crc = -1;
    for (const byte of this.image.subarray(0, BOOT2_BYTES - 4)) {
      crc ^= byte << 24;
      for (let bit = 0; bit < 8; bit++) crc = (crc << 1) ^ (crc < 0 ? 0x04c11db7 : 0);
    }
    demand(
      crc === this.image.readInt32LE(BOOT2_BYTES - 4),
      `the boot ROM refuses boot2, whose CRC should be ${hex(crc)}`,
    );
    this.chip.ram8.set(this.image.subarray(0, BOOT2_BYTES), BOOT2_IN_RAM);
    return BOOT2_IN_RAM;
  }
}

export function readRom(address, size) {
  const pointer = size === 2 && { 0x14: ROM_TABLE, 0x18: ROM_LOOKUP | 1 }[address];
  demand(pointer, `${hex(address)} was read, which is in the boot ROM: a null pointer?`);
  return pointer;
}

// Stands in for the two functions of the boot ROM that lead to the boot loader.
export function callRom(chip) {
  const core = chip.core;
  if (core.PC === ROM_LOOKUP) {
    const [table, code] = core.registers;
    demand(table === ROM_TABLE && code === Buffer.from("UB").readUInt16LE(), "that ROM function is not modelled");
    core.registers[0] = ROM_RESET_USB_BOOT | 1;
    core.PC = core.LR & ~1;
  } else if (core.PC === ROM_RESET_USB_BOOT) {
    demand(!core.registers[0] && !core.registers[1], "the boot loader was asked for a pin, or to hide its drive");
    chip.enterBootLoader();
  } else {
    throw new Violation(`the CPU jumped to ${hex(core.PC)}`);
  }
}
