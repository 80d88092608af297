/* TX: puts frames in their envelope, and keeps their bytes in a ring buffer until the link takes them. */
#include <string.h>

#include "dr_internal.h"

#define BUFFER_MASK (DR_BUFFER_BYTES - 1u)
#define MAX_COBS_BLOCK 255u
#define LAST_PART 0x80u

DR_STATIC_ASSERT((DR_BUFFER_BYTES & BUFFER_MASK) == 0u, buffer_bytes_must_be_a_power_of_two);
DR_STATIC_ASSERT(DR_BUFFER_BYTES >= DR_MIN_BUFFER_BYTES, buffer_must_hold_a_frame);
DR_STATIC_ASSERT(DR_STREAM_VERSION > 1 || DR_FRAME_BYTES >= DR_IDENTITY_BYTES + 32u, frame_must_hold_the_header);

void dr_tx_start(dr_tx *tx, const dr_counters *counters)
{
    memset(tx, 0, offsetof(dr_tx, scratch));
    tx->latest = *counters;
    tx->reported = *counters;
    tx->buffer[tx->written++] = 0u; /* ends any frame that the restart cut short */
}

uint8_t *dr_put_varint(uint8_t *bytes, uint64_t number)
{
    for (; number > 0x7Fu; number >>= 7) {
        *bytes++ = (uint8_t)(number | 0x80u);
    }
    *bytes++ = (uint8_t)number;
    return bytes;
}

/* Reads a word's bytes as a little-endian number. On a little-endian core, that is the word itself. */
DR_INLINE uint32_t little_endian(uint32_t word)
{
    uint8_t bytes[4];

    memcpy(bytes, &word, sizeof word);
    return bytes[0] | (uint32_t)bytes[1] << 8 | (uint32_t)bytes[2] << 16 | (uint32_t)bytes[3] << 24;
}

DR_NOINLINE uint8_t *append_crc(const uint32_t *frame, uint8_t *end, uint32_t seed)
{
    const uint32_t *const words_end = frame + (DR_SMALL ? 0u : (size_t)(end - (const uint8_t *)frame) / 4u);
    uint32_t crc = ~seed;

    while (frame != words_end) {
        crc ^= little_endian(*frame++);
        crc = dr_crc_step(dr_crc_step(dr_crc_step(dr_crc_step(crc, 0u), 0u), 0u), 0u);
    }
    for (const uint8_t *byte = (const uint8_t *)frame; byte != end; byte++) {
        crc = dr_crc_step(crc, *byte);
    }
    for (uint32_t shift = 0u; shift < 32u; shift += 8u) {
        *end++ = (uint8_t)(~crc >> shift);
    }
    return end;
}

/* Copies bytes into the ring buffer as COBS, and returns the code byte of the last block. Each zero ends a block, and
 * its place becomes the next block's code byte. If the ring has wrapped since a code byte, the distance to it is
 * off by the ring's size. That is a multiple of 256, so the low byte is still right. */
DR_NOINLINE uint8_t *cobs_copy(uint8_t *copy, const uint8_t *bytes, uint32_t count, uint8_t *code_byte)
{
    const uint8_t *const end = copy + count;

    do {
        const uint8_t byte = *bytes++;

        *copy = byte;
        if (byte == 0u) {
            *code_byte = (uint8_t)(copy - code_byte);
            code_byte = copy;
        }
    } while (++copy != end);
    return code_byte;
}

/* Adds the CRC, and COBS-encodes the frame into the ring buffer. A code byte is the distance to the next zero. */
static void send_frame(dr_tx *tx, uint8_t *end, uint32_t crc_seed)
{
    const uint8_t *bytes = (const uint8_t *)tx->scratch;
    uint8_t *const buffer = tx->buffer;
    uint32_t written = tx->written;
    uint8_t *code_byte = &buffer[written++ & BUFFER_MASK];

    end = append_crc(tx->scratch, end, crc_seed);
    while (bytes != end) {
        uint8_t *const copy = &buffer[written & BUFFER_MASK];
        uint32_t count = MAX_COBS_BLOCK - (uint8_t)(copy - code_byte);

        if (count == 0u) {
            *code_byte = MAX_COBS_BLOCK;
            code_byte = copy;
            written++;
        } else {
            count = dr_min(dr_min(count, (uint32_t)(end - bytes)), DR_BUFFER_BYTES - (written & BUFFER_MASK));
            code_byte = cobs_copy(copy, bytes, count, code_byte);
            bytes += count;
            written += count;
        }
    }
    *code_byte = (uint8_t)(&buffer[written & BUFFER_MASK] - code_byte);
    buffer[written++ & BUFFER_MASK] = 0u;
    tx->written = written;
}

uint8_t *dr_tx_begin(dr_tx *tx, uint32_t kind)
{
    uint8_t *end = (uint8_t *)tx->scratch;

    *end++ = (uint8_t)kind;
    if (kind == DR_KIND_HEADER) {
        *end++ = DR_STREAM_VERSION;
    }
    if (DR_STREAM_VERSION > 1) {
        *end++ = tx->run_tag;
    }
    return end;
}

void dr_tx_send(dr_tx *tx, uint8_t *end)
{
    send_frame(tx, end, DR_DESIGN_ID);
}

/* In version 2, a header that is longer than a frame may be goes in numbered parts. */
void dr_tx_header(dr_engine *engine)
{
    dr_tx *const tx = &engine->tx;
    const uint8_t *rest = dr_identity;

    for (uint32_t part = 0u; rest != dr_identity + DR_IDENTITY_BYTES; part++) {
        uint8_t *const number = dr_tx_begin(tx, DR_KIND_HEADER);
        uint8_t *end = DR_STREAM_VERSION > 1 ? number + 1 : number;
        uint32_t count = (uint32_t)(dr_identity + DR_IDENTITY_BYTES - rest);

        if (part == 0u) {
            end = dr_put_varint(end, engine->segment.run_id);
            end = dr_put_varint(end, engine->segment.start_tick);
            end = dr_put_varint(end, engine->segment.cause);
        }
#if DR_STREAM_VERSION > 1
        {
            const uint32_t room = DR_HEADER_PART_BYTES - (uint32_t)(end - number - 1);

            *number = (uint8_t)(count <= room ? part | LAST_PART : part);
            count = dr_min(count, room);
        }
#endif
        memcpy(end, rest, count);
        rest += count;
        send_frame(tx, end + count, 0u);
    }
    tx->header_sent = true;
}

void dr_tx_status(dr_tx *tx)
{
    const dr_counters *const counters = &tx->latest;
    const uint32_t fields[] = {
        counters->frames,
        counters->dropped,
        counters->missed,
        counters->clipped.codes,
        DR_CHANNELS > 1u ? counters->clipped.channels : counters->sigmas_q8[0],
#if DR_STREAM_VERSION == 1
        tx->load_permille,
        tx->tested,
#else
        /* A test has no load to report. The two share a field, so that the frame fits the smallest packet. */
        tx->tested > 0u ? 2u * tx->tested + 1u : 2u * dr_min(tx->load_permille, 1000u),
#endif
    };
    uint8_t *end = dr_tx_begin(tx, DR_KIND_STATUS);

    tx->faults_at_status = dr_faults(counters);
    end = dr_put_varint(end, tx->statuses++);
    end = dr_put_varint(end, counters->tick);
    for (size_t i = 0u; i < sizeof fields / sizeof fields[0]; i++) {
        end = dr_put_varint(end, fields[i]);
    }
#if DR_CHANNELS > 1
    for (uint32_t channel = 0u; channel != DR_STATUS_SIGMAS; channel++) {
        end = dr_put_varint(end, counters->sigmas_q8[channel]);
    }
#endif
    dr_tx_send(tx, end);
}

DR_COLD static void send_end(dr_engine *engine)
{
    dr_tx *const tx = &engine->tx;
    uint8_t *end;

    tx->latest = engine->queue.counters;
    dr_tx_status(tx);
    end = dr_tx_begin(tx, DR_KIND_END);
    end = dr_put_varint(end, tx->latest.frames);
    /* The engine keeps only the end tick's low 32 bits. Recover the rest from the counters, whose tick may be later. */
    end = dr_put_varint(end, tx->latest.tick - ((uint32_t)tx->latest.tick - engine->end_tick));
    dr_tx_send(tx, end);
    engine->phase = DR_PHASE_ENDED;
}

DR_INLINE bool has_work(const dr_engine *engine)
{
    const dr_tx *const tx = &engine->tx;

    return (!tx->header_sent && !(DR_STREAM_VERSION > 1 && tx->awaits_run_tag)) || tx->describe_asked ||
           engine->queue.sending != engine->queue.filling || engine->queue.report_waiting ||
           engine->rx.test_count > 0u || engine->phase == DR_PHASE_ENDING;
}

/* After a power-up, the noise in the first codes makes this run's tag differ from the last one's. */
DR_COLD static void choose_run_tag(dr_engine *engine, const dr_frame *frame)
{
    const uint32_t count = frame->value_count;
    uint32_t crc = UINT32_MAX;

    for (uint32_t channel = 0u; channel < DR_CHANNELS; channel++) {
        for (uint32_t i = 0u; i < count; i++) {
            crc = dr_crc_step(crc, (uint32_t)frame->values[channel][DR_FRAME_HISTORY + i]);
        }
#ifdef DR_CODEC_HAS_BANKS
        for (uint32_t i = 0u; i < DR_FILTER_HISTORY + DR_BLOCK_TICKS; i++) { /* the latest codes */
            crc = dr_crc_step(crc, (uint32_t)engine->codec.banks[channel].samples[i] >> DR_SAMPLE_FRACTION_BITS);
        }
#endif
    }
    engine->tx.run_tag = (uint8_t)crc;
}

/* Does the most urgent piece of work. No piece writes more than DR_MIN_BUFFER_BYTES. */
static void work(dr_engine *engine)
{
    /* Read the phase before the queue. Once the sampler has set it, it closes no more frames. */
    const bool ending = engine->phase == DR_PHASE_ENDING;
    dr_frame *frame = dr_queue_waiting(&engine->queue);
    dr_tx *const tx = &engine->tx;
    bool report_is_next = false;

    if (engine->queue.report_waiting) {
        frame = dr_queue_waiting(&engine->queue); /* one may have closed just before the report was made */
        report_is_next = frame == NULL || dr_before(engine->queue.report.frames, frame->counters.frames);
    }
    if (!tx->header_sent) {
        if (DR_STREAM_VERSION > 1 && tx->awaits_run_tag) {
            /* A long frame is still open when the first status is due. Codes that arrive meanwhile do no harm. */
            choose_run_tag(engine, frame != NULL ? frame : engine->queue.open);
        }
        dr_tx_header(engine);
    } else if (tx->describe_asked) {
        tx->describe_asked = false;
        dr_tx_header(engine);
        dr_tx_status(tx);
    } else if (report_is_next) {
        dr_codec_report(engine);
        DR_BARRIER();
        engine->queue.report_waiting = false;
    } else if (frame != NULL) {
        dr_codec_encode(engine, frame);
    } else if (engine->rx.test_count > 0u) {
        if (dr_run_test_codes(engine)) {
            tx->tested++;
            dr_tx_status(tx);
        }
    } else if (ending && !dr_codec_drain(engine)) {
        if (engine->queue.open->value_count > 0u) {
            dr_queue_close(&engine->queue);
        } else {
            send_end(engine);
        }
    }
}

DR_NOINLINE uint32_t copy_out(dr_tx *tx, uint8_t *bytes, size_t size)
{
    const uint32_t unread = tx->written - tx->read;
    const uint32_t count = size < unread ? (uint32_t)size : unread;
    const uint32_t start = tx->read & BUFFER_MASK;
    const uint32_t before_wrap = dr_min(count, DR_BUFFER_BYTES - start);

    tx->read += count;
    memcpy(bytes, &tx->buffer[start], before_wrap);
    if (count > before_wrap) {
        memcpy(bytes + before_wrap, tx->buffer, count - before_wrap);
    }
    return count;
}

/* Works until there are bytes to give, or nothing more can be done. One buffer of the queue may give several frames.
 * It is finished even so, since a caller whose link is busy may call only once for each. */
DR_NOINLINE void catch_up(dr_engine *engine)
{
    const dr_tx *const tx = &engine->tx;

    while (has_work(engine) && tx->written - tx->read <= DR_BUFFER_BYTES - DR_MIN_BUFFER_BYTES) {
        const dr_frame *const waiting = DR_STREAM_VERSION > 1 ? dr_queue_waiting(&engine->queue) : NULL;

        work(engine);
        if (tx->written != tx->read && (waiting == NULL || waiting != dr_queue_waiting(&engine->queue))) {
            break;
        }
    }
}

size_t dr_read(dr_engine *engine, uint8_t *bytes, size_t size)
{
    dr_tx *const tx = &engine->tx;

    if (has_work(engine)) {
        catch_up(engine);
    }
    return tx->written == tx->read || size == 0u ? 0u : copy_out(tx, bytes, size);
}

bool dr_unsent(const dr_engine *engine)
{
    return engine->tx.written != engine->tx.read || has_work(engine);
}

void dr_report_load(dr_engine *engine, uint32_t permille)
{
    if (permille > engine->tx.load_permille) {
        engine->tx.load_permille = permille;
    }
}

void dr_set_run_tag(dr_engine *engine, uint8_t tag)
{
    if (!engine->tx.header_sent) {
        engine->tx.run_tag = tag;
        engine->tx.awaits_run_tag = false;
    }
}
