// UART0, and the host at the other end of the wires on GP0 and GP1.
import { Block, TIME_HZ, demand } from "./block.mjs";
import { RESET_BIT } from "./clocks.mjs";

const UART_IRQ = 20;
const [TX_PIN, RX_PIN, UART_FUNCTION] = [0, 1, 2];
const [PULL_DOWN, PULL_UP, INPUT, OUTPUT_DISABLED] = [0x04, 0x08, 0x40, 0x80];
const [RXFE, TXFF] = [1 << 4, 1 << 5];
const [RX_INTERRUPT, TX_INTERRUPT, TIMEOUT_INTERRUPT] = [1 << 4, 1 << 5, 1 << 6];
const [UARTEN, TXE, RXE] = [1, 1 << 8, 1 << 9];
const EIGHT_BITS_WITH_FIFOS = 0x70;
const FRAMING_ERROR = 1 << 8;
const FIFO_DEPTH = 32;
// Where both FIFOs interrupt after a reset.
const TRIGGER_LEVEL = FIFO_DEPTH / 2;
const BITS_PER_BYTE = 10;
const TIMEOUT_BITS = 32;
const HOST_BUFFER_BYTES = 4096;
const MAX_BYTE_TIMES = 1 << 20;

// The host's end, which outlives a reset. There is no flow control: a stalled host loses what overflows.
class Line {
  constructor() {
    this.toBoard = []; // Each byte, with its error flags.
    this.toHost = [];
    this.byteTimes = []; // When each stop bit ended, in seconds.
    this.reading = true;
  }

  take() {
    return Buffer.from(this.reading ? this.toHost.splice(0) : []);
  }
}

export class Uart extends Block {
  constructor(chip) {
    super(chip, "UART0", RESET_BIT.UART0);
    this.line = new Line();
    const whileOff = () => demand(!this.isOn, "UART0's format or rate was changed while it was enabled");
    this.define(0x00, "UARTDR", { bits: 0xff, read: () => this.pop(), strobe: (byte) => this.push(byte) });
    this.define(0x18, "UARTFR", {
      read: () => (this.rx.length ? 0 : RXFE) | (this.tx.length === FIFO_DEPTH ? TXFF : 0),
    });
    this.whole = this.define(0x24, "UARTIBRD", { bits: 0xffff, written: whileOff });
    this.fraction = this.define(0x28, "UARTFBRD", { bits: 0x3f, written: whileOff });
    this.format = this.define(0x2c, "UARTLCR_H", {
      bits: EIGHT_BITS_WITH_FIFOS,
      written: () => {
        whileOff();
        this.divider = this.whole.value + this.fraction.value / 64; // Only this write latches it.
      },
    });
    this.control = this.define(0x30, "UARTCR", {
      initial: TXE | RXE,
      bits: UARTEN | TXE | RXE,
      written: () => this.enable(),
    });
    const bits = RX_INTERRUPT | TX_INTERRUPT | TIMEOUT_INTERRUPT;
    this.mask = this.define(0x38, "UARTIMSC", { bits, written: () => this.flag(this.flags) });
    this.define(0x44, "UARTICR", { bits, strobe: (cleared) => this.flag(this.flags & ~cleared) });
    this.sent = this.timer(() => this.finishByte());
    this.arrived = this.timer(() => this.receive());
    this.timeout = this.timer(() => this.flag(this.flags | TIMEOUT_INTERRUPT));
  }

  reset() {
    super.reset();
    this.tx = [];
    this.rx = [];
    this.divider = 0;
    this.flag(0);
  }

  get isOn() {
    return Boolean(this.control.value & UARTEN);
  }

  get bitTime() {
    return (16 * this.divider * TIME_HZ) / this.chip.clocks.periHz;
  }

  flag(flags) {
    this.flags = flags;
    this.chip.nvic.setLine(UART_IRQ, flags & this.mask.value);
  }

  enable() {
    demand(this.control.value === (UARTEN | TXE | RXE), "UART0 is modelled only as enabled both ways");
    demand(this.format.value === EIGHT_BITS_WITH_FIFOS, "UART0 is modelled only with eight bits and its FIFOs");
    demand(this.divider >= 1, "UART0 was enabled with no divider latched");
    const { uart_baud, baud_tolerance } = this.chip.options;
    const baud = TIME_HZ / this.bitTime;
    const isNear = Math.abs(baud / (uart_baud ?? baud) - 1) <= baud_tolerance;
    demand(isNear, `UART0 runs at ${Math.round(baud)} baud, and its line at ${uart_baud}`);
    const pad = this.chip.pins.pad[RX_PIN].value;
    demand((pad & (PULL_UP | PULL_DOWN)) === PULL_UP, "GP1 would not idle high with no wire on it");
    this.idleSince = this.chip.now;
    this.listen();
  }

  isConnected(pin) {
    const { control, pad } = this.chip.pins;
    const isOpen = pin === TX_PIN ? !(pad[pin].value & OUTPUT_DISABLED) : pad[pin].value & INPUT;
    return control[pin].value === UART_FUNCTION && isOpen;
  }

  // ---- Sending ----

  push(byte) {
    demand(this.isOn, "UART0 was given a byte before it was enabled");
    demand(this.chip.now >= this.idleSince + BITS_PER_BYTE * this.bitTime, "UART0 sent before its line had idled");
    demand(this.tx.length < FIFO_DEPTH, "UART0's TX FIFO overflowed");
    this.tx.push(byte);
    if (this.tx.length > TRIGGER_LEVEL) this.flag(this.flags & ~TX_INTERRUPT);
    if (this.sent.at === Infinity) this.startByte();
  }

  // The interrupt comes when the FIFO falls through its level, and not whenever it is below that.
  startByte() {
    demand(this.isConnected(TX_PIN), "GP0 is not UART0's TX");
    this.shifting = this.tx.shift();
    if (this.tx.length === TRIGGER_LEVEL) this.flag(this.flags | TX_INTERRUPT);
    this.sent.set(this.chip.now + BITS_PER_BYTE * this.bitTime);
  }

  finishByte() {
    const { line } = this;
    if (this.chip.options.uart_baud && (line.reading || line.toHost.length < HOST_BUFFER_BYTES)) {
      line.toHost.push(this.shifting);
    }
    if (line.byteTimes.length < MAX_BYTE_TIMES) line.byteTimes.push(this.chip.now / TIME_HZ);
    if (this.tx.length) this.startByte();
  }

  // ---- Receiving ----

  fromHost(bytes, framingErrors) {
    for (const byte of bytes) this.line.toBoard.push(byte | (framingErrors ? FRAMING_ERROR : 0));
    this.listen();
  }

  // The host's bytes wait until the receiver is on, and then come back to back.
  listen() {
    if (!this.line.toBoard.length || !this.isOn || this.arrived.at !== Infinity) return;
    this.arrived.set(this.chip.now + BITS_PER_BYTE * this.bitTime);
  }

  receive() {
    demand(this.isConnected(RX_PIN), "GP1 is not UART0's RX");
    const word = this.line.toBoard.shift();
    if (this.rx.length < FIFO_DEPTH) this.rx.push(word);
    if (this.rx.length === TRIGGER_LEVEL) this.flag(this.flags | RX_INTERRUPT);
    this.timeout.set(this.chip.now + TIMEOUT_BITS * this.bitTime);
    this.listen();
  }

  pop() {
    const word = this.rx.shift() ?? demand(false, "UART0's RX FIFO was read while empty");
    if (this.rx.length < TRIGGER_LEVEL) this.flag(this.flags & ~RX_INTERRUPT);
    if (!this.rx.length) {
      this.timeout.cancel();
      this.flag(this.flags & ~TIMEOUT_INTERRUPT);
    }
    return word;
  }
}
