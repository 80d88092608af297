/* What the files of this port give each other. port.h says what they give the main loop. */
#ifndef CHIP_H
#define CHIP_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "flash.h"
#include "rp2040.h"

#define FIRST_ADC_PIN 26u
#define LAST_ADC_PIN 29u

/* Copies up to `size` bytes, and returns how many. */
typedef size_t (*byte_source)(uint8_t *bytes, size_t size);

/* Puts the blocks named by bits of RESETS_RESET through a reset. Their clocks must be running. */
static inline void reset_blocks(uint32_t blocks)
{
    SET_BITS(RESETS_RESET, blocks);
    CLEAR_BITS(RESETS_RESET, blocks);
    while ((RESETS_RESET_DONE & blocks) != blocks) {
    }
}

/* Waits for at least so long. The clocks must be running. */
static inline void wait_us(uint32_t duration_us)
{
    const uint32_t start_us = TIMER_TIMERAWL;
    while (TIMER_TIMERAWL - start_us <= duration_us) {
    }
}

/* Runs the CPU at CPU_HZ, USB and the ADC at 48 MHz, and the microsecond timer, all from the crystal.
 * Returns false, with the CPU and the ADC on the ring oscillator, if the crystal does not start or a PLL does not lock. */
bool clocks_start(void);

/* Whether the USB cable brings power. Always false on a Pico W, where only the radio chip can tell. */
bool board_has_usb_power(void);

/* As after a power-up. */
__attribute__((noreturn)) void board_restart(void);

__attribute__((noreturn)) void enter_boot_loader(void);

/* Vectors. */
void reset_handler(void);
void fault_handler(void);
void sampler_handler(void);
void alarm_handler(void);
void usb_handler(void);

#endif
