// A full-speed host that checks every answer, takes the time that the wire takes, and can stop reading.
import { MS, US, Violation, demand } from "./block.mjs";
import { NAK, SILENT, STALLED } from "./usb_controller.mjs";

const PACKET_BYTES = 64;
const RETRY = 10 * US;
const STAGE_TIMEOUT = 50 * MS; // What the USB specification allows a request without data.
const [CLEAR_HALT, SET_ADDRESS, SET_CONFIGURATION, SET_INTERFACE] = [0x0102, 0x0500, 0x0900, 0x0b01];

// A transaction has 13 bytes of overhead, and bit stuffing adds a little.
const duration = (bytes) => Math.ceil(((13 + bytes * 1.05) * 8 * US) / 12);

export class UsbHost {
  constructor(chip) {
    this.chip = chip;
    this.plugged = chip.options.plugged;
    this.pulledUp = false;
    this.attached = false;
    this.attachments = 0;
    this.address = 0;
    this.pipes = null;
    this.toggles = new Map();
    this.reading = false;
    this.paused = false;
    this.abandoned = false;
    this.outgoing = Buffer.alloc(0);
    this.transfer = [];
    this.transferBytes = 0;
    this.delivered = [];
    this.packetSizes = Array(PACKET_BYTES + 1).fill(0);
    this.ending = null;
    this.bus = chip.timer(() => this.serve());
  }

  plug(plugged) {
    this.plugged = plugged;
    this.sense(this.pulledUp);
  }

  sense(pulledUp) {
    this.pulledUp = pulledUp;
    if ((pulledUp && this.plugged) === this.attached) return;
    this.attached = !this.attached;
    if (this.attached) this.attachments++;
    this.ending = null;
    this.close();
    this.chip.pause();
  }

  resetBus() {
    this.quietly(() => {
      this.close();
      this.address = 0;
      this.chip.usb.beginReset();
      this.chip.runFor(10 * MS);
      this.chip.usb.endReset();
      this.chip.runFor(10 * MS);
    });
  }

  // ---- The serial port's two pipes ----

  // `transfer_bytes` is the size of the driver's reads: it sees nothing until one is full, or a packet is short.
  open(pipes) {
    this.pipes = pipes;
    this.nudge();
  }

  close() {
    this.pipes = null;
    this.deliver();
  }

  write(bytes) {
    this.outgoing = Buffer.concat([this.outgoing, bytes]);
    this.nudge();
  }

  take() {
    return Buffer.concat(this.delivered.splice(0));
  }

  deliver() {
    this.delivered.push(...this.transfer.splice(0));
    this.transferBytes = 0;
  }

  // A host polls all the time. This one polls again only when the answer may have changed.
  nudge() {
    if (this.bus.at === Infinity) this.bus.set(this.chip.now + RETRY);
  }

  serve() {
    this.ending?.();
    this.ending = null;
    if (this.paused || !this.pipes) return;
    const leftOfFrame = MS - (this.chip.now % MS);
    if (leftOfFrame < duration(PACKET_BYTES)) return this.bus.set(this.chip.now + leftOfFrame + duration(0));
    if (!this.sendPacket() && this.reading) this.receivePacket();
  }

  poll(endpoint) {
    const buffer = this.chip.usb.token(this.address, endpoint);
    if (buffer === SILENT || buffer === STALLED) throw new Violation(`endpoint ${endpoint} of an open port: ${buffer}`);
    if (buffer === NAK) return null;
    const pid = this.toggles.get(endpoint) ?? 0;
    if (buffer.pid !== pid)
      throw new Violation(`endpoint ${endpoint} is at DATA${buffer.pid}, and the host at DATA${pid}`);
    this.toggles.set(endpoint, pid ^ 1);
    return buffer;
  }

  sendPacket() {
    const buffer = this.outgoing.length ? this.poll(this.pipes.out_endpoint) : null;
    if (!buffer) return false;
    const packet = this.outgoing.subarray(0, PACKET_BYTES);
    this.outgoing = this.outgoing.subarray(PACKET_BYTES);
    this.ending = () => this.chip.usb.acknowledge(buffer, packet);
    this.bus.set(this.chip.now + duration(packet.length));
    return true;
  }

  receivePacket() {
    const buffer = this.poll(this.pipes.in_endpoint);
    if (!buffer) return;
    const size = buffer.bytes.length;
    const mostBytes = this.pipes.transfer_bytes;
    demand(size <= PACKET_BYTES, "the device sent a packet longer than its endpoint allows");
    this.ending = () => {
      this.chip.usb.acknowledge(buffer);
      this.packetSizes[size]++;
      this.transfer.push(buffer.bytes);
      this.transferBytes += size;
      if (size < PACKET_BYTES || this.transferBytes >= mostBytes) this.deliver();
    };
    this.bus.set(this.chip.now + duration(size));
  }

  // ---- Endpoint 0 ----

  // Runs an action with exclusive use of the bus.
  quietly(action) {
    this.paused = true;
    while (this.ending) this.chip.runFor(RETRY);
    try {
      return action();
    } finally {
      this.paused = false;
      this.nudge();
    }
  }

  // Returns the bytes read, or null if the device stalled. With `max_packets` the host acknowledges a reply early,
  // and with `abandon` it never comes to the status stage.
  control(setup, data, { max_packets = null, abandon = false }) {
    return this.quietly(() => {
      const length = setup.readUInt16LE(6);
      const reads = setup[0] & 0x80 && length > 0;
      this.chip.runFor(duration(8));
      demand(this.chip.usb.setup(this.address, setup) !== SILENT, "the device does not answer at its address");
      // The next stage may follow at once. Until the firmware has seen the request, the controller answers
      // from the buffers of the one before, so a host that has abandoned a request must give it time.
      this.chip.runFor(this.abandoned ? MS : 0);
      this.abandoned = abandon;

      const packets = [];
      let pid = 1;
      for (let moved = 0; moved < (reads ? length : data.length) && packets.length !== max_packets; pid ^= 1) {
        const packet = reads ? this.stage(0x80, pid) : this.stage(0, pid, data.subarray(moved, moved + PACKET_BYTES));
        if (packet === null) return null;
        moved += packet.length;
        packets.push(packet);
        demand(!reads || moved <= length, "the device sent more than the request asked for");
        if (packet.length < PACKET_BYTES) break;
      }
      if (!abandon) {
        const status = reads ? this.stage(0, 1, Buffer.alloc(0)) : this.stage(0x80, 1);
        if (status === null) return null;
        demand(status.length === 0, "the device sent data in a status stage");
        this.follow(setup);
      }
      return reads ? Buffer.concat(packets) : Buffer.alloc(0);
    });
  }

  stage(endpoint, pid, outgoing = null) {
    for (const deadline = this.chip.now + STAGE_TIMEOUT; this.chip.now < deadline; this.chip.runFor(RETRY)) {
      const buffer = this.chip.usb.token(this.address, endpoint);
      demand(buffer !== SILENT, "the device fell silent in the middle of a request");
      if (buffer === STALLED) return null;
      if (buffer === NAK) continue;
      demand(buffer.pid === pid, `endpoint 0 is at DATA${buffer.pid}, and the host at DATA${pid}`);
      demand(outgoing || buffer.bytes.length <= PACKET_BYTES, "the device sent a packet longer than endpoint 0 allows");
      this.chip.runFor(duration((outgoing ?? buffer.bytes).length));
      this.chip.usb.acknowledge(buffer, outgoing);
      return outgoing ?? buffer.bytes;
    }
    throw new Violation("the device neither answered a request nor refused it");
  }

  // What a request that succeeded changes on the host's side.
  follow(setup) {
    const [request, value, index] = [0, 2, 4].map((offset) => setup.readUInt16LE(offset));
    if (request === SET_ADDRESS) {
      this.address = value;
      this.chip.runFor(2 * MS);
    } else if (request === SET_CONFIGURATION || (request === SET_INTERFACE && index === 1)) {
      this.toggles.clear();
    } else if (request === CLEAR_HALT) {
      this.toggles.delete(index);
    }
  }
}
