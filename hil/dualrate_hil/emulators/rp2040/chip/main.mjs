// Serves one emulated Pico on the standard streams: `node main.mjs FOLDER_OF_RP2040JS`.
// A message, either way, is two u32 lengths, then that much JSON and that many bytes.
import { readSync, writeSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";

import { TIME_HZ, Violation, demand } from "./block.mjs";
import { Chip } from "./chip.mjs";

// The package's index comes first: its modules import each other in a circle, and load only in that order.
const rp2040js = (name) => import(pathToFileURL(join(process.argv[2], "dist", "esm", name)));
await rp2040js("index.js");
const { CortexM0Core } = await rp2040js("cortex-m0-core.js");

const RAM = 0x20000000;
let chip = null;

// Each returns a Buffer, or fields for the reply, or nothing.
const commands = {
  power_up({ image_bytes, ...options }, payload) {
    const codes = new Uint16Array(Uint8Array.from(payload.subarray(image_bytes)).buffer);
    chip = new Chip(CortexM0Core, payload.subarray(0, image_bytes), codes, options);
  },
  // Returns early if the device comes or goes.
  run({ seconds, reading }) {
    const isOnUart = chip.options.uart_baud !== null;
    chip.uart.line.reading = reading;
    chip.host.reading = reading && !isOnUart;
    chip.host.nudge();
    chip.runUntil(chip.now + Math.ceil(seconds * TIME_HZ));
    chip.host.reading = false;
    return isOnUart ? chip.uart.line.take() : chip.host.take();
  },
  write: ({ framing_errors }, payload) =>
    chip.options.uart_baud === null ? chip.host.write(payload) : chip.uart.fromHost(payload, framing_errors),
  uart_byte_times: () => Buffer.from(Float64Array.from(chip.uart.line.byteTimes.splice(0)).buffer),
  play: () => chip.pins.cue(),
  played: () => ({ seconds: (chip.now - (chip.pins.firstTickAt ?? chip.now)) / TIME_HZ }),
  conversion_times: () => Buffer.from(Float64Array.from(chip.pins.conversions.splice(0)).buffer),
  edges: () => ({ edges: chip.pins.edges.splice(0) }),

  reset_bus: () => chip.host.resetBus(),
  control: (options, payload) =>
    chip.host.control(payload.subarray(0, 8), payload.subarray(8), options) ?? { stalled: true },
  open: (pipes) => chip.host.open(pipes),
  close: () => chip.host.quietly(() => chip.host.close()),
  usb_counts: () => ({ packet_sizes: chip.host.packetSizes, late_offers: chip.usb.lateOffers }),

  plug: ({ plugged }) => chip.host.plug(plugged),
  cycle_power: (_, payload) => chip.cyclePower(payload),
  flash_bytes: () => Buffer.from(chip.flash.image),
  write_flash: ({ address }, payload) => void payload.copy(chip.flash.image, address),

  hang: () => chip.hang(),
  fault: () => chip.nvic.hardFault(),
  stall_cpu({ seconds }) {
    chip.stalledUntil = chip.now + seconds * TIME_HZ;
    chip.watchdog.pauseForDebugger(seconds * TIME_HZ);
  },
  lose_start: () => void chip.adc.startsToLose++,
  miscount: ({ surplus }) => void (chip.adc.surplus = surplus),
  starve_dma({ seconds }) {
    chip.adc.mayOverflow = true;
    chip.dma.starved.set(chip.now + seconds * TIME_HZ);
  },
  fail_conversions: ({ ticks, channel }) => ticks.forEach((tick) => chip.pins.failing[channel].add(tick)),
  mend_crystal: () => void (chip.options.crystal_works = true),
  leave_boot_loader() {
    demand(chip.inBootLoader, "the board is not in its boot loader");
    chip.watchdog.rebootFromBootLoader();
  },

  profile() {
    const addresses = [];
    chip.instructionsAt.forEach((count, index) => {
      if (count) addresses.push([RAM + 2 * index, count, chip.cyclesAt[index]]);
    });
    const profile = { addresses, exception_cycles: chip.exceptionCycles, stack_bytes: chip.stackBytes() };
    chip.instructionsAt.fill(0);
    chip.cyclesAt.fill(0);
    chip.exceptionCycles = 0;
    return profile;
  },
};

function read(size) {
  const bytes = Buffer.alloc(size);
  for (let filled = 0; filled < size;) {
    const count = readSync(0, bytes, filled, size - filled);
    if (count === 0) process.exit(0);
    filled += count;
  }
  return bytes;
}

function send(fields, payload) {
  const json = Buffer.from(JSON.stringify(fields));
  const message = Buffer.concat([Buffer.alloc(8), json, payload]);
  message.writeUInt32LE(json.length, 0);
  message.writeUInt32LE(payload.length, 4);
  for (let sent = 0; sent < message.length;) sent += writeSync(1, message, sent);
}

for (;;) {
  const lengths = read(8);
  const { command, ...fields } = JSON.parse(read(lengths.readUInt32LE(0)));
  const payload = read(lengths.readUInt32LE(4));
  try {
    const result = commands[command](fields, payload);
    const { attached, attachments } = chip.host;
    const state = {
      time_s: chip.now / TIME_HZ,
      attachment: attached ? attachments : 0,
      in_boot_loader: chip.inBootLoader,
    };
    if (Buffer.isBuffer(result)) send(state, result);
    else send({ ...state, ...result }, Buffer.alloc(0));
  } catch (error) {
    if (!(error instanceof Violation)) throw error;
    send({ violation: error.message, pc: chip?.core.PC ?? 0 }, Buffer.alloc(0));
  }
}
