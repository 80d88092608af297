/* dualrate: the engine's API. Nothing else needs to be included.
 *
 * The engine runs in two contexts, which may interrupt each other on one core:
 *
 *   sampler   takes the ADC's codes; usually an interrupt handler
 *   sender    encodes frames and talks to the host; usually the main loop
 *
 * Each function says which context may call it. "Exclusive" means: from the sender, while the sampler
 * cannot run. No function blocks, allocates or divides. Costs are the maximum cycles of one call on a
 * Cortex-M0+, counted in an emulator; a Cortex-M4 takes fewer. They are for one channel: with DR_CHANNELS, a call
 * takes at most that many times as long.
 */
#ifndef DR_H
#define DR_H

#include "dr_state.h"

#ifdef __cplusplus
extern "C" {
#endif

/* Why a segment began. The stream's header tells the host. */
typedef enum {
    DR_CAUSE_RESET = 0,
    DR_CAUSE_HOST = 1,
    DR_CAUSE_TEST = 2,
    DR_CAUSE_WATCHDOG = 3,
    DR_CAUSE_FAULT = 4,
    DR_CAUSE_NO_CRYSTAL = 5
} dr_cause;

/* What dr_obey will do. */
typedef enum {
    DR_COMMAND_NONE = 0, /* nothing: do not call it */
    DR_COMMAND_RESTART,  /* start a segment; a port also restarts its timer, if dr_sampling */
    DR_COMMAND_OTHER     /* something that leaves the timer alone */
} dr_command;

/* Clears all state and starts a segment whose first sample is tick 0. Call it first.
 * The caller owns the engine; it is large, so make it static.
 * Context: exclusive. Cost: 1,500 cycles; in the lookback mode 3,000 to 17,000, more with more levels. */
void dr_start(dr_engine *engine, dr_cause cause);

/* Takes the conversions that were due: one code for each channel, in the design's order, from 0 to DR_CODE_MAX
 * (a larger one counts as DR_CODE_MAX). Returns the ticks until the next conversion, from 1 to DR_SLOW_STRIDE.
 * It must return before that conversion, because it cannot tell that one was lost.
 * Context: sampler. Cost: in the lookback mode at most 1,800 cycles (12,000 with an ADC of more than
 * 12 bits), as the work on each block is spread over the calls of the next. In the switched mode,
 * about 1,750 with db3; for a logger, or in lookback with a bit rate or an error bound, 350. */
uint32_t dr_push_tick(dr_engine *engine, const uint16_t codes[DR_CHANNELS]);

/* The same for one channel. With several there is no such call, so that a channel can never slip out of place. */
#if DR_CHANNELS == 1
uint32_t dr_push(dr_engine *engine, uint16_t code);
#endif

/* Copies up to `size` bytes of the stream into `bytes` and returns how many. It also encodes
 * a finished frame, if one waits, so call it often, with a size of 0 while the link is busy.
 * When the buffer is full, whole frames are dropped and counted.
 * Context: sender. Cost: a memcpy, and up to 125 cycles for each value of a frame that it encodes.
 * With a bit rate or an error bound it does all the coding, DR_FRAME_VALUES samples at a time at most, at
 * the cost that the designer prints. It must then be called at least once in DR_FRAME_VALUES samples, and
 * once in DR_FRAME_AGE_TICKS. */
size_t dr_read(dr_engine *engine, uint8_t *bytes, size_t size);

/* Takes one byte from the host. Unless it returns DR_COMMAND_NONE, call dr_obey before the next.
 * Context: sender. Cost: under 100 cycles, and up to 5,500 for the byte that ends a command. */
dr_command dr_receive(dr_engine *engine, uint8_t byte);

/* Executes the command that dr_receive announced.
 * Context: exclusive. Cost: that of dr_start for a restart, and otherwise that of dr_flush. */
void dr_obey(dr_engine *engine);

/* Closes the open frame, so that dr_read gives it now.
 * Context: exclusive. Cost: 350 cycles. In the lookback mode it first does the work that dr_push has
 * left for later, up to 550 cycles for each of DR_BLOCK_TICKS (5,500 above 12 bits). */
void dr_flush(dr_engine *engine);

/* Ends the segment: dr_read gives what is left, then an end frame.
 * Context: exclusive. Cost: under 100 cycles. */
void dr_finish(dr_engine *engine);

/* Sets the byte that tells this run's frames from those of earlier runs, in version 2 of the stream.
 * A count of power-ups is a good one. Call it after dr_start, before any dr_read.
 * Otherwise the header waits for the first codes, up to a second, and their noise sets the tag.
 * An input with no noise then gives the same tag each time.
 * Context: sender. Cost: a few cycles. */
void dr_set_run_tag(dr_engine *engine, uint8_t tag);

/* ---- For a port that samples by DMA ---- */

/* Takes the codes that were converted at `count` ticks: `tick`, tick + stride, and so on. With several channels,
 * `codes` has count * DR_CHANNELS of them, interleaved as a scan by DMA leaves them. Any split into
 * calls gives the same data frames. Ticks wrap at 2^32. Report what really happened: conversions that
 * dr_next did not ask for are left out, ticks that it asked for and did not get are marked in the stream,
 * and both count as a missed deadline.
 * Context: sampler. Cost: 250 cycles, and for each code from 12 (a logger) to 350 (the lookback mode;
 * 5,100 above 12 bits). There, the call that completes a block of DR_BLOCK_TICKS does all the work on
 * it, so the DMA must have room to go on meanwhile. A code at a slow rate costs as much as dr_push. */
void dr_push_block(dr_engine *engine, uint32_t tick, uint32_t stride, const uint16_t *codes, size_t count);

/* The conversions that the engine wants after those pushed so far; see dr_pace in dr_state.h.
 * It changes only when a slow tick (the first, and every DR_SLOW_STRIDE-th after it) is pushed,
 * and then for no tick sooner than DR_LATENCY_UP (to a faster rate) or DR_LATENCY_DOWN after it.
 * Context: sampler, or exclusive. Cost: a few cycles. */
const dr_pace *dr_next(const dr_engine *engine);

/* Makes the segment end `ticks` after its start. That end must be less than 2^31 ticks from now.
 * Context: exclusive. Cost: under 100 cycles. */
void dr_finish_after(dr_engine *engine, uint32_t ticks);

/* False during a test and after the segment's end, when the engine ignores the ADC.
 * Context: either. Cost: a few cycles. */
bool dr_sampling(const dr_engine *engine);

/* True while dr_read has bytes to give or a frame to encode, so the CPU should not sleep yet.
 * Context: sender. Cost: under 100 cycles. */
bool dr_unsent(const dr_engine *engine);

/* Reports the CPU's load, in thousandths. Status frames carry the maximum since the restart.
 * Context: sender. Cost: a few cycles. */
void dr_report_load(dr_engine *engine, uint32_t permille);

/* ---- For a digital sensor with signed samples ----
 *
 * Each call is its namesake above, after dr_code_from_signed. They are inline, so they take no flash unless used. */

/* Adds the offset that puts a sample of 0 at mid-scale. With DR_ADC_BITS under 16, a sample that does not fit them
 * saturates, and the engine counts the code as clipped. */
static inline uint16_t dr_code_from_signed(int16_t sample)
{
    const int32_t code = sample + (int32_t)(DR_CODE_MAX / 2u + 1u);

    return (uint16_t)(code < 0 ? 0 : code > (int32_t)DR_CODE_MAX ? (int32_t)DR_CODE_MAX : code);
}

static inline uint32_t dr_push_tick_signed(dr_engine *engine, const int16_t samples[DR_CHANNELS])
{
    uint16_t codes[DR_CHANNELS];

    for (size_t channel = 0u; channel < DR_CHANNELS; channel++) {
        codes[channel] = dr_code_from_signed(samples[channel]);
    }
    return dr_push_tick(engine, codes);
}

#if DR_CHANNELS == 1
static inline uint32_t dr_push_signed(dr_engine *engine, int16_t sample)
{
    return dr_push(engine, dr_code_from_signed(sample));
}
#endif

/* For a sensor's FIFO. It leaves `samples` as they are, and converts a few ticks at a time on the stack. */
static inline void dr_push_block_signed(dr_engine *engine, uint32_t tick, uint32_t stride, const int16_t *samples,
                                        size_t count)
{
    uint16_t codes[16u * DR_CHANNELS];

    while (count > 0u) {
        const size_t ticks = count < 16u ? count : 16u;

        for (size_t index = 0u; index < ticks * DR_CHANNELS; index++) {
            codes[index] = dr_code_from_signed(*samples++);
        }
        dr_push_block(engine, tick, stride, codes, ticks);
        tick += (uint32_t)ticks * stride;
        count -= ticks;
    }
}

#ifdef __cplusplus
}
#endif

#endif
