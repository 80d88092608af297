/* Pins, the watchdog and the ways out of the program. */
#include "chip.h"
#include "config.h"
#include "logger.h"
#include "port.h"
#include "uart.h"
#include "usb.h"

#define LED_PIN 25u
#define TEST_PIN 2u /* across the board from the ADC's pins, so that its edges stay out of a sensor's signal */

/* High keeps the Pico's regulator from saving power in bursts, whose ripple reaches the ADC's reference. */
#define STEADY_SUPPLY_PIN 23u

#define VBUS_PIN 24u

/* A Pico has a third of its supply, VSYS, on this pin. That is 1.8 to 5.5 V, and these limits are 1.5 and 6 V. */
#define VSYS_PIN 29u
#define MIN_VSYS_CODE 620u
#define MAX_VSYS_CODE 2480u
#define VSYS_ATTEMPTS 4u

/* Over a millisecond at full speed, for the divider on VSYS_PIN to settle once the pad's pull-down is off. */
#define SETTLE_SPINS 20000u

/* The counter falls by two a microsecond (erratum RP2040-E1). */
#define WATCHDOG_COUNTS (2u * 1000000u)

/* Notes for the next start, in a register that only the watchdog's reset keeps. The boot ROM overwrites
 * it when it uses the watchdog itself, as it does after an upload. */
#define NOTE WATCHDOG_SCRATCH4
#define NOTE_RUNNING 0x64720001u
#define NOTE_FAULT 0x64720002u

/* The boot ROM keeps 16-bit pointers at these addresses. */
#define ROM_FUNCTION_TABLE 0x14u
#define ROM_TABLE_LOOKUP 0x18u
#define ROM_RESET_USB_BOOT ('U' | 'B' << 8)

static bool is_plain_pico;

static void spin(uint32_t count)
{
    for (volatile uint32_t done = 0; done < count; done++) {
    }
}

static void set_pin(uint32_t pin, bool high)
{
    if (high) {
        SIO_GPIO_OUT_SET = 1u << pin;
    } else {
        SIO_GPIO_OUT_CLR = 1u << pin;
    }
}

static void start_output(uint32_t pin)
{
    set_pin(pin, false);
    SIO_GPIO_OE_SET = 1u << pin;
    PADS_BANK0_GPIO(pin) = PADS_BANK0_GPIO_DRIVE(PADS_BANK0_GPIO_DRIVE_2MA);
    IO_BANK0_GPIO_CTRL(pin) = IO_BANK0_GPIO_CTRL_FUNCSEL(IO_BANK0_GPIO_CTRL_FUNCSEL_SIO);
}

static void start_pins(void)
{
    reset_blocks(RESETS_RESET_IO_BANK0 | RESETS_RESET_PADS_BANK0);
    start_output(TEST_PIN);
    /* A digital input leaks at half the supply, where the Pico holds GP29 (erratum RP2040-E6). */
    for (uint32_t pin = FIRST_ADC_PIN; pin <= LAST_ADC_PIN; pin++) {
        CLEAR_BITS(PADS_BANK0_GPIO(pin), PADS_BANK0_GPIO_IE);
        if (ADC_PINS >> pin & 1u) {
            PADS_BANK0_GPIO(pin) = PADS_BANK0_GPIO_OD; /* no driver, digital input or pull to load the sensor */
        }
    }
}

/* Returns 0 if the ADC gives no valid conversion. It leaves the ADC in reset, and the pad as it was. */
static uint32_t read_vsys(void)
{
    const uint32_t pad = PADS_BANK0_GPIO(VSYS_PIN);
    uint32_t code = 0;

    PADS_BANK0_GPIO(VSYS_PIN) = PADS_BANK0_GPIO_OD;
    reset_blocks(RESETS_RESET_ADC);
    ADC_CS = ADC_CS_EN | ADC_CS_AINSEL(VSYS_PIN - FIRST_ADC_PIN);
    spin(SETTLE_SPINS);
    for (uint32_t attempt = 0; attempt < VSYS_ATTEMPTS && code == 0 && (ADC_CS & ADC_CS_READY); attempt++) {
        SET_BITS(ADC_CS, ADC_CS_START_ONCE);
        spin(100u); /* outlasts a conversion on either clock, and cannot hang as a wait for READY could */
        if ((ADC_CS & (ADC_CS_READY | ADC_CS_ERR)) == ADC_CS_READY) {
            code = ADC_RESULT;
        }
    }
    SET_BITS(RESETS_RESET, RESETS_RESET_ADC);
    PADS_BANK0_GPIO(VSYS_PIN) = pad;
    return code;
}

/* On a Pico W, GP23 powers the radio and GP25 selects it, so they stay undriven unless this is surely a plain Pico.
 * A Pico W connects VSYS to its pin only while GP25 is high, so with GP25 low it reads about 0 V there. */
static void start_led_and_supply_pins(void)
{
    if (is_plain_pico) {
        return;
    }
    const uint32_t code = read_vsys();

    is_plain_pico = code >= MIN_VSYS_CODE && code <= MAX_VSYS_CODE && !(SIO_GPIO_IN & (1u << LED_PIN));
    if (is_plain_pico) {
        start_output(LED_PIN);
        start_output(STEADY_SUPPLY_PIN);
        set_pin(STEADY_SUPPLY_PIN, true);
    }
}

/* USB needs the crystal, so only the LED can tell of its failure: three quick flashes, timed by the ring oscillator. */
static void show_no_crystal(void)
{
    for (uint32_t edge = 0; edge < 6u; edge++) {
        board_set_led(edge % 2u == 0);
        spin(50000u);
    }
}

static dr_cause reset_cause(void)
{
    if (WATCHDOG_REASON != 0 && NOTE == NOTE_RUNNING) {
        return DR_CAUSE_WATCHDOG;
    }
    return WATCHDOG_REASON != 0 && NOTE == NOTE_FAULT ? DR_CAUSE_FAULT : DR_CAUSE_RESET;
}

dr_cause board_start(void)
{
    const dr_cause cause = reset_cause();
    uint8_t id[FLASH_ID_BYTES];

    /* The watchdog is to reset every stage but the two oscillators. */
    CLEAR_BITS(WATCHDOG_CTRL, WATCHDOG_CTRL_ENABLE);
    PSM_WDSEL = (2u * PSM_WDSEL_PROC1 - 1u) & ~(PSM_WDSEL_ROSC | PSM_WDSEL_XOSC);
    SET_BITS(RESETS_RESET, RESETS_RESET_USBCTRL | RESETS_RESET_ADC | RESETS_RESET_PWM | RESETS_RESET_DMA);

    start_pins();
    flash_start();
    flash_read_id(id);
    while (!clocks_start()) {
        start_led_and_supply_pins();
        show_no_crystal();
    }
    start_led_and_supply_pins();

    NOTE = NOTE_RUNNING;
    board_feed_watchdog();
    SET_BITS(WATCHDOG_CTRL, WATCHDOG_CTRL_ENABLE);

    /* DMA starts the conversions, so it must never wait for the CPU. */
    reset_blocks(RESETS_RESET_BUSCTRL | RESETS_RESET_SYSINFO | RESETS_RESET_ADC | RESETS_RESET_PWM | RESETS_RESET_DMA);
    BUSCTRL_BUS_PRIORITY = BUSCTRL_BUS_PRIORITY_DMA_R | BUSCTRL_BUS_PRIORITY_DMA_W;

#if LINK_UART
    uart_start();
#endif
    usb_start(id);
    if (LINK_FLASH) {
        logger_start();
    }
    return cause;
}

void board_feed_watchdog(void) { WATCHDOG_LOAD = WATCHDOG_COUNTS; }

/* Without effect where the pin was not made an output. */
void board_set_led(bool lit) { set_pin(LED_PIN, lit); }

void board_set_test_pin(bool high) { set_pin(TEST_PIN, high); }

bool board_has_usb_power(void) { return is_plain_pico && (SIO_GPIO_IN & (1u << VBUS_PIN)); }

/* Arm's reset request would restart only this core, and leave USB and DMA running. */
__attribute__((noreturn)) static void reset_chip(uint32_t note)
{
    NOTE = note;
    SET_BITS(WATCHDOG_CTRL, WATCHDOG_CTRL_TRIGGER);
    for (;;) {
    }
}

void board_restart(void) { reset_chip(0); }

void fault_handler(void) { reset_chip(NOTE_FAULT); }

static uintptr_t rom_pointer(uintptr_t address)
{
    __asm__("" : "+r"(address)); /* or GCC takes so low an address for a null pointer's */
    return *(const volatile uint16_t *)address;
}

void enter_boot_loader(void)
{
    typedef uintptr_t (*table_lookup)(uintptr_t table, uint32_t code);
    typedef void (*reset_usb_boot)(uint32_t activity_pins, uint32_t interfaces_off);

    interrupts_off();
    const table_lookup look_up = (table_lookup)rom_pointer(ROM_TABLE_LOOKUP);
    ((reset_usb_boot)look_up(rom_pointer(ROM_FUNCTION_TABLE), ROM_RESET_USB_BOOT))(0, 0);
    for (;;) {
    }
}
