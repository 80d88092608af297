/* The program runs from RAM, so a busy flash stalls nothing. The commands are those that the boot ROM uses, which
 * every make of flash has. Its own functions would block until the flash is done. */
#include "flash.h"

#include "chip.h"

enum {
    PAGE_PROGRAM = 0x02,
    READ_DATA = 0x03,
    READ_STATUS = 0x05,
    WRITE_ENABLE = 0x06,
    SECTOR_ERASE = 0x20,
    READ_UNIQUE_ID = 0x4B,
    READ_JEDEC_ID = 0x9F
};
#define STATUS_BUSY 1u

/* The SSI would raise the chip select between bytes, and so end the command. */
static void drive_chip_select(uint32_t level)
{
    IO_QSPI_GPIO_QSPI_SS_CTRL = IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER(level);
    (void)IO_QSPI_GPIO_QSPI_SS_CTRL; /* the write has landed once this read returns */
}

/* With one byte in flight, an interrupt cannot make the SSI's FIFO overflow. */
static uint8_t exchange(uint8_t byte)
{
    SSI_DR0 = byte;
    while (!(SSI_SR & SSI_SR_RFNE)) {
    }
    return (uint8_t)SSI_DR0;
}

static void begin(uint8_t command)
{
    drive_chip_select(IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER_LOW);
    exchange(command);
}

static void begin_at(uint8_t command, uint32_t address)
{
    begin(command);
    exchange((uint8_t)(address >> 16));
    exchange((uint8_t)(address >> 8));
    exchange((uint8_t)address);
}

static void end(void) { drive_chip_select(IO_QSPI_GPIO_QSPI_SS_CTRL_OUTOVER_HIGH); }

static void receive_and_end(uint8_t *bytes, size_t count)
{
    while (count-- > 0) {
        *bytes++ = exchange(0);
    }
    end();
}

static void enable_write(void)
{
    begin(WRITE_ENABLE);
    end();
}

/* boot2 left the flash in its plain serial mode, and the boot ROM left pull-ups on its WP and HOLD pins. */
void flash_start(void)
{
    SSI_SSIENR = 0;
    SSI_CTRLR0 = SSI_CTRLR0_DFS_32(8u - 1u); /* a byte comes in for each that goes out */
    SSI_SSIENR = SSI_SSIENR_SSI_EN;
}

void flash_read_id(uint8_t id[FLASH_ID_BYTES])
{
    begin_at(READ_UNIQUE_ID, 0); /* four dummy bytes follow the command */
    exchange(0);
    receive_and_end(id, FLASH_ID_BYTES);
}

uint32_t flash_read_jedec_id(void)
{
    uint8_t id[3];

    begin(READ_JEDEC_ID);
    receive_and_end(id, sizeof id);
    return (uint32_t)id[0] << 16 | (uint32_t)id[1] << 8 | id[2];
}

void flash_read(uint32_t address, void *bytes, size_t count)
{
    begin_at(READ_DATA, address);
    receive_and_end(bytes, count);
}

void flash_program(uint32_t address, const void *bytes, size_t count)
{
    enable_write();
    begin_at(PAGE_PROGRAM, address);
    for (size_t i = 0; i < count; i++) {
        exchange(((const uint8_t *)bytes)[i]);
    }
    end();
}

void flash_erase(uint32_t address)
{
    enable_write();
    begin_at(SECTOR_ERASE, address);
    end();
}

bool flash_busy(void)
{
    uint8_t status;

    begin(READ_STATUS);
    receive_and_end(&status, 1);
    return status & STATUS_BUSY;
}
