/* One wavelet level, in each way that CMSIS-DSP's Q15 routines can compute it. The input is zero before its start.
 * What a way would still have to do, such as dropping every other output, is left out in its favour. */
#include "dsp/basic_math_functions.h"
#include "dsp/filtering_functions.h"

#define PAIRS (SAMPLES / 2)
#define PHASE_TAPS ((TAPS / 2 + 1) / 2 * 2) /* the FIR routines want an even number */
#define ALIGNED __ALIGNED(4)

/* Set by the bench, for the low-pass and the high-pass filter. */
ALIGNED q15_t input[TAPS - 2 + SAMPLES];
ALIGNED q15_t oldest_first[2][TAPS], newest_first[2][TAPS], phase_taps[2][2][PHASE_TAPS];
ALIGNED q15_t outputs[2][SAMPLES + TAPS];

static q15_t *const samples = &input[TAPS - 2];
ALIGNED static q15_t states[4][SAMPLES + TAPS], scratch[2][SAMPLES + 3 * TAPS], phases[2][PAIRS];
static arm_fir_decimate_instance_q15 decimators[2];
static arm_fir_instance_q15 filters[2], phase_filters[2][2];

void prepare(void)
{
    for (int band = 0; band < 2; band++) {
        arm_fir_decimate_init_q15(&decimators[band], TAPS, 2, oldest_first[band], states[band], SAMPLES);
        arm_fir_init_q15(&filters[band], TAPS, oldest_first[band], states[band], SAMPLES);
        for (int phase = 0; phase < 2; phase++) {
            arm_fir_init_q15(&phase_filters[band][phase], PHASE_TAPS, phase_taps[band][phase],
                             states[2 * band + phase], PAIRS);
        }
    }
}

#define WAY(name, call)                        \
    void by_##name(void)                       \
    {                                          \
        for (int band = 0; band < 2; band++) { \
            call;                              \
        }                                      \
    }

WAY(fir_decimate_fast, arm_fir_decimate_fast_q15(&decimators[band], samples, outputs[band], SAMPLES))
WAY(fir_decimate, arm_fir_decimate_q15(&decimators[band], samples, outputs[band], SAMPLES))
WAY(fir_fast, arm_fir_fast_q15(&filters[band], samples, outputs[band], SAMPLES))
WAY(fir, arm_fir_q15(&filters[band], samples, outputs[band], SAMPLES))
WAY(conv_fast, arm_conv_fast_q15(samples, SAMPLES, newest_first[band], TAPS, outputs[band]))
WAY(conv_opt, arm_conv_opt_q15(samples, SAMPLES, newest_first[band], TAPS, outputs[band], scratch[0], scratch[1]))
WAY(conv_fast_opt,
    arm_conv_fast_opt_q15(samples, SAMPLES, newest_first[band], TAPS, outputs[band], scratch[0], scratch[1]))

void by_dot_prod(void)
{
    for (int band = 0; band < 2; band++) {
        for (int pair = 0; pair < PAIRS; pair++) {
            q63_t sum;

            arm_dot_prod_q15(&input[2 * pair], oldest_first[band], TAPS, &sum);
            outputs[band][pair] = (q15_t)(sum >> 15);
        }
    }
}

/* The even and the odd samples go through half a filter each. */
void by_fir_fast_in_phases(void)
{
    for (int pair = 0; pair < PAIRS; pair++) {
        phases[0][pair] = samples[2 * pair];
        phases[1][pair] = samples[2 * pair + 1];
    }
    for (int band = 0; band < 2; band++) {
        for (int phase = 0; phase < 2; phase++) {
            arm_fir_fast_q15(&phase_filters[band][phase], phases[phase], scratch[phase], PAIRS);
        }
        arm_add_q15(scratch[0], scratch[1], outputs[band], PAIRS);
    }
}
