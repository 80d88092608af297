/* Opens and closes data frames, pays for them from a token bucket of bytes, and controls the quantiser's step.
 *
 * The bit rate holds for any input because values are coded only on spare credit. A reserve is kept beyond it, for
 * closing the segment and for one held frame. A held frame has no values, and stands for the signal's level alone.
 * It lasts until the credit is back, or for a frame's age, in which the bit rate pays for another. */
#include <string.h>

#include "dr_subband.h"

#define HAS_BITRATE (DR_BYTES_PER_TICK_Q16 > 0u)
#define CHECK_TICKS 64u
#define MAX_REFILL_TICKS (8192u / DR_CHANNELS) /* more could overflow the refill */
#define STEPS_PER_OCTAVE 32
/* The design's marks suit a run as long as its recording. In a longer one they move to where they save more. */
#define LONG_RUN_TICKS (20u << DR_SETTLING_SHIFT)
#define LOW_RISE_Q16 ((uint32_t)(DR_LONG_LOW_CREDIT - DR_LOW_CREDIT) << 16)
#define MAX_PRESSURE (16u * STEPS_PER_OCTAVE)
#define MIN_INDEX_CHANGE 12u /* within a frame a new step costs three bytes, so a smaller change waits */

/* In bytes. */
#define FIXED_BYTES 9u     /* COBS, the kind, the run tag, the range coder's last byte, the CRC and the delimiter */
#define VALUE_BYTES 6      /* the maximum for a band's octave and a value that is not large */
#define NEW_STEP_BYTES 4   /* the maximum for a new step */
#define MIN_VALUE_BYTES 16 /* a frame is given values only if there is credit for this many; the costliest fits */
#define RESUME_BYTES 32    /* a held frame ends once there is this much */

uint32_t dr_bit_length(uint32_t number)
{
    uint32_t bits = 0u;

    for (; number > 0xFu; number >>= 4) {
        bits += 4u;
    }
    for (; number > 0u; number >>= 1) {
        bits++;
    }
    return bits;
}

/* Extends the 32-bit wire tick to 64 bits. It is always within 2^31 of heard_tick. */
uint64_t dr_wire_tick(const dr_codec *codec)
{
    return codec->heard_tick + (uint64_t)(int64_t)(int32_t)(codec->tick - (uint32_t)codec->heard_tick);
}

/* ---- The budget ---- */

DR_NOINLINE uint32_t varint_bytes(uint64_t number)
{
    uint32_t bytes = 1u;

    for (; number > 0x7Fu; number >>= 7) {
        bytes++;
    }
    return bytes;
}

static int32_t envelope_bytes(const dr_codec *codec)
{
    return (int32_t)(DR_ENVELOPE_BYTES + 2u * codec->field_bytes);
}

static int32_t status_bytes(const dr_codec *codec)
{
    return (int32_t)(DR_STATUS_BYTES + 6u * codec->field_bytes);
}

/* The open frame's length if it closed now, at most. */
static int32_t frame_size(const dr_codec *codec)
{
    if (codec->kind == 0u) {
        return 0;
    }
    return (int32_t)(codec->envelope_bytes + codec->runs_bytes + DR_RUN_BYTES) + (int32_t)(codec->coder.out - codec->payload);
}

static int32_t spare_credit(const dr_codec *codec)
{
    const int32_t end_bytes = (int32_t)(8u + 2u * codec->field_bytes);
    const int32_t reserve = envelope_bytes(codec) + status_bytes(codec) + end_bytes + DR_COBS_BYTES;

    return HAS_BITRATE ? codec->credit.level - frame_size(codec) - reserve : INT32_MAX;
}

/* log2 in indices of the step, with straight lines between the powers of two. */
static int32_t log_of(int32_t number)
{
    const uint32_t octave = dr_bit_length((uint32_t)number) - 1u;

    return STEPS_PER_OCTAVE * ((int32_t)octave - 1) + (octave > 5u ? number >> (octave - 5u) : number << (5u - octave));
}

static bool is_raised(const dr_codec *codec)
{
    return codec->base_index >> DR_SETTLING_SHIFT > DR_FIRST_INDEX;
}

/* The proportional part of the control: how far the credit moves the step's index. One step everywhere gives the least
 * error, so there is a dead band between two marks. Below the low mark it is gentle at first, and then steep. */
static int32_t pressure(const dr_codec *codec, int32_t spare)
{
    const int32_t low = DR_LOW_CREDIT + (int32_t)(codec->rise_q16 >> 16);
    int32_t high = codec->age_ticks < LONG_RUN_TICKS ? DR_HIGH_CREDIT : DR_LONG_HIGH_CREDIT;
    uint32_t shortfall;

    /* A step that is above the design's comes back down before much credit is saved. */
    if (is_raised(codec) && high / 4 >= low) {
        high = 4 * low;
    }
    if (spare > high) {
        return log_of(high) - log_of(spare);
    }
    if (spare >= low) {
        return 0;
    }
    shortfall = (uint32_t)(log_of(low) - log_of(spare > 1 ? spare : 1));
    return (int32_t)dr_min((3u * shortfall >> 3) + (shortfall * shortfall >> 8), MAX_PRESSURE);
}

static int32_t within(int32_t number, int32_t maximum)
{
    return number < 0 ? 0 : number > maximum ? maximum : number;
}

DR_NOINLINE uint32_t wanted_index(const dr_codec *codec, int32_t spare)
{
    return (uint32_t)within((codec->base_index >> DR_SETTLING_SHIFT) + pressure(codec, spare), DR_MAX_INDEX);
}

static void earn(dr_codec *codec, uint32_t ticks)
{
    codec->header_left_ticks -= codec->header_left_ticks > -(1 << 30) ? (int32_t)ticks : 0;
    codec->status_left_ticks -= dr_min(ticks, codec->status_left_ticks);
    if (HAS_BITRATE) {
        dr_bucket_refill(&codec->credit, ticks * DR_BYTES_PER_TICK_Q16, DR_MAX_CREDIT_BYTES);
    }
}

/* The integral part of the control: adds the pressure to the base index. A step that is too fine can empty the bucket
 * in one burst. So it shrinks only while the credit sets new peaks or the bucket is full, and at half speed once it is
 * the design's or finer. */
static void settle(dr_codec *codec, uint32_t ticks)
{
    const int32_t spare = spare_credit(codec);
    int32_t change = pressure(codec, spare);

    if (change < 0) {
        if (spare < codec->peak_spare && codec->credit.level < DR_MAX_CREDIT_BYTES) {
            return;
        }
        change = is_raised(codec) ? change : change / 2;
    }
    codec->peak_spare = spare;
    codec->base_index = within(codec->base_index + (int32_t)ticks * change, DR_MAX_INDEX << DR_SETTLING_SHIFT);
}

/* Earns the credit up to the next wire tick. In a long run, the low mark rises by an eighth of it.
 * While the filters drain, the wire runs on past the last real tick, which earns nothing. */
static void pass_time(dr_codec *codec)
{
    const uint32_t heard = (uint32_t)codec->heard_tick;
    const uint32_t ticks = (dr_before(heard, codec->tick) ? heard : codec->tick) - codec->paid_tick;

    codec->paid_tick += ticks;
    earn(codec, ticks);
    if (HAS_BITRATE && ticks > 0u) {
        if (codec->age_ticks < LONG_RUN_TICKS) {
            codec->age_ticks += ticks;
        } else {
            codec->rise_q16 = dr_min(codec->rise_q16 + (ticks * DR_BYTES_PER_TICK_Q16 >> 3), LOW_RISE_Q16);
        }
        settle(codec, ticks);
    }
}

void dr_frames_skip(dr_codec *codec, uint64_t ticks)
{
    earn(codec, ticks < MAX_REFILL_TICKS ? (uint32_t)ticks : MAX_REFILL_TICKS);
    codec->paid_tick = (uint32_t)codec->heard_tick;
    codec->after_gap = true;
}

static void bound_fields(dr_codec *codec)
{
    codec->field_bytes = varint_bytes(dr_wire_tick(codec) + (1u << 18));
}

void dr_frames_start(dr_engine *engine)
{
    dr_codec *const codec = dr_codec_of(engine);

    codec->paid_tick = codec->tick;
    codec->credit.level = DR_FIRST_CREDIT;
    codec->step_index = codec->wanted_index = DR_FIRST_INDEX;
    codec->base_index = DR_FIRST_INDEX << DR_SETTLING_SHIFT;
    codec->header_left_ticks = DR_HEADER_TICKS;
    bound_fields(codec);
}

/* ---- Frames ---- */

/* The frame's first field: its sequence number, and where in its first tick it starts. */
static uint64_t frame_number(const dr_codec *codec)
{
    return (uint64_t)codec->sequence * DR_CHANNELS + (DR_CHANNELS > 1u ? codec->first_place : 0u);
}

/* A run names its stride by the index of the rate. Any other stride follows in full. */
static void end_run(dr_codec *codec, uint32_t is_last)
{
    uint8_t *end = &codec->runs[codec->runs_bytes];
    uint32_t rate = 0u;

    while (rate < DR_RATES && dr_rate_strides[rate] != codec->run_stride) {
        rate++;
    }
    end = dr_put_varint(end, 2u * (codec->run_count * (DR_RATES + 1u) + rate) + is_last);
    if (rate == DR_RATES) {
        end = dr_put_varint(end, codec->run_stride);
    }
    codec->runs_bytes = (uint32_t)(end - codec->runs);
    codec->run_count = 0u;
}

/* A status frame's tick and count are those of the frames that have been sent. */
DR_NOINLINE void publish(dr_engine *engine)
{
    const dr_codec *const codec = &engine->codec;

    engine->tx.latest.frames = codec->sequence;
    engine->tx.latest.tick = codec->kind != 0u ? codec->first_tick : dr_wire_tick(codec);
}

bool dr_frames_close(dr_engine *engine)
{
    dr_codec *const codec = dr_codec_of(engine);
    uint32_t payload_bytes;
    uint8_t *end;

    if (codec->kind == 0u) {
        return false;
    }
    end_run(codec, 1u);
    if (HAS_BITRATE) {
        const int32_t size = frame_size(codec) - (int32_t)DR_RUN_BYTES;

        codec->credit.level -= size;
        for (int32_t rest = size - 2; rest >= 254; rest -= 254) { /* COBS may add a byte for each 254 */
            codec->credit.level--;
        }
    }
    dr_values_end(codec);
    payload_bytes = (uint32_t)(codec->coder.out - codec->payload);
    end = dr_tx_begin(&engine->tx, codec->limited && codec->kind == DR_KIND_DATA ? DR_KIND_LIMITED_DATA : codec->kind);
    end = dr_put_varint(dr_put_varint(end, frame_number(codec)), codec->first_tick);
    codec->sequence++;
    memcpy(end, codec->runs, codec->runs_bytes);
    memcpy(end + codec->runs_bytes, codec->payload, payload_bytes);
    dr_tx_send(&engine->tx, end + codec->runs_bytes + payload_bytes);
    codec->kind = 0u;
    codec->is_full = codec->limited = false;
    publish(engine);
    return true;
}

DR_NOINLINE void begin_frame(dr_codec *codec)
{
    int32_t spare;

    bound_fields(codec);
    spare = spare_credit(codec);
    if (codec->after_gap && spare < 0) {
        return; /* gaps have used up the reserve, so this one grows until an envelope can be paid for */
    }
    codec->after_gap = false;
    codec->kind = spare < envelope_bytes(codec) + MIN_VALUE_BYTES ? DR_KIND_HELD_DATA : DR_KIND_DATA;
    codec->first_tick = dr_wire_tick(codec);
    codec->first_place = dr_place(codec);
    codec->envelope_bytes = FIXED_BYTES + varint_bytes(frame_number(codec)) + varint_bytes(codec->first_tick);
    codec->runs_bytes = 0u;
    codec->run_stride = codec->kind == DR_KIND_DATA ? codec->stride : 1u;
    if (HAS_BITRATE && codec->kind == DR_KIND_DATA) {
        codec->wanted_index = wanted_index(codec, spare);
        dr_values_change_step(codec);
    }
    dr_values_begin(codec);
}

static int32_t room(const dr_codec *codec, int32_t spare)
{
    const int32_t left = DR_MAX_WIRE_BYTES - frame_size(codec);

    return left < spare ? left : spare;
}

static bool is_old(const dr_codec *codec)
{
    return codec->tick - (uint32_t)codec->first_tick >= DR_MAX_AGE_TICKS;
}

static bool must_close(const dr_codec *codec)
{
    const int32_t spare = spare_credit(codec);

    if (codec->kind == DR_KIND_HELD_DATA) {
        const bool is_draining = dr_before((uint32_t)codec->heard_tick, codec->tick);

        return (is_old(codec) && !is_draining) || spare >= envelope_bytes(codec) + RESUME_BYTES;
    }
    return is_old(codec) || codec->is_full ||
           room(codec, spare) < VALUE_BYTES + (codec->stride != codec->run_stride ? (int32_t)DR_RUN_BYTES : 0);
}

/* The less credit there is, the sooner the step is reconsidered. */
static void set_checkpoints(dr_codec *codec)
{
    const uint32_t ticks_left = is_old(codec) ? 1u : (uint32_t)codec->first_tick + DR_MAX_AGE_TICKS - codec->tick;
    const int32_t spare = spare_credit(codec);
    const int32_t left = room(codec, spare);
    int32_t until = left - VALUE_BYTES + 1;

    codec->check_tick = codec->tick + dr_min(CHECK_TICKS, ticks_left);
    if (codec->kind == DR_KIND_HELD_DATA) {
        codec->checkpoint = codec->coder.out + 1;
        return;
    }
    if (HAS_BITRATE) {
        const uint32_t index = wanted_index(codec, spare);

        until = (int32_t)dr_min((uint32_t)until, spare > 32 ? (uint32_t)spare >> 3 : 4u);
        if (dr_magnitude((int32_t)(index - codec->step_index)) >= MIN_INDEX_CHANGE && left >= VALUE_BYTES + NEW_STEP_BYTES) {
            codec->wanted_index = index;
        }
    }
    codec->limit = codec->coder.out + left;
    codec->checkpoint = codec->coder.out + until;
}

bool dr_frames_check(dr_engine *engine)
{
    dr_codec *const codec = dr_codec_of(engine);

    pass_time(codec);
    if (codec->kind == 0u) {
        begin_frame(codec);
    } else if (must_close(codec)) {
        return !dr_frames_close(engine);
    } else if (codec->kind == DR_KIND_DATA && codec->stride != codec->run_stride) {
        end_run(codec, 0u);
        codec->run_stride = codec->stride;
    }
    if (codec->kind != 0u) {
        set_checkpoints(codec);
    } else {
        codec->check_tick = codec->tick + CHECK_TICKS;
    }
    return true;
}

void dr_frames_report(dr_engine *engine, const dr_counters *counters)
{
    dr_codec *const codec = dr_codec_of(engine);
    const bool flushes = codec->flush_asked && dr_queue_waiting(&engine->queue) == NULL;

    pass_time(codec);
    codec->check_tick = codec->tick;
    if (is_old(codec) || (flushes && spare_credit(codec) >= 0)) {
        dr_frames_close(engine);
    }
    if (flushes) {
        codec->flush_asked = false;
    }
    engine->tx.latest = *counters;
    publish(engine);
    if (codec->header_left_ticks <= 0) { /* these two were paid for in advance, by a lower refill */
        codec->header_left_ticks = within(codec->header_left_ticks + DR_HEADER_TICKS, DR_HEADER_TICKS);
        dr_tx_header(engine);
    } else if (dr_faults(counters) != codec->reported_faults && codec->status_left_ticks == 0u &&
               spare_credit(codec) >= status_bytes(codec)) {
        codec->credit.level -= HAS_BITRATE ? status_bytes(codec) : 0;
        codec->status_left_ticks = DR_STATUS_TICKS;
    } else {
        return;
    }
    codec->reported_faults = dr_faults(counters);
    dr_tx_status(&engine->tx);
}
