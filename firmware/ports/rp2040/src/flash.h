/* The flash chip. A program or an erase goes on after its call has returned; until flash_busy turns false, no other
 * call is allowed. */
#ifndef FLASH_H
#define FLASH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define FLASH_ID_BYTES 8u
#define FLASH_PAGE_BYTES 256u
#define FLASH_SECTOR_BYTES 4096u

/* Call this first. From then on the flash is no longer mapped. */
void flash_start(void);

/* The chip's unique id. */
void flash_read_id(uint8_t id[FLASH_ID_BYTES]);

/* The maker, the type and the log2 of the size, from the highest of three bytes down. */
uint32_t flash_read_jedec_id(void);

void flash_read(uint32_t address, void *bytes, size_t count);

/* Clears bits within one page. */
void flash_program(uint32_t address, const void *bytes, size_t count);

/* Sets every bit of one sector. */
void flash_erase(uint32_t address);

bool flash_busy(void);

#endif
