/* The watchdog, the cause of a reset, and the pins. */
#include "usart.h"

/* Both on port A. */
#define LED_PIN 5u
#define TEST_PIN 10u /* marked D2 */

#define MODE_OUTPUT 1u
#define MODE_ALTERNATE 2u
#define MODE_ANALOG 3u
#define PULL_UP 1u

/* 2000 counts of 32 kHz / 32 are 2 s; the oscillator's 17 to 47 kHz make that 1.4 to 3.8 s. */
#define WATCHDOG_BY_32 3u
#define WATCHDOG_COUNTS 2000u
#define WATCHDOG_START 0xCCCCu
#define WATCHDOG_UNLOCK 0x5555u
#define WATCHDOG_FEED 0xAAAAu

#define FAULT_MARK 0xFA017EDu

/* Outlives a reset, to tell a fault's from a debugger's. */
__attribute__((section(".noinit"))) static volatile uint32_t fault_mark;

void fault_handler(void)
{
    fault_mark = FAULT_MARK;
    system_reset();
}

static dr_cause take_reset_cause(void)
{
    const uint32_t flags = RCC_CSR;
    const bool faulted = (flags & RCC_CSR_SFTRSTF) && fault_mark == FAULT_MARK;

    RCC_CSR |= RCC_CSR_RMVF;
    fault_mark = 0;
    if (flags & RCC_CSR_WDGRSTF) {
        return DR_CAUSE_WATCHDOG;
    }
    return faulted ? DR_CAUSE_FAULT : DR_CAUSE_RESET;
}

/* Until its first feed the watchdog counts from 4095, which leaves the clocks time to start. */
static void start_watchdog(void)
{
    IWDG_KR = WATCHDOG_START;
    IWDG_KR = WATCHDOG_UNLOCK;
    IWDG_PR = WATCHDOG_BY_32;
    IWDG_RLR = WATCHDOG_COUNTS;
}

/* Touches no other pin: two of port A's belong to the debugger. */
static void set_two_bits(volatile uint32_t *pins, uint32_t pin, uint32_t value)
{
    *pins = (*pins & ~(3u << 2u * pin)) | value << 2u * pin;
}

#define MAKE_ANALOG(rank, port, pin, channel) set_two_bits(&port##_MODER, pin, MODE_ANALOG);

static void set_up_pins(void)
{
    enable_clocks(&RCC_AHB1ENR, RCC_AHB1ENR_GPIOAEN | RCC_AHB1ENR_GPIOBEN | RCC_AHB1ENR_GPIOCEN);
    FOR_EACH_INPUT(MAKE_ANALOG)
    set_two_bits(&GPIOA_MODER, LED_PIN, MODE_OUTPUT);
    set_two_bits(&GPIOA_MODER, TEST_PIN, MODE_OUTPUT);
    set_two_bits(&TX_PORT(PUPDR), TX_PIN, PULL_UP); /* the line idles high until the USART drives it */
    set_two_bits(&RX_PORT(PUPDR), RX_PIN, PULL_UP); /* on a one-way link, nothing drives this one */
    TX_AFR |= ALTERNATE_USART << 4u * (TX_PIN % 8u);
    RX_AFR |= ALTERNATE_USART << 4u * (RX_PIN % 8u);
    set_two_bits(&TX_PORT(MODER), TX_PIN, MODE_ALTERNATE);
    set_two_bits(&RX_PORT(MODER), RX_PIN, MODE_ALTERNATE);
}

dr_cause board_start(void)
{
    const dr_cause cause = take_reset_cause();

    /* OpenOCD cannot connect to a sleeping CPU without this, so the first upload after a power cycle would fail. */
    DBGMCU_CR |= DBGMCU_CR_DBG_SLEEP;
    start_watchdog();
    const bool exact = clocks_start();
    set_up_pins();
    link_set_up();
    sampler_set_up();
    /* An inexact rate affects every sample, so it matters more than why the board was reset. */
    return exact ? cause : DR_CAUSE_NO_CRYSTAL;
}

void board_feed_watchdog(void)
{
    IWDG_KR = WATCHDOG_FEED;
    sampler_note_pass();
}

static void set_output(uint32_t pin, bool high) { GPIOA_BSRR = 1u << (high ? pin : pin + 16u); }

void board_set_led(bool lit) { set_output(LED_PIN, lit); }

void board_set_test_pin(bool high) { set_output(TEST_PIN, high); }
