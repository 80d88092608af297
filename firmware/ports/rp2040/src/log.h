/* The log: the stream, kept in flash so that a power cut at any moment loses only its last bytes.
 * It uses nothing of the chip but flash.h. No call blocks. Times are in microseconds, and wrap. */
#ifndef LOG_H
#define LOG_H

#include "flash.h"

/* The flash holds the firmware, a sector for tests, the journal and the log's pages, in this order. */
#define LOG_TEST_ADDRESS 0x1F000u
#define LOG_JOURNAL_ADDRESS 0x20000u
#define LOG_PAGES_ADDRESS 0x30000u
#define LOG_END_ADDRESS 0x200000u

#define LOG_NEVER UINT32_MAX

/* Finds the end of the log. It writes nothing. Call it first, while the flash is not busy. */
void log_mount(void);

/* The runs that have been logged on this board. */
uint32_t log_runs(void);

/* These start and end a run. Outside one, log_poll only erases free space, and so leaves what is stored as it is. */
void log_begin(uint32_t now_us);
void log_end(void);

/* Whether enough is erased for the stream to start. */
bool log_ready(void);

/* Whether log_append would take anything now. */
bool log_has_room(void);

/* Takes what fits from `read`, which copies up to `size` bytes and returns how many. */
void log_append(size_t (*read)(uint8_t *bytes, size_t size), uint32_t now_us);

/* Gives the flash its next piece of work, if it has done the last. Returns the time until it should be called again:
 * 0 for at once, or LOG_NEVER if only log_append can bring more work. */
uint32_t log_poll(uint32_t now_us);

/* The same, but it starts no new work. Returns 0 once the flash is free. */
uint32_t log_settle(uint32_t now_us);

/* Makes log_poll save what has been appended, without waiting for more. */
void log_flush(void);

/* Empties the log, in one step that a power cut cannot split. Call it while the flash is free. */
void log_erase(void);

/* Whether a power cut now would lose nothing, and undo no log_erase. */
bool log_saved(void);

/* Whether the log is full, or the flash has failed. */
bool log_stopped(void);

/* zlib's CRC-32, continued from `seed`. */
uint32_t log_crc(uint32_t seed, const void *bytes, size_t count);

#endif
