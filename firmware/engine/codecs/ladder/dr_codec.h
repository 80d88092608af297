/* The ladder codec: every tick goes through a wavelet filter bank, and each stretch of ticks keeps as many
 * bands as it needs. Keeping all but the d finest bands takes one value in 2^d ticks, so it acts as a rate.
 * A rate is an index into dr_depths, so 0 is the slowest. A wire tick is a position in the stream; each holds one
 * coefficient, and lags the signal by the filter bank's delay. Each channel has its own bank, and all share the rates. */
#ifndef DR_CODEC_H
#define DR_CODEC_H

#if DR_RATES > 1
#include "dr_rule.h"
#endif

#define DR_CODEC_HISTORY 8u   /* for the predictor */
#define DR_INTERVAL_TICKS 16u /* the decision interval: the shortest stretch that gets a rate of its own */
#define DR_INTERVALS (DR_BLOCK_TICKS / DR_INTERVAL_TICKS)
#define DR_CODEC_HAS_BANKS    /* so a frame's values may be too smooth to set the run tag */
#define DR_FILTER_HISTORY (DR_TAPS - 2u)
#define DR_STEP_PAIRS 2u /* the pairs of samples that one call of dr_push filters */
/* The codes of the next block that arrive while dr_push is still filtering level 1 of this one. */
#define DR_EARLY_SAMPLES (DR_BLOCK_TICKS / 2u / DR_STEP_PAIRS)

/* The work on one block, which dr_push does a step at a time while the next block arrives. */
typedef struct {
    void (*step)(dr_engine *engine); /* the next step, or NULL when the block is done */
    uint32_t index;                  /* the level or the rate that is being worked on */
    uint32_t position;               /* progress within that level or rate */
    bool exceeded;                   /* a coefficient of the current stretch passed its threshold */
    int64_t gain;                    /* of the current stretch; dr_ladder.c explains it */
    int64_t gains[DR_INTERVALS];
    uint8_t rates[DR_INTERVALS];
} dr_job;

/* One channel's filter bank. */
typedef struct {
    /* The input of each level in turn: its history, then its share of a block. */
    dr_sample samples[DR_DEPTH * DR_FILTER_HISTORY + 2u * DR_BLOCK_TICKS + DR_EARLY_SAMPLES];
    dr_sample detail[DR_BLOCK_TICKS / 2u];
    dr_value ring[DR_RING_TICKS]; /* a delay line with one coefficient for each wire tick */
} dr_bank;

typedef struct {
#if DR_RATES > 1
    dr_rule rule;
#endif
    uint32_t filled;     /* samples that wait for level 1 */
    dr_clipping clipped; /* in the block that is arriving */
    uint32_t ring_position;
    uint32_t invalid_blocks; /* blocks still to come that depend on a missed conversion */
    uint16_t last_codes[DR_CHANNELS];
    bool primed;
    dr_job job;
    uint32_t hold_left_ticks[DR_RATES];
    dr_bank banks[DR_CHANNELS];
    dr_stored band[DR_CODEC_HISTORY + DR_FRAME_VALUES]; /* the sender's scratch: one band of the frame that it encodes */
} dr_codec;

/* dr_ladder.c: gives each decision interval of the block at ring_position its rate, and pays for the block. */
void dr_ladder_choose(dr_engine *engine, uint8_t rates[DR_INTERVALS]);
/* The same in steps, into the job's rates. Start with the job's index at the top rate. True after the last step. */
bool dr_ladder_step(dr_engine *engine);

#endif
