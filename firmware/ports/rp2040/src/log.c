/* A power cut may leave the page that was being programmed, or the sector that was being erased, in any state.
 * So no page is programmed twice, and no sector counts as erased until the journal says so.
 *
 * The log is a ring of pages, which are written only when full. The journal is a smaller ring of records. Each holds
 * the log's bounds and a draft: the bytes that wait for the next page. The newest valid record counts, together with
 * the pages that were written after it. */
#include "log.h"

#include <string.h>

#include "config.h"
#include "engine/dr_internal.h"

#define MAGIC 0x014C7264u /* "drL", and the format's version */
#define PAYLOAD_BYTES 251u
#define SECTOR_PAGES (FLASH_SECTOR_BYTES / FLASH_PAGE_BYTES)
#define RING_PAGES ((LOG_END_ADDRESS - LOG_PAGES_ADDRESS) / FLASH_PAGE_BYTES)
#define SLOT_BYTES (2u * FLASH_PAGE_BYTES)
#define SECTOR_SLOTS (FLASH_SECTOR_BYTES / SLOT_BYTES)
#define JOURNAL_SLOTS ((LOG_PAGES_ADDRESS - LOG_JOURNAL_ADDRESS) / SLOT_BYTES)

/* Pages are erased, and overwritten, this many at a time. Fewer would wear the journal faster. */
#define STEP_PAGES 64u

/* A burst goes into pages that are already erased. READY_PAGES holds the longest that the designer allows. */
#define RESERVE_PAGES (LOG_ERASES_BEFOREHAND ? RING_PAGES : 512u)
#define READY_PAGES (LOG_ERASES_BEFOREHAND ? RING_PAGES : 128u)

/* For this long, a run that overwrites lives on half of the reserve. A computer that is slow to answer a board
 * that was plugged in for a download then costs no old data. */
#define GRACE_US 60000000u

#define PROGRAM_POLL_US 200u
#define ERASE_POLL_US 2000u
#define MAX_BUSY_US 2000000u

/* After so many writes in a row have failed, the flash is given up. That passes over a worn sector, and stops long
 * before the retries reach the last valid record, or overwrite much of the log. */
#define MAX_FAILURES 24u

/* Each run starts with this, before the zero that starts its stream. A reader drops the bytes between two zeros that end
 * with it, and with them any frame that a power cut left unfinished. */
static const char run_marker[] = "power-up";

typedef struct {
    uint8_t skipped; /* the pages just before this one that hold nothing */
    uint8_t bytes[PAYLOAD_BYTES];
    uint32_t crc;
} page;

/* Pages are numbered from 0 on, round and round the ring: start <= first <= next <= erased <= first + RING_PAGES. */
typedef struct {
    uint32_t magic, serial;
    uint32_t start;  /* where the log began when it was last emptied */
    uint32_t first;  /* the oldest that has not been overwritten */
    uint32_t next;   /* the one to program next */
    uint32_t erased; /* the end of those that are known to be erased */
    uint32_t runs;
    uint32_t draft_bytes;
    page draft; /* its CRC covers the whole record */
} record;

_Static_assert(sizeof(page) == FLASH_PAGE_BYTES && sizeof(record) <= SLOT_BYTES, "the layout is part of the format");
_Static_assert(RING_PAGES % STEP_PAGES == 0, "a step must not wrap round the ring");

/* The record to write next. */
static record state;

static struct {
    enum { IDLE, ERASING, WRITING_PAGE, WRITING_RECORD, FAILED } task;
    uint32_t address, size, written, since_us;
    const uint8_t *bytes;
} work;

static uint32_t pages_erased, slots_erased; /* these run ahead of state.erased and state.serial */
static uint32_t recorded_next, failed_records, failed_pages;
static uint32_t begin_us, drained_us, unsaved_us;
static const char *marker_left;
static bool begun, in_grace, unsaved, record_due;

uint32_t log_crc(uint32_t seed, const void *bytes, size_t count)
{
    uint32_t crc = ~seed;

    for (size_t i = 0; i < count; i++) {
        crc = dr_crc_step(crc, ((const uint8_t *)bytes)[i]);
    }
    return ~crc;
}

/* It starts from the page's number, so that a page from an earlier lap is not valid. */
static uint32_t page_crc(const page *contents, uint32_t number)
{
    return log_crc(number, contents, offsetof(page, crc));
}

static uint32_t record_crc(const record *contents) { return log_crc(0, contents, offsetof(record, draft.crc)); }

static uint32_t page_address(uint32_t number) { return LOG_PAGES_ADDRESS + number % RING_PAGES * FLASH_PAGE_BYTES; }

static uint32_t slot_address(uint32_t serial) { return LOG_JOURNAL_ADDRESS + serial % JOURNAL_SLOTS * SLOT_BYTES; }

static uint32_t round_up(uint32_t number, uint32_t step) { return (number + step - 1u) / step * step; }

static void clear_draft(void)
{
    state.draft_bytes = 0;
    state.draft.skipped = 0;
    unsaved = false;
}

static void skip_page(void)
{
    state.next++;
    state.draft.skipped = (uint8_t)dr_min(state.draft.skipped + 1u, UINT8_MAX);
}

/* ---- Finding the end ---- */

static void find_newest_record(void)
{
    record found;

    memset(&state, 0, sizeof state);
    for (uint32_t slot = 0; slot < JOURNAL_SLOTS; slot++) {
        flash_read(slot_address(slot), &found, offsetof(record, start));
        if (found.magic == MAGIC && (state.magic != MAGIC || found.serial > state.serial)) {
            flash_read(slot_address(slot), &found, sizeof found);
            if (found.draft.crc == record_crc(&found) && found.draft_bytes <= PAYLOAD_BYTES) {
                state = found;
            }
        }
    }
}

static bool is_blank(const page *contents)
{
    const uint8_t *const bytes = (const uint8_t *)contents;

    return bytes[0] == UINT8_MAX && memcmp(bytes, bytes + 1, sizeof *contents - 1u) == 0;
}

static void find_later_pages(void)
{
    page found;

    while (state.next != state.erased) {
        flash_read(page_address(state.next), &found, sizeof found);
        if (is_blank(&found)) {
            break;
        }
        if (found.crc == page_crc(&found, state.next)) {
            state.next++;
            clear_draft();
        } else {
            skip_page();
        }
    }
}

void log_mount(void)
{
    find_newest_record();
    recorded_next = state.next;
    find_later_pages();
    state.magic = MAGIC;
    /* The slot after the newest record may be torn, so each power-up goes on in a new sector. */
    state.serial = slots_erased = round_up(state.serial + 1u, SECTOR_SLOTS);
    pages_erased = state.erased;
}

/* ---- Taking the stream ---- */

static bool is_full(void) { return !LOG_OVERWRITES && state.next == state.first + RING_PAGES; }

uint32_t log_runs(void) { return state.runs; }

bool log_stopped(void) { return is_full() || work.task == FAILED; }

bool log_ready(void)
{
    const bool is_all_erased = !LOG_OVERWRITES && state.erased == state.first + RING_PAGES;

    return is_all_erased || state.erased - state.next >= READY_PAGES || work.task == FAILED;
}

bool log_saved(void)
{
    return work.task == FAILED || !(unsaved || record_due || work.task == WRITING_PAGE || work.task == WRITING_RECORD);
}

void log_begin(uint32_t now_us)
{
    if (log_stopped()) {
        return;
    }
    /* A page whose programming had just started looks blank, but might not hold new data for long. */
    if (state.next != state.erased) {
        skip_page();
    }
    state.runs++;
    begin_us = drained_us = now_us - LOG_DRAFT_WAIT_US; /* the first bytes have already waited */
    marker_left = run_marker;
    begun = in_grace = record_due = true;
}

void log_end(void) { begun = false; }

bool log_has_room(void)
{
    return begun && (work.task == IDLE || work.task == ERASING) && state.draft_bytes < PAYLOAD_BYTES && !is_full();
}

void log_append(size_t (*read)(uint8_t *bytes, size_t size), uint32_t now_us)
{
    if (!log_has_room()) {
        return;
    }
    while (*marker_left != 0 && state.draft_bytes < PAYLOAD_BYTES) {
        state.draft.bytes[state.draft_bytes++] = (uint8_t)*marker_left++;
    }
    const size_t room = PAYLOAD_BYTES - state.draft_bytes;
    const size_t count = read(&state.draft.bytes[state.draft_bytes], room);

    state.draft_bytes += count;
    if (count > 0 && !unsaved) {
        unsaved = true;
        unsaved_us = drained_us; /* they may have waited since the stream was last seen empty */
    }
    if (count < room) {
        drained_us = now_us;
    }
}

void log_flush(void) { record_due = record_due || unsaved; }

void log_erase(void)
{
    state.start = state.first = state.next = round_up(state.next, STEP_PAGES);
    clear_draft();
    record_due = true;
}

/* ---- Writing ---- */

static void erase_sector(uint32_t address)
{
    work.task = ERASING;
    flash_erase(address);
}

static void erase_journal_sector(void)
{
    erase_sector(slot_address(slots_erased));
    slots_erased += SECTOR_SLOTS;
}

static void program_next_page(void)
{
    const uint32_t count = dr_min(work.size - work.written, FLASH_PAGE_BYTES);

    flash_program(work.address + work.written, work.bytes + work.written, count);
    work.written += count;
}

static void start_writing(uint32_t address, const void *bytes, uint32_t size)
{
    work.address = address;
    work.bytes = bytes;
    work.size = size;
    work.written = 0;
    program_next_page();
}

static void write_record(void)
{
    state.draft.crc = record_crc(&state);
    work.task = WRITING_RECORD;
    start_writing(slot_address(state.serial), &state, sizeof state);
}

static void write_page(void)
{
    state.draft.crc = page_crc(&state.draft, state.next);
    work.task = WRITING_PAGE;
    start_writing(page_address(state.next), &state.draft, sizeof state.draft);
}

/* Checks what was written, and counts a failure. */
static bool reads_back(uint32_t *failures)
{
    record found;

    flash_read(work.address, &found, work.size);
    *failures = memcmp(&found, work.bytes, work.size) == 0 ? 0 : *failures + 1u;
    if (*failures == MAX_FAILURES) {
        work.task = FAILED;
    }
    return *failures == 0;
}

static void finish_record(void)
{
    if (reads_back(&failed_records)) {
        recorded_next = state.next;
        unsaved = record_due = false;
    } else {
        record_due = true;
    }
    state.serial++;
}

/* log_mount reads pages on from the newest record until one is blank. So a record must follow a page that failed,
 * which may still be blank, and a run of pages that would take long to read. */
static void finish_page(void)
{
    if (reads_back(&failed_pages)) {
        state.next++;
        clear_draft();
        record_due = record_due || state.next - recorded_next >= STEP_PAGES;
    } else {
        skip_page();
        record_due = true;
    }
}

uint32_t log_settle(uint32_t now_us)
{
    const int task = work.task;

    if (task == IDLE || task == FAILED) {
        return 0;
    }
    if (flash_busy()) {
        if (now_us - work.since_us > MAX_BUSY_US) {
            work.task = FAILED;
        }
        return task == ERASING ? ERASE_POLL_US : PROGRAM_POLL_US;
    }
    if (task != ERASING && work.written != work.size) {
        work.since_us = now_us;
        program_next_page();
        return PROGRAM_POLL_US;
    }
    work.task = IDLE;
    if (task == WRITING_RECORD) {
        finish_record();
    } else if (task == WRITING_PAGE) {
        finish_page();
    } else if (pages_erased == state.erased + STEP_PAGES) {
        state.erased = pages_erased;
        record_due = true;
    }
    return 0;
}

/* Returns false if there is nothing to do. Old pages are given up by a record, before they are erased. */
static bool grow_reserve(void)
{
    const uint32_t reserve = state.erased - state.next;

    if (reserve >= RESERVE_PAGES) {
        return false;
    }
    if (pages_erased != state.first + RING_PAGES) {
        erase_sector(page_address(pages_erased));
        pages_erased += SECTOR_PAGES;
    } else if (LOG_OVERWRITES && begun && (!in_grace || reserve < RESERVE_PAGES / 2u)) {
        state.first += STEP_PAGES;
        record_due = true;
    } else {
        return false;
    }
    return true;
}

/* Writes come before erases, so that a write waits only for the erase that is under way. */
uint32_t log_poll(uint32_t now_us)
{
    if (work.task != IDLE) {
        return work.task == FAILED ? LOG_NEVER : log_settle(now_us);
    }
    const uint32_t waited_us = now_us - unsaved_us;
    const bool has_page = state.draft_bytes == PAYLOAD_BYTES && state.next != state.erased;
    const bool wants_record = record_due || (unsaved && !has_page && waited_us >= LOG_DRAFT_WAIT_US);

    in_grace = in_grace && now_us - begin_us < GRACE_US;
    work.since_us = now_us;
    if (begun && has_page && !record_due) {
        write_page();
    } else if (state.serial == slots_erased) {
        erase_journal_sector();
    } else if (wants_record) {
        write_record();
    } else if (!grow_reserve()) {
        return unsaved ? LOG_DRAFT_WAIT_US - waited_us : LOG_NEVER;
    }
    return 0;
}
