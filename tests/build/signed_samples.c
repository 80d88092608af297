/* Pushes signed samples from the input, and writes the stream. Usage: signed_samples TICKS_PER_BLOCK; 0 is no blocks. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "dr.h"

#define MAX_TICKS 4096u

static dr_engine engine;
static int16_t samples[MAX_TICKS * DR_CHANNELS];

static void send(void)
{
    uint8_t bytes[64];

    while (dr_unsent(&engine)) {
        fwrite(bytes, 1, dr_read(&engine, bytes, sizeof bytes), stdout);
    }
}

int main(int count, char **arguments)
{
    const uint32_t block = (uint32_t)atoi(arguments[count - 1]);
    uint32_t values = 0u;

    while (values < MAX_TICKS * DR_CHANNELS && scanf("%" SCNd16, &samples[values]) == 1) {
        values++;
    }

    dr_start(&engine, DR_CAUSE_RESET);
    for (uint32_t tick = 0u; tick < values / DR_CHANNELS * DR_SLOW_STRIDE; send()) {
        const int16_t *const next = &samples[tick / DR_SLOW_STRIDE * DR_CHANNELS];

        if (block > 0u) {
            dr_push_block_signed(&engine, tick, DR_SLOW_STRIDE, next, block);
            tick += block * DR_SLOW_STRIDE;
        } else {
#if DR_CHANNELS == 1
            tick += dr_push_signed(&engine, *next);
#else
            tick += dr_push_tick_signed(&engine, next);
#endif
        }
    }
    dr_finish(&engine);
    send();
    return 0;
}
