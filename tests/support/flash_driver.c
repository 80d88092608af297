/* Runs the port's log.c on a flash in memory, from a power-up until a power cut. It calls it as logger.c does. */
#include <stdlib.h>
#include <string.h>

#include "config.h"
#include "log.h"

#define HOLD_OFF_US 1000000u
#define HEARTBEAT_US 100000u
#define BYTE_NS 420u

typedef struct {
    uint8_t *flash;
    const uint8_t *stream;
    const uint32_t *arrivals_us; /* for each byte of the stream, from the start of sampling */
    uint32_t stream_bytes;
    uint32_t program_us, erase_us;
    uint32_t worn_first, worn_end; /* the addresses at which programming has no effect */
    uint32_t erases_log;
    uint32_t cut_step; /* the power fails just before this program or erase would end */

    uint32_t steps, sampled_us, stopped;
    uint32_t address, size; /* of the last step, which is applied in full */
    uint8_t before[FLASH_SECTOR_BYTES];
} session;

static session *s;
static uint32_t now_us = UINT32_MAX - 2000000u, done_us, sampling_us, taken;
static bool is_busy;

static void begin_step(uint32_t address, uint32_t size, uint32_t duration_us)
{
    if (flash_busy() || address < LOG_JOURNAL_ADDRESS || address >= LOG_END_ADDRESS) {
        abort();
    }
    s->address = address - address % size;
    s->size = size;
    memcpy(s->before, &s->flash[s->address], size);
    s->steps++;
    done_us = now_us + duration_us;
    is_busy = true;
}

bool flash_busy(void) { return is_busy = is_busy && (int32_t)(done_us - now_us) > 0; }

void flash_read(uint32_t address, void *bytes, size_t count)
{
    if (flash_busy()) {
        abort();
    }
    memcpy(bytes, &s->flash[address], count);
    now_us += (uint32_t)count * BYTE_NS / 1000u;
}

void flash_program(uint32_t address, const void *bytes, size_t count)
{
    now_us += (uint32_t)count * BYTE_NS / 1000u;
    begin_step(address, FLASH_PAGE_BYTES, s->program_us);
    for (size_t i = 0; i < count && !(address >= s->worn_first && address < s->worn_end); i++) {
        s->flash[address + i] &= ((const uint8_t *)bytes)[i];
    }
}

void flash_erase(uint32_t address)
{
    begin_step(address, FLASH_SECTOR_BYTES, s->erase_us);
    memset(&s->flash[s->address], 0xFF, FLASH_SECTOR_BYTES);
}

static bool has_arrived(void) { return taken < s->stream_bytes && s->arrivals_us[taken] <= now_us - sampling_us; }

static size_t read_stream(uint8_t *bytes, size_t size)
{
    size_t count = 0;

    while (count < size && has_arrived()) {
        bytes[count++] = s->stream[taken++];
    }
    return count;
}

static uint32_t sooner(uint32_t a, uint32_t b) { return a < b ? a : b; }

/* With no stream, it is a power-up on a computer. */
void power_up(session *given)
{
    const uint32_t start_us = now_us;
    bool begun = false, samples = false;

    s = given;
    log_mount();
    if (s->erases_log) {
        log_erase();
    }
    for (;;) {
        if (s->stream_bytes > 0 && !begun && now_us - start_us >= HOLD_OFF_US && log_settle(now_us) == 0) {
            log_begin(now_us);
            begun = true;
        }
        if (!samples) {
            sampling_us = now_us;
            samples = log_ready();
        } else {
            log_append(read_stream, now_us);
        }
        uint32_t wait_us = log_poll(now_us);

        if (s->steps == s->cut_step || (wait_us == LOG_NEVER && (taken == s->stream_bytes || log_stopped()))) {
            break;
        }
        if (samples && taken < s->stream_bytes && log_has_room()) {
            wait_us = sooner(wait_us, has_arrived() ? 0 : s->arrivals_us[taken] - (now_us - sampling_us));
        }
        now_us += sooner(wait_us, HEARTBEAT_US) + 10u;
    }
    s->sampled_us = samples ? done_us - sampling_us : 0;
    s->stopped = log_stopped();
}
