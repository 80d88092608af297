// The pins, and what is wired to them.
import { Block, TIME_HZ, demand } from "./block.mjs";
import { RESET_BIT } from "./clocks.mjs";

const PINS = [...Array(30).keys()];
const FIRST_ADC_PIN = 26;
const SIO_FUNCTION = 5;
const OUTPUT_DISABLED = 0x80;
const [INPUT, INPUT_OR_PULLS] = [0x40, 0x4c];
const CODE_MAX = 4095;
const MAX_EDGES = 100_000;
const REFERENCE_V = 3.3;

// On a Pico W these are the radio's power, data, chip select and clock.
const RADIO_PINS = [23, 24, 25, 29];
const [VBUS_PIN, RADIO_SELECT_PIN, VSYS_PIN] = [24, 25, 29];
// What the ADC reads of a grounded input.
const OFFSET_CODES = 20;

export class Pins extends Block {
  constructor(chip, codes) {
    super(chip, "SIO");
    this.functions = new Block(chip, "IO_BANK0", RESET_BIT.IO_BANK0);
    this.pads = new Block(chip, "PADS_BANK0", RESET_BIT.PADS_BANK0);
    const written = () => this.checkRadioPins();
    const perPin = (block, offset, spacing, options) =>
      PINS.map((pin) => block.define(offset + spacing * pin, `GPIO${pin}`, { ...options, written }));
    this.control = perPin(this.functions, 4, 8, { initial: 31, bits: 0x3301f });
    this.pad = perPin(this.pads, 4, 4, { initial: 0x56, bits: 0xff });
    const bits = 0x3fffffff;
    // Only the inputs that the firmware reads are modelled.
    const input = (pin, high) => (this.pad[pin].value & INPUT && high ? 1 << pin : 0);
    this.define(0x04, "GPIO_IN", {
      read: () => input(RADIO_SELECT_PIN, chip.options.gp25_high) | input(VBUS_PIN, chip.host.plugged),
    });
    this.define(0x14, "GPIO_OUT_SET", { bits, strobe: (pins) => this.drive(this.output | pins) });
    this.define(0x18, "GPIO_OUT_CLR", { bits, strobe: (pins) => this.drive(this.output & ~pins) });
    this.define(0x24, "GPIO_OE_SET", {
      bits,
      strobe: (pins) => {
        this.driven |= pins;
        this.checkRadioPins();
      },
    });

    this.codes = codes;
    this.edges = [];
    this.conversions = [];
    this.failing = chip.options.adc_pins.map(() => new Set()); // The ticks at which each channel fails.
    this.cued = false;
    this.rolling = false;
    this.firstTickAt = null;
  }

  reset() {
    super.reset();
    this.output = this.driven = 0;
  }

  isDriven(pin) {
    return (
      (this.driven >> pin) & 1 && this.control[pin].value === SIO_FUNCTION && !(this.pad[pin].value & OUTPUT_DISABLED)
    );
  }

  checkRadioPins() {
    if (!this.chip.options.wireless) return;
    for (const pin of RADIO_PINS) demand(!this.isDriven(pin), `GP${pin} was driven, which is the radio's on a Pico W`);
  }

  // A Pico has a third of VSYS on GP29. A Pico W has it only while GP25 is high.
  vsysCode() {
    const { wireless, gp25_high, vsys_v } = this.chip.options;
    if (wireless && !gp25_high) return OFFSET_CODES;
    return Math.min(Math.round((vsys_v / 3 / REFERENCE_V) * CODE_MAX), CODE_MAX);
  }

  drive(output) {
    for (let changed = output ^ this.output; changed; changed &= changed - 1) {
      const pin = 31 - Math.clz32(changed & -changed);
      if (this.isDriven(pin) && this.edges.length < MAX_EDGES) {
        this.edges.push([this.chip.now / TIME_HZ, pin, (output >> pin) & 1]);
      }
    }
    this.output = output;
  }

  // The recording plays from the first conversion after the timer's next start.
  cue() {
    this.cued = true;
  }

  // The pins hold their first codes again.
  rewind() {
    this.cued = this.rolling = false;
    this.firstTickAt = null;
  }

  timerStarted() {
    if (!this.cued) return;
    this.cued = false;
    this.rolling = true;
    this.firstTickAt = null;
    this.conversions = [];
  }

  // The code that a conversion of this input, begun now, should give, and whether the conversion will fail.
  convert(input) {
    const { rate_hz, adc_pins } = this.chip.options;
    const pin = FIRST_ADC_PIN + input;
    demand(pin < PINS.length, "the temperature sensor is not modelled");
    if (this.pad[pin].value & INPUT_OR_PULLS || this.isDriven(pin)) {
      demand(false, `GP${pin} is converted with its driver, a pull or its digital input on`);
    }
    for (let other = FIRST_ADC_PIN; other < PINS.length; other++) {
      if (this.pad[other].value & INPUT) demand(false, `GP${other}'s digital input is on (erratum RP2040-E6)`);
    }
    if (pin === VSYS_PIN) return { code: this.vsysCode(), failed: this.chip.options.vsys_reading_fails };
    let tick = 0;
    if (this.rolling) {
      this.firstTickAt ??= this.chip.now;
      const seconds = (this.chip.now - this.firstTickAt) / TIME_HZ;
      this.conversions.push(seconds);
      // A tick's conversions may be spread evenly over it.
      tick = Math.floor(seconds * rate_hz + 0.5 / adc_pins.length);
    }
    const channel = adc_pins.indexOf(pin);
    if (channel < 0) return { code: 100 * (input + 1), failed: false }; // Every other input has a level of its own.
    return { code: this.level(channel, tick), failed: this.rolling && this.failing[channel].has(tick) };
  }

  level(channel, tick) {
    const { adc_pins, jumper_pin } = this.chip.options;
    if (jumper_pin !== null && channel === 0) {
      return this.isDriven(jumper_pin) && (this.output >> jumper_pin) & 1 ? CODE_MAX : 0;
    }
    return this.codes[Math.min(tick * adc_pins.length, this.codes.length - adc_pins.length) + channel];
  }
}
