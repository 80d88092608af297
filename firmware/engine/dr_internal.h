/* The functions that the engine's files share, in the order that a sample passes through them.
 * A sample is one code of each channel. `codes` holds whole samples, and a count is of samples. */
#ifndef DR_INTERNAL_H
#define DR_INTERNAL_H

#include "dr.h"

#define DR_STATIC_ASSERT(condition, name) typedef char dr_check_##name[(condition) ? 1 : -1]

DR_STATIC_ASSERT(sizeof(int) >= 4, int_needs_32_bits);
DR_STATIC_ASSERT((-3 >> 1) == -2, right_shift_must_keep_the_sign);

/* A compiler barrier, so that a frame's contents are stored before the index that publishes it.
 * Both contexts run on one core, so no hardware barrier is needed. */
#if defined(__GNUC__)
#define DR_BARRIER() __asm__ volatile("" ::: "memory")
#else
static inline void dr_do_nothing(void)
{
}

/* A compiler cannot know what this calls, so it moves no load or store across it. */
static inline void dr_call_unknown(void)
{
    void (*volatile unknown)(void) = dr_do_nothing;

    unknown();
}

#define DR_BARRIER() dr_call_unknown()
#endif

enum { DR_PHASE_SAMPLING, DR_PHASE_TESTING, DR_PHASE_ENDING, DR_PHASE_ENDED };

enum {
    DR_KIND_HEADER = 0x01,
    DR_KIND_STATUS = 0x02,
    DR_KIND_END = 0x03,
    DR_KIND_DATA = 0x04,
    DR_KIND_LIMITED_DATA = 0x05,
    DR_KIND_HELD_DATA = 0x06,
    DR_KIND_DESCRIBE = 0x20,
    DR_KIND_RESTART = 0x21,
    DR_KIND_FLUSH = 0x22,
    DR_KIND_TEST_CODES = 0x23
};

static inline uint32_t dr_min(uint32_t a, uint32_t b)
{
    return a < b ? a : b;
}

static inline uint32_t dr_magnitude(int32_t value)
{
    return (uint32_t)(value < 0 ? -value : value);
}

/* Whether tick a comes before tick b, across a wrap too. */
static inline bool dr_before(uint32_t a, uint32_t b)
{
    return a - b > UINT32_MAX / 2u;
}

/* Whether a code is at either end of the ADC's range, or beyond it. */
static inline bool dr_clips(uint32_t code)
{
    return code - 1u >= DR_CODE_MAX - 1u;
}

/* The end of the range at which a code clips. */
static inline uint32_t dr_rail(uint32_t code)
{
    return code > 0u ? DR_CODE_MAX : 0u;
}

/* Returns the code limited to the ADC's range, and counts it if it is at either end. */
static inline uint32_t dr_clip(uint32_t code, uint32_t *clipped)
{
    if (DR_UNLIKELY(dr_clips(code))) {
        ++*clipped;
        code = dr_rail(code);
    }
    return code;
}

/* Adds the clipped codes of one channel to the counters. */
static inline void dr_count_clipped(dr_clipping *clipping, uint32_t channel, uint32_t count)
{
    clipping->codes += count;
    if (DR_CHANNELS > 1u && count > 0u) {
        clipping->channels |= 1u << channel;
    }
}

/* ---- dr_engine.c ---- */

DR_COLD void dr_restart(dr_engine *engine, dr_segment segment);
/* Takes up to `count` samples of consecutive ticks, the first of them the one that is due. Returns how many. */
uint32_t dr_take(dr_engine *engine, const uint16_t *codes, uint32_t count);

/* ---- dr_sampler.c: decides which ticks are converted, keeps the schedule, and hands the codes to the codec ---- */

/* The engine has zeroed the sampler, and has set the schedule to the slowest rate. */
DR_COLD void dr_sampler_start(dr_engine *engine);
/* Takes samples as dr_take does, and returns how many. */
uint32_t dr_sampler_take(dr_engine *engine, const uint16_t *codes, uint32_t count);
/* Takes the sample that is due, at a bounded cost. */
void dr_sampler_push(dr_engine *engine, const uint16_t *codes);
/* Skips the conversion that is due, which was missed. It may also skip later ones that are due within `ticks`. */
DR_COLD void dr_sampler_miss(dr_engine *engine, uint32_t ticks);

/* ---- The codec, in the sampler's context: fills the frame queue ---- */

DR_COLD void dr_codec_start(dr_engine *engine);
/* Takes up to `count` samples of consecutive ticks, and returns how many. */
uint32_t dr_codec_take(dr_engine *engine, const uint16_t *codes, uint32_t count);
/* Takes a sample that is `stride` ticks before the next, at a bounded cost. It may leave work for later calls. */
void dr_codec_push(dr_engine *engine, const uint16_t *codes, uint32_t stride);
/* For dr_flush: does the work that dr_codec_push has left, or asks the sender to end the frame that it has open. */
void dr_codec_catch_up(dr_engine *engine);
/* Leaves a gap for up to `ticks` ticks whose conversions were missed, and returns how many. */
DR_COLD uint32_t dr_codec_miss(dr_engine *engine, uint32_t ticks);
/* For a sampler that changes rate: adds `ticks` to the last code's stride, or leaves a gap if the frame is empty. */
DR_COLD void dr_codec_lengthen(dr_engine *engine, uint32_t ticks);

/* ---- The codec, in the sender's context: empties the frame queue ---- */

/* After the segment's last code: does one step of the remaining work. Returns false if there was none. */
DR_COLD bool dr_codec_drain(dr_engine *engine);
/* Works on the oldest closed buffer, and releases it when done. One call sends at most one data frame. */
void dr_codec_encode(dr_engine *engine, dr_frame *frame);
/* Takes the counters in queue->report, which the sampler has sent because no buffer is closing. */
DR_COLD void dr_codec_report(dr_engine *engine);

/* ---- dr_queue.c ---- */

void dr_queue_start(dr_queue *queue, uint64_t tick);
void dr_queue_close(dr_queue *queue);
/* Closes the open frame, and leaves a gap of this many ticks after it. */
DR_COLD void dr_queue_skip(dr_queue *queue, uint32_t ticks);
/* Hands the sender a copy of the counters, unless it has yet to send the last one. */
DR_COLD void dr_queue_report(dr_queue *queue);
/* For the sender: returns the oldest closed frame, or NULL. */
dr_frame *dr_queue_waiting(dr_queue *queue);
/* For the sender: frees that frame's buffer. */
void dr_queue_release(dr_queue *queue);

/* Adds `count` values, each `stride` ticks before the next, and returns the index at which to write them. */
static inline uint32_t dr_frame_extend(dr_frame *frame, uint32_t stride, uint32_t count)
{
    const uint32_t first = DR_FRAME_HISTORY + frame->value_count;
    dr_run *const run = &frame->runs[frame->run_count];

    if (frame->run_count > 0u && run[-1].stride == stride) {
        run[-1].count = (uint16_t)(run[-1].count + count);
    } else {
        run->stride = (uint16_t)stride;
        run->count = (uint16_t)count;
        frame->run_count++;
    }
    frame->value_count += count;
    frame->ticks += stride * count;
    return first;
}

#define DR_LONG_FRAMES (DR_FRAME_AGE_TICKS > DR_TICKS_PER_STATUS)
/* Losses are reported at most twice a second, so that status frames stay a small part of the stream. */
#define DR_TICKS_PER_LOSS_STATUS ((DR_TICKS_PER_STATUS + 1u) / 2u)

/* The ticks that the open frame can take before dr_queue_check must be called. */
static inline uint32_t dr_frame_ticks_left(const dr_frame *frame)
{
    return (DR_LONG_FRAMES ? dr_min(frame->report_ticks, DR_FRAME_AGE_TICKS) : DR_FRAME_AGE_TICKS) - frame->ticks;
}

/* Closes the open frame if it is old, or has no room for this many more values and runs.
 * A frame that stays open reports the counters once a second, so that the host hears of a fault in time. */
static inline void dr_queue_check(dr_queue *queue, uint32_t values, uint32_t runs)
{
    dr_frame *const frame = queue->open;

    if (DR_UNLIKELY(frame->value_count + values > DR_FRAME_VALUES || frame->run_count + runs > DR_FRAME_RUNS ||
                    frame->ticks >= DR_FRAME_AGE_TICKS)) {
        dr_queue_close(queue);
    } else if (DR_LONG_FRAMES && frame->ticks >= frame->report_ticks) {
        frame->report_ticks = frame->ticks + DR_TICKS_PER_STATUS;
        dr_queue_report(queue);
    }
}

/* ---- dr_tx.c ---- */

void dr_tx_start(dr_tx *tx, const dr_counters *counters);
uint8_t *dr_put_varint(uint8_t *bytes, uint64_t number);
/* Starts a frame in tx->scratch, and returns where its fields go. */
uint8_t *dr_tx_begin(dr_tx *tx, uint32_t kind);
/* Sends the frame in tx->scratch that ends at `end`. */
void dr_tx_send(dr_tx *tx, uint8_t *end);
DR_COLD void dr_tx_header(dr_engine *engine);
/* Sends tx->latest. */
DR_COLD void dr_tx_status(dr_tx *tx);

static inline uint32_t dr_faults(const dr_counters *counters)
{
    return counters->dropped + counters->missed + counters->clipped.codes;
}

/* ---- dr_rx.c ---- */

/* Takes the bytes between two zeros out of their envelope, in place. Returns the length of the kind and the body,
 * or 0 if they are no valid frame. */
DR_COLD uint32_t dr_decode_frame(uint8_t *bytes, uint32_t length);
/* Runs waiting test codes until a frame closes. Returns true once all are done. */
DR_COLD bool dr_run_test_codes(dr_engine *engine);

/* One byte of zlib's CRC-32, without its first and last inversion. */
static inline uint32_t dr_crc_step(uint32_t crc, uint32_t byte)
{
#if DR_SMALL
    crc = dr_crc_table[(crc ^ byte) & 0xFu] ^ (crc >> 4);
    return dr_crc_table[(crc ^ (byte >> 4)) & 0xFu] ^ (crc >> 4);
#else
    return dr_crc_table[(crc ^ byte) & 0xFFu] ^ (crc >> 8);
#endif
}

#endif
