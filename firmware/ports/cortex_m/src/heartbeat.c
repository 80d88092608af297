#include "heartbeat.h"

#include "config.h"
#include "cortex_m.h"
#include "port.h"

/* The test signal is low, except for a burst of eight square waves in every 256 steps. A step is longer than two slow
 * periods, so that aliasing cannot hide the burst, and longer than a millisecond, so that it costs little CPU time.
 * A design that counts bytes takes a longer one still, as it otherwise wakes the CPU only once in a block. */
#define PATTERN_STEPS 256u
#define BURST_FIRST_STEP 64u
#define BURST_STEPS 16u
#define MIN_STEP_CYCLES (CPU_HZ / 1000u)
#ifdef DR_FILTER_BANK /* only the subband codec defines it */
#define MIN_STEP_TICKS 32u
#else
#define MIN_STEP_TICKS 0u
#endif
#define STRIDES_CYCLES ((2ull * DR_SLOW_STRIDE + 3u + MIN_STEP_TICKS) * TICK_CYCLES)
#define STEP_CYCLES (STRIDES_CYCLES > MIN_STEP_CYCLES ? STRIDES_CYCLES : MIN_STEP_CYCLES)

/* A step is a whole number of beats, and a beat (SysTick's period) is at most 0.1 s, which fits in 24 bits. */
#define WINDOW_CYCLES (CPU_HZ / 10u)
#define STEP_BEATS ((uint32_t)((STEP_CYCLES + WINDOW_CYCLES - 1u) / WINDOW_CYCLES))
#define BEAT_CYCLES ((uint32_t)(STEP_CYCLES / STEP_BEATS))
#define WINDOW_BEATS (WINDOW_CYCLES / BEAT_CYCLES)

_Static_assert(WINDOW_CYCLES <= 1u << 24, "SysTick cannot count a window at this clock");

static volatile uint32_t beats;
static uint32_t window_first_beat;
static uint32_t slept_cycles;

void heartbeat_start(void)
{
    SCB_SHPR3 = PRIORITY_HEARTBEAT << 24;
    SYST_RVR = BEAT_CYCLES - 1u;
    SYST_CVR = 0;
    SYST_CSR = SYST_CSR_CLKSOURCE | SYST_CSR_TICKINT | SYST_CSR_ENABLE;
}

void heartbeat_handler(void)
{
    static uint32_t beat_of_step, step;

    beats++;
    if (++beat_of_step < STEP_BEATS) {
        return;
    }
    beat_of_step = 0;
    step = (step + 1u) % PATTERN_STEPS;
    if (step - BURST_FIRST_STEP < BURST_STEPS) {
        board_set_test_pin(step % 2u == 0);
    }
}

void heartbeat_sleep(void)
{
    const uint32_t before = SYST_CVR;
    wait_for_interrupt();
    const uint32_t after = SYST_CVR;
    /* SysTick counts down, and its own interrupt ends the sleep, so it has wrapped at most once. */
    slept_cycles += before >= after ? before - after : before + BEAT_CYCLES - after;
}

bool heartbeat_window_ended(void) { return beats - window_first_beat >= WINDOW_BEATS; }

uint32_t heartbeat_load(void)
{
    const uint32_t passed = beats - window_first_beat;
    const uint32_t slept_permille = slept_cycles / (passed * BEAT_CYCLES / 1000u);

    window_first_beat += passed;
    slept_cycles = 0;
    return slept_permille < 1000u ? 1000u - slept_permille : 1u; /* 0 would mean "not measured" */
}
