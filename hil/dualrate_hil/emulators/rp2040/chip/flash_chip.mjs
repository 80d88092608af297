// A W25Q16: its commands, the time that they take, and what a power cut leaves.
import { TIME_HZ, demand, hex } from "./block.mjs";

const [BYTES, SECTOR_BYTES, PAGE_BYTES] = [2 << 20, 4096, 256];
const [PAGE_PROGRAM, READ_DATA, READ_STATUS, WRITE_ENABLE, SECTOR_ERASE] = [0x02, 0x03, 0x05, 0x06, 0x20];
const [READ_UNIQUE_ID, READ_JEDEC_ID] = [0x4b, 0x9f];
const JEDEC_ID = [0xef, 0x40, 0x15];

export class FlashChip {
  constructor(chip, image) {
    this.chip = chip;
    this.bytes = Buffer.alloc(BYTES, chip.options.flash_fill);
    this.upload(image);
    this.command = [];
    this.writable = false;
    this.work = null;
    this.noise = 1;
  }

  // As the boot loader does: it erases the sectors that the image covers, and no other.
  upload(image) {
    this.imageEnd = Math.ceil(image.length / SECTOR_BYTES) * SECTOR_BYTES;
    this.bytes.fill(0xff, 0, this.imageEnd);
    image.copy(this.bytes);
  }

  get busy() {
    return this.work !== null && this.chip.now < this.work.until;
  }

  get address() {
    return (this.command[1] << 16) | (this.command[2] << 8) | this.command[3];
  }

  exchange(byte) {
    const position = this.command.push(byte) - 1;
    const [code] = this.command;
    if (position === 0) demand(!this.busy || code === READ_STATUS, `the flash was busy, and ignored ${hex(code)}`);
    switch (code) {
      case READ_DATA:
        return position < 4 ? 0xff : this.bytes[(this.address + position - 4) % BYTES];
      case READ_STATUS:
        return this.busy ? 3 : this.writable ? 2 : 0;
      case READ_UNIQUE_ID:
        return Buffer.from(this.chip.options.flash_id, "hex")[position - 5] ?? 0xff;
      case READ_JEDEC_ID:
        return JEDEC_ID[position - 1] ?? 0xff;
      default:
        demand([WRITE_ENABLE, PAGE_PROGRAM, SECTOR_ERASE].includes(code), `the flash's ${hex(code)} is not modelled`);
        return 0xff;
    }
  }

  // The chip select has risen.
  endCommand() {
    const [code] = this.command;
    if (code === WRITE_ENABLE) {
      demand(this.command.length === 1, "the flash ignores a write enable that other bytes follow");
      this.writable = true;
    } else if (code === SECTOR_ERASE) {
      demand(this.command.length === 4 && this.address % SECTOR_BYTES === 0, "an erase must name a sector, and end");
      if (this.begin(SECTOR_BYTES, this.chip.options.flash_erase_s)) {
        this.bytes.fill(0xff, this.address, this.address + SECTOR_BYTES);
      }
    } else if (code === PAGE_PROGRAM) {
      const data = this.command.slice(4);
      demand(data.length && (this.address % PAGE_BYTES) + data.length <= PAGE_BYTES, "a program must stay in its page");
      if (this.begin(PAGE_BYTES, this.chip.options.flash_program_s)) {
        data.forEach((byte, index) => (this.bytes[this.address + index] &= byte));
      }
    }
    this.forgetCommand();
  }

  forgetCommand() {
    this.command = [];
  }

  // Returns whether the bytes are to change.
  begin(size, seconds) {
    demand(this.writable, "the flash ignores a program or an erase with no write enable before it");
    demand(this.address >= this.imageEnd && this.address < BYTES, `${hex(this.address)} is the firmware's, or beyond`);
    this.writable = false;
    this.work = { first: this.address - (this.address % size), size, until: this.chip.now + seconds * TIME_HZ };
    return !this.chip.options.flash_is_protected;
  }

  cutPower() {
    for (let index = 0; this.busy && index < this.work.size; index++) {
      this.noise = (Math.imul(this.noise, 1664525) + 1013904223) >>> 0;
      this.bytes[this.work.first + index] = this.noise >>> 24;
    }
    this.work = null;
    this.writable = false;
  }
}
