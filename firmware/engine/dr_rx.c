/* RX: the host's commands. Anything that is not a whole, valid command is ignored. */
#include "dr_internal.h"

#define COMMAND_VERSION 1u
#define CRC_BYTES 4u
/* What the CRC comes to over any message that ends in its own CRC. */
#define CRC_RESIDUE 0xDEBB20E3u

typedef struct {
    const uint8_t *next;
    const uint8_t *end;
    bool valid;
} reader;

/* Undoes COBS in place. Returns the new length, or 0 if the bytes are not COBS. */
static uint32_t cobs_decode(uint8_t *bytes, uint32_t length)
{
    uint32_t from = 0u;
    uint32_t to = 0u;

    while (from < length) {
        const uint32_t block_end = from + bytes[from];

        if (block_end > length) {
            return 0u;
        }
        for (from++; from < block_end;) {
            bytes[to++] = bytes[from++];
        }
        if (from < length) {
            bytes[to++] = 0u;
        }
    }
    return to;
}

static bool crc_is_valid(const uint8_t *bytes, uint32_t length)
{
    uint32_t crc = UINT32_MAX;

    for (uint32_t i = 0u; i < length; i++) {
        crc = dr_crc_step(crc, bytes[i]);
    }
    return crc == CRC_RESIDUE;
}

uint32_t dr_decode_frame(uint8_t *bytes, uint32_t length)
{
    length = cobs_decode(bytes, length);
    return length > CRC_BYTES && crc_is_valid(bytes, length) ? length - CRC_BYTES : 0u;
}

static uint64_t get_varint(reader *body, uint32_t bits)
{
    uint64_t number = 0u;

    for (uint32_t shift = 0u; shift < 63u && body->next != body->end; shift += 7u) {
        const uint8_t byte = *body->next++;

        number |= (uint64_t)(byte & 0x7Fu) << shift;
        if (byte < 0x80u) {
            body->valid = body->valid && number >> bits == 0u;
            return number;
        }
    }
    body->valid = false;
    return 0u;
}

static dr_command parse_restart(dr_engine *engine, reader *body)
{
    dr_segment *const restart = &engine->rx.restart;

    restart->start_tick = get_varint(body, 62u);
    restart->run_id = (uint32_t)get_varint(body, 32u);
    restart->cause = get_varint(body, 1u) ? (uint32_t)DR_CAUSE_TEST : engine->restart_cause;
    restart->length = (uint32_t)get_varint(body, 31u);
    return body->valid ? DR_COMMAND_RESTART : DR_COMMAND_NONE;
}

/* By subtraction, since many cores cannot divide. */
static bool is_whole_samples(uint32_t bytes)
{
    while (bytes >= 2u * DR_CHANNELS) {
        bytes -= 2u * DR_CHANNELS;
    }
    return bytes == 0u;
}

static void parse_test_codes(dr_rx *rx, const reader *body)
{
    const uint32_t length = (uint32_t)(body->end - body->next);

    if (rx->test_count == 0u && length <= 2u * DR_TEST_CODES && is_whole_samples(length)) {
        for (const uint8_t *byte = body->next; byte != body->end; byte += 2) {
            rx->test_codes[rx->test_count++] = (uint16_t)(byte[0] | byte[1] << 8);
        }
    }
}

static dr_command parse(dr_engine *engine, const uint8_t *bytes, uint32_t length)
{
    reader body = {bytes + 2, bytes + length, true};

    /* These kinds are the board's own frames, echoed by the link. Answering them would never end. */
    if (bytes[0] < DR_KIND_DESCRIBE) {
        return DR_COMMAND_NONE;
    }
    if (bytes[1] != COMMAND_VERSION || bytes[0] == DR_KIND_DESCRIBE) {
        engine->tx.describe_asked = true;
    } else if (bytes[0] == DR_KIND_RESTART) {
        return parse_restart(engine, &body);
    } else if (bytes[0] == DR_KIND_FLUSH) {
        return DR_COMMAND_OTHER;
    } else if (bytes[0] == DR_KIND_TEST_CODES && engine->segment.cause == DR_CAUSE_TEST) {
        parse_test_codes(&engine->rx, &body);
    }
    return DR_COMMAND_NONE;
}

DR_COLD dr_command dr_receive(dr_engine *engine, uint8_t byte)
{
    dr_rx *const rx = &engine->rx;
    dr_command command = DR_COMMAND_NONE;

    if (byte != 0u) {
        if (rx->length < DR_COMMAND_BYTES) {
            rx->bytes[rx->length] = byte;
        }
        rx->length = dr_min(rx->length, DR_COMMAND_BYTES) + 1u;
    } else {
        const uint32_t length = rx->length <= DR_COMMAND_BYTES ? dr_decode_frame(rx->bytes, rx->length) : 0u;

        rx->length = 0u;
        if (length >= 2u) {
            command = parse(engine, rx->bytes, length);
        }
    }
    rx->command = (uint32_t)command;
    return command;
}

DR_COLD void dr_obey(dr_engine *engine)
{
    if (engine->rx.command == DR_COMMAND_RESTART) {
        dr_restart(engine, engine->rx.restart);
    } else if (engine->rx.command == DR_COMMAND_OTHER) {
        dr_flush(engine);
    }
    engine->rx.command = DR_COMMAND_NONE;
}

bool dr_run_test_codes(dr_engine *engine)
{
    dr_rx *const rx = &engine->rx;

    while (rx->test_taken < rx->test_count && engine->phase == DR_PHASE_TESTING) {
        if (rx->test_tick++ == engine->schedule.tick) {
            dr_take(engine, &rx->test_codes[rx->test_taken], 1u);
        }
        rx->test_taken += DR_CHANNELS;
        if (dr_queue_waiting(&engine->queue) != NULL) {
            return false;
        }
    }
    rx->test_count = 0u;
    rx->test_taken = 0u;
    return true;
}
