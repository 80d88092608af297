/* The subband codec: a wavelet-packet filter bank or none, then in each band a predictor, a quantiser and a range
 * coder. It keeps to a bit rate, or to an error bound. A wire tick is a position in the stream. Each holds as many
 * values as there are channels. With a filter bank they are coefficients, and the bands of all channels take turns
 * within each block. Without one they are the tick's own codes. A frame may end after any value. */
#ifndef DR_CODEC_H
#define DR_CODEC_H

#include "dr_bucket.h"

#define DR_CODEC_HISTORY 0u
/* From one value of a band to its next, in the codec's samples. With no filter bank the channels are interleaved. */
#define DR_VALUE_SPACING (DR_FILTER_BANK ? 1u : DR_CHANNELS)

typedef uint16_t dr_value;

typedef struct {
    uint32_t low;
    uint32_t range;
    uint8_t *out;
} dr_range_coder;

typedef struct {
    int32_t fast_mean; /* of the quantised magnitudes, in Q14 */
    int32_t slow_mean;
    uint32_t step;       /* 0 until it is computed for the current index */
    uint16_t reciprocal; /* 2^shift / step, rounded down */
    uint8_t shift;
    int8_t known; /* values of this frame that the predictor has; -1 before the band's first */
    /* Copies from dr_bands, so that the inner loop needs one pointer fewer. */
    const dr_context *contexts;
    uint8_t fast_shift;
    uint8_t slow_shift;
    uint8_t weight;
} dr_band_state;

typedef struct {
    /* The flags come first, since the Cortex-M0 reaches only the first 32 bytes with a byte's load. */
    bool is_full; /* the next value did not fit the open frame */
    bool limited;
    bool after_gap;
    bool primed;
    bool reading; /* a buffer of the queue */
    volatile bool flush_asked;

    /* The values that wait to be coded, which are all of one band, or with no filter bank of one rate. */
    dr_sample *next;
    const dr_sample *end; /* of those that are being coded */
    uint32_t left;
    uint32_t band; /* with no filter bank, the first channel's */
    uint32_t stride;
    uint32_t tick;  /* the wire tick of `next` */
    uint32_t place; /* how many of that tick's values come before it */

    /* The open data frame. */
    uint32_t kind; /* 0 if there is none */
    uint32_t check_tick;
    const uint8_t *checkpoint; /* dr_frames_check is due at that tick, or once the coder has come this far */
    const uint8_t *limit;
    dr_range_coder coder;
    uint32_t run_stride;
    uint32_t run_count;
    uint32_t step_index;
    uint32_t wanted_index;
    int32_t dc_q6[DR_CHANNELS];
    int32_t octave; /* of the last band that was started */
    uint32_t stated_dc; /* a bit for each channel whose mean the frame has stated */
    uint32_t first_place;
    uint32_t runs_bytes;
    uint32_t envelope_bytes;
    uint32_t sequence;
    uint64_t first_tick;

    /* The budget. */
    dr_bucket credit;
    uint32_t paid_tick;
    uint32_t field_bytes; /* a bound on the length of any tick or counter, for the next few frames */
    int32_t base_index;   /* with DR_SETTLING_SHIFT fraction bits */
    int32_t peak_spare;   /* the maximum spare credit since the step began to shrink */
    uint32_t age_ticks;   /* counted only until the run is a long one */
    uint32_t rise_q16;    /* how far the low mark has risen */
    int32_t header_left_ticks;
    uint32_t status_left_ticks;
    uint32_t reported_faults;

    /* The queue's buffer that is being read. */
    uint64_t heard_tick; /* where it ends, and so how far the sampler is known to have come */
    uint32_t taken;
    uint32_t run;
    uint32_t run_taken;
    uint32_t filled;    /* codes in the filter bank's block */
    uint32_t skipping;  /* codes to leave out after a gap, until a block starts */
    uint16_t last_codes[DR_CHANNELS];

    dr_band_state bands[DR_BANDS];
    dr_sample samples[DR_SAMPLES]; /* for each node of the tree, its earlier samples and then its share of a block */
    uint8_t runs[DR_RUNS_BYTES];
    uint8_t payload[DR_PAYLOAD_BYTES];
} dr_codec;

#endif
