#include "log_commands.h"

#include <string.h>

#include "chip.h"
#include "config.h"
#include "engine/dr_internal.h"
#include "log.h"
#include "port.h"

enum { KIND_PAGE = 0x10, KIND_TEST_RESULT = 0x11, KIND_READ = 0x30, KIND_ERASE = 0x31, KIND_TEST = 0x32 };
#define COMMAND_VERSION 1u
#define MAX_COBS_BLOCK 255u
#define MAX_TEST_WAIT_US 2000000u

/* A command is its kind, its version and two numbers. COBS and the CRC add five bytes. */
#define COMMAND_BYTES 10u
#define MAX_CONTENT_BYTES (1u + 4u + FLASH_PAGE_BYTES + 4u)

static struct {
    uint8_t bytes[COMMAND_BYTES + 5u];
    uint32_t length;
} command;

static struct {
    uint8_t bytes[MAX_CONTENT_BYTES + 4u];
    uint32_t length, taken;
    uint32_t address, pages; /* what is still to be read */
} reply;

bool log_commands_replying;

static void update_replying(void) { log_commands_replying = reply.taken != reply.length || reply.pages > 0; }

/* The zero in front ends any frame of the stream that the reply interrupts. */
static void encode_reply(uint8_t kind, const void *body, uint32_t size)
{
    uint8_t content[MAX_CONTENT_BYTES] = {kind};
    uint8_t *code_byte = &reply.bytes[1], *end = code_byte + 1;

    memcpy(&content[1], body, size);
    const uint32_t crc = log_crc(0, content, 1u + size);
    memcpy(&content[1u + size], &crc, sizeof crc);

    for (uint32_t i = 0; i < 1u + size + sizeof crc; i++) {
        if (content[i] != 0) {
            *end++ = content[i];
        }
        if (content[i] == 0 || end - code_byte == MAX_COBS_BLOCK) {
            *code_byte = (uint8_t)(end - code_byte);
            code_byte = end++;
        }
    }
    *code_byte = (uint8_t)(end - code_byte);
    *end++ = 0;
    reply.bytes[0] = 0;
    reply.length = (uint32_t)(end - reply.bytes);
    reply.taken = 0;
}

static void encode_next_page(void)
{
    uint32_t body[1u + FLASH_PAGE_BYTES / 4u] = {reply.address};

    flash_read(reply.address, &body[1], FLASH_PAGE_BYTES);
    encode_reply(KIND_PAGE, body, sizeof body);
    reply.address += FLASH_PAGE_BYTES;
    reply.pages--;
}

size_t log_commands_read(uint8_t *bytes, size_t size)
{
    size_t count = 0;

    while (count < size && log_commands_replying) {
        if (reply.taken == reply.length) {
            encode_next_page();
        }
        bytes[count++] = reply.bytes[reply.taken++];
        update_replying();
    }
    return count;
}

/* The host names the count of runs that it has fetched, so that it cannot erase one that it has not. */
static void erase(uint32_t runs)
{
    if (!LINK_FLASH) {
        log_mount();
    }
    if (runs == log_runs()) {
        log_erase();
        while (!log_saved()) {
            board_feed_watchdog();
            log_poll(TIMER_TIMERAWL);
        }
    }
}

static uint32_t time_until_done_us(void)
{
    const uint32_t start_us = TIMER_TIMERAWL;

    while (flash_busy() && TIMER_TIMERAWL - start_us < MAX_TEST_WAIT_US) {
        board_feed_watchdog();
    }
    return TIMER_TIMERAWL - start_us;
}

/* Erases the test sector, and programs each of its pages with the pattern of a seed. The host reads them back. */
static void test(uint32_t seed)
{
    struct {
        uint32_t seed, jedec_id, erase_us, program_us;
    } result = {seed, flash_read_jedec_id(), 0, 0};
    uint32_t words[FLASH_PAGE_BYTES / 4u];

    flash_erase(LOG_TEST_ADDRESS);
    result.erase_us = time_until_done_us();
    for (uint32_t page = 0; page < FLASH_SECTOR_BYTES && !flash_busy(); page += FLASH_PAGE_BYTES) {
        for (uint32_t i = 0; i < sizeof words / 4u; i++) {
            const uint32_t offset = page + 4u * i;
            words[i] = log_crc(seed, &offset, sizeof offset);
        }
        flash_program(LOG_TEST_ADDRESS + page, words, sizeof words);
        const uint32_t program_us = time_until_done_us();
        result.program_us = program_us > result.program_us ? program_us : result.program_us;
    }
    encode_reply(KIND_TEST_RESULT, &result, sizeof result);
}

static void execute(uint32_t kind, const uint32_t numbers[2])
{
    while (log_settle(TIMER_TIMERAWL) != 0) {
        board_feed_watchdog();
    }
    reply.pages = 0;
    if (kind == KIND_READ) {
        reply.address = numbers[0];
        reply.pages = dr_min(numbers[1], LOG_END_ADDRESS / FLASH_PAGE_BYTES);
    } else if (kind == KIND_ERASE) {
        erase(numbers[0]);
    } else {
        test(numbers[0]);
    }
    update_replying();
}

void log_commands_receive(uint8_t byte)
{
    if (byte != 0) {
        command.bytes[dr_min(command.length, sizeof command.bytes - 1u)] = byte;
        command.length = dr_min(command.length, sizeof command.bytes) + 1u;
        return;
    }
    const bool is_valid =
        command.length == sizeof command.bytes && dr_decode_frame(command.bytes, command.length) == COMMAND_BYTES;
    const uint32_t kind = command.bytes[0];
    uint32_t numbers[2];

    command.length = 0;
    if (is_valid && kind >= KIND_READ && kind <= KIND_TEST && command.bytes[1] == COMMAND_VERSION) {
        memcpy(numbers, &command.bytes[2], sizeof numbers);
        execute(kind, numbers);
    }
}
