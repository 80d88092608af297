/* Predicts, quantises and range-codes the values of one band at a time. */
#include "dr_range_coder.h"
#include "dr_subband.h"

#define LARGE 15u    /* this symbol and an Elias gamma code stand for any larger magnitude */
#define NEW_STEP 16u /* this symbol is followed by the step's index */
#define MAX_CONTEXT 50u
#define MEAN_BITS 14
#define MAX_FOLLOWED_BITS 13
#define MAX_MEAN (1 << (MAX_FOLLOWED_BITS + MEAN_BITS))
#define FIRST_OCTAVE 10
#define STEP_INDEX_BITS 10u
#define STEPS_PER_OCTAVE 32
#define MAX_STEP_EXPONENT (21 * STEPS_PER_OCTAVE - 1)
#define RECIPROCAL_BITS 10u
#define DC_BITS 6
#define MIN_DC_BITS 10u
#define NO_ROOM UINT32_MAX
#define DC_ROOM_BYTES 13 /* the maximum for a channel's mean, a new step, an octave and a value that is not large */

/* ---- Steps ---- */

/* In the band's own units. The filters have a gain of 1, so each level takes half an octave off the step. */
static uint32_t step_size(uint32_t index, const dr_band *band)
{
    int32_t exponent = (int32_t)index + STEPS_PER_OCTAVE * (DR_FRACTION_BITS - 1) - STEPS_PER_OCTAVE / 2 * band->level;

    if (DR_IS_BOUNDED) {
        return dr_fixed_steps[dr_band_channel(band)];
    }
    exponent = exponent < 0 ? 0 : exponent > MAX_STEP_EXPONENT ? MAX_STEP_EXPONENT : exponent;
    return (((uint32_t)dr_step_mantissas[exponent % STEPS_PER_OCTAVE] << (exponent / STEPS_PER_OCTAVE)) + 512u) >> 10;
}

/* Many cores cannot divide, so the step's reciprocal is found once, by long division. */
DR_NOINLINE void set_step(dr_band_state *state, uint32_t step)
{
    const uint32_t octave = dr_bit_length(step) - 1u;
    uint32_t remainder = 1u << octave;
    uint32_t reciprocal = 0u;

    for (uint32_t bit = 0u; bit <= RECIPROCAL_BITS; bit++) {
        reciprocal <<= 1;
        if (remainder >= step) {
            remainder -= step;
            reciprocal++;
        }
        remainder <<= 1;
    }
    state->step = step;
    state->reciprocal = (uint16_t)reciprocal;
    state->shift = (uint8_t)(octave + RECIPROCAL_BITS);
}

/* Exact, for a number that is at least the step. Each pass finds ten more bits. */
DR_INLINE uint32_t divide_by_step(const dr_band_state *state, uint32_t number)
{
    uint32_t quotient = 0u;

    do {
        const uint32_t more = 1u + ((number - state->step) * state->reciprocal >> state->shift);

        quotient += more;
        number -= more * state->step;
    } while (number >= state->step);
    return quotient;
}

static int32_t rescaled(int32_t mean, int32_t octaves)
{
    if (octaves >= 0) {
        return mean >> octaves;
    }
    return mean > MAX_MEAN >> -octaves ? MAX_MEAN : mean << -octaves;
}

/* The means count in steps, so they follow the change, to the nearest octave. */
void dr_values_change_step(dr_codec *codec)
{
    const int32_t octaves = ((int32_t)(codec->wanted_index - codec->step_index) + STEPS_PER_OCTAVE / 2) >> 5;

    if (codec->wanted_index == codec->step_index) {
        return;
    }
    codec->step_index = codec->wanted_index;
    for (dr_band_state *state = codec->bands; state != codec->bands + DR_BANDS; state++) {
        state->fast_mean = rescaled(state->fast_mean, octaves);
        state->slow_mean = rescaled(state->slow_mean, octaves);
        state->step = 0u;
    }
}

/* ---- Contexts and prediction ---- */

/* The mean magnitude, in half octaves. */
HOT uint32_t mean_context(const dr_band_state *state)
{
    const uint32_t mean = (uint32_t)(state->slow_mean + ((state->fast_mean - state->slow_mean) * state->weight >> 3));
#if DR_SMALL
    const uint32_t bits = dr_bit_length(mean);

    return bits < 5u ? 0u : 2u * bits - 9u + (mean >> (bits - 5u) >= 23u ? 1u : 0u);
#else
    if (mean >> 12 == 0u) {
        return mean >> 8 == 0u ? dr_half_octaves[mean] : 8u + dr_half_octaves[mean >> 4];
    }
    if (mean >> 16 == 0u) {
        return 16u + dr_half_octaves[mean >> 8];
    }
    if (mean >> 20 == 0u) {
        return 24u + dr_half_octaves[mean >> 12];
    }
    return mean >> 24 == 0u ? 32u + dr_half_octaves[mean >> 16] : 40u + dr_half_octaves[mean >> 20];
#endif
}

/* Contexts past the table reuse its last two rows, and send the magnitude's low bits raw. */
HOT const dr_context *find_context(const dr_band_state *state, uint32_t boost, uint32_t *low_bits)
{
    uint32_t context = mean_context(state) + 2u * boost;

    *low_bits = 0u;
    if (context > DR_CONTEXTS - 3u) {
        context = dr_min(context, MAX_CONTEXT);
        *low_bits = (context - (DR_CONTEXTS - 4u)) >> 1;
        context -= 2u * *low_bits - 2u;
    }
    return &state->contexts[context];
}

/* The predictor's row for this many known values: its boost, and then its taps, newest value first.
 * The boost is how many octaves larger the residual is than that of the full order. */
DR_INLINE const int32_t *predictor_row(const dr_band *band, uint32_t known)
{
    return &dr_predictors[band->predictor + known * (known + 1u) / 2u];
}

HOT int32_t saturate(int32_t value, uint32_t bits)
{
    const int32_t limit = (int32_t)(1u << bits) - 1;

    if (DR_UNLIKELY(dr_magnitude(value) >> bits != 0u)) {
        return value < 0 ? -limit : limit;
    }
    return value;
}

/* The sum wraps, as the format says. That spoils only a prediction that is far out of range anyway. */
DR_NOINLINE int32_t predict(const int32_t *row, const dr_sample *value, uint32_t known)
{
    const dr_sample *earlier = value - known * DR_VALUE_SPACING;
    uint32_t sum = 1u << (DR_PREDICTOR_BITS - 1);

    row += known;
    for (uint32_t single = DR_SMALL ? known : known % 2u; single > 0u; single--) {
        sum += (uint32_t)*row-- * (uint32_t)*earlier;
        earlier += DR_VALUE_SPACING;
    }
    for (; !DR_SMALL && earlier != value; earlier += 2u * DR_VALUE_SPACING, row -= 2) {
        sum += (uint32_t)row[0] * (uint32_t)earlier[0] + (uint32_t)row[-1] * (uint32_t)earlier[DR_VALUE_SPACING];
    }
    return saturate((int32_t)sum >> DR_PREDICTOR_BITS, DR_VALUE_BITS);
}

/* ---- Values ---- */

/* A magnitude beyond the alphabet. Returns false, and writes nothing, if it might pass the frame's limit. */
DR_NOINLINE bool put_large(dr_codec *codec, const dr_context *context, uint32_t symbol)
{
    if ((37u + 2u * dr_bit_length(symbol - LARGE + 1u)) >> 3 > (uint32_t)(codec->limit - codec->coder.out)) {
        codec->is_full = true;
        return false;
    }
    put_symbol(&codec->coder, context, LARGE);
    put_gamma(&codec->coder, symbol - LARGE + 1u);
    return true;
}

/* Updates the two running means of the magnitude. */
HOT void follow(dr_band_state *state, uint32_t magnitude, uint32_t boost)
{
    const int32_t sample = (int32_t)(magnitude << MEAN_BITS >> boost);

    state->fast_mean += (sample - state->fast_mean) >> state->fast_shift;
    state->slow_mean += (sample - state->slow_mean) >> state->slow_shift;
}

/* Quantises and codes one residual, and returns the size that the host will rebuild. Returns NO_ROOM if it is too
 * large for the frame. */
DR_INLINE uint32_t put_residual(dr_codec *codec, dr_band_state *state, int32_t residual, uint32_t boost)
{
    dr_range_coder *const coder = &codec->coder;
    uint32_t low_bits, magnitude, symbol;
    const dr_context *const context = find_context(state, boost, &low_bits);

    if (DR_IS_BOUNDED) {
        magnitude = dr_magnitude(residual) + (DR_CHANNELS > 1u ? state->step : dr_fixed_steps[0]) / 2u;
    } else {
        magnitude = dr_magnitude(residual) + (state->step * context->rounding >> 6);
    }
    magnitude = magnitude < state->step ? 0u : divide_by_step(state, magnitude);
    symbol = magnitude >> low_bits;
    if (symbol == 0u) {
        narrow(coder, 0u, coder->range - (coder->range >> PROBABILITY_BITS) * context->tails[0]);
        if (low_bits > 0u) {
            put_few_bits(coder, magnitude, low_bits);
        }
        follow(state, magnitude, boost);
        if (magnitude == 0u) {
            return 0u;
        }
        put_few_bits(coder, (uint32_t)residual >> 31, 1u);
    } else {
        if (DR_UNLIKELY(symbol >= LARGE)) {
            if (!put_large(codec, context, symbol)) {
                return NO_ROOM;
            }
        } else {
            put_symbol(coder, context, symbol);
        }
        put_few_bits(coder, 2u * (magnitude - (symbol << low_bits)) + ((uint32_t)residual >> 31), low_bits + 1u);
        follow(state, DR_UNLIKELY(magnitude >> MAX_FOLLOWED_BITS != 0u) ? 1u << MAX_FOLLOWED_BITS : magnitude, boost);
    }
    return magnitude * state->step + (DR_IS_BOUNDED ? 0u : state->step * context->centroid >> 6);
}

DR_NOINLINE dr_sample *put_plain(dr_codec *codec, dr_band_state *state, dr_sample *value)
{
    while (put_residual(codec, state, *value, 0u) != NO_ROOM) {
        if (++value == codec->end || codec->coder.out >= codec->checkpoint) {
            break;
        }
    }
    return value;
}

DR_NOINLINE uint32_t put_predicted_residual(dr_codec *codec, dr_band_state *state, int32_t residual, uint32_t boost)
{
    return put_residual(codec, state, residual, boost);
}

/* The value is replaced by what the host will rebuild, since the next predictions must match the host's.
 * Returns false if it is too large for the frame. */
DR_INLINE bool put_from_row(dr_codec *codec, const dr_band *band, dr_band_state *state, const int32_t *row, dr_sample *value)
{
    const bool has_dc = !DR_FILTER_BANK || band->has_dc;
    const uint32_t channel = dr_band_channel(band);
    int32_t *const dc_q6 = &codec->dc_q6[channel];
    int32_t rebuilt = state->known > 0 ? predict(row, value, (uint32_t)state->known) : 0;
    const int32_t residual = *value - rebuilt - (has_dc ? *dc_q6 >> DC_BITS : 0);
    const uint32_t size = put_predicted_residual(codec, state, residual, (uint32_t)row[0]);

    if (DR_UNLIKELY(size == NO_ROOM)) {
        return false;
    }
    rebuilt = saturate(residual < 0 ? rebuilt - (int32_t)size : rebuilt + (int32_t)size, DR_VALUE_BITS);
    *value = (dr_sample)rebuilt;
    if (has_dc) {
        *dc_q6 = saturate(*dc_q6 + rebuilt * (1 << (DC_BITS - dr_dc_shifts[channel])), DR_VALUE_BITS + DC_BITS);
    }
    return true;
}

/* Where the channels are interleaved, it goes from band to band, and stops at one that is not ready for a value. */
DR_NOINLINE dr_sample *put_predicted(dr_codec *codec, const dr_band *band, dr_band_state *state, dr_sample *value)
{
    const int32_t *row = predictor_row(band, (uint32_t)state->known);

    while (put_from_row(codec, band, state, row, value)) {
        if (DR_UNLIKELY(state->known < band->order)) {
            row += ++state->known;
        }
        if (++value == codec->end || codec->coder.out >= codec->checkpoint) {
            break;
        }
        if (DR_VALUE_SPACING > 1u) {
            const int32_t turn = band->channel + 1u < DR_CHANNELS ? (int32_t)DR_RATES : (int32_t)DR_RATES - (int32_t)DR_BANDS;

            band += turn;
            state += turn;
            if (DR_UNLIKELY(state->known < 0 || state->step == 0u)) {
                break;
            }
            row = predictor_row(band, (uint32_t)state->known);
        }
    }
    return value;
}

/* Writes a channel's mean without its `dropped` lowest bits, and goes on from what the host will read. */
DR_NOINLINE void put_dc(dr_codec *codec, uint32_t channel, uint32_t dropped)
{
    const int32_t offset = 1 << DR_VALUE_BITS;
    uint32_t sent;

    dropped = dr_min(dropped, DR_VALUE_BITS + 1u - MIN_DC_BITS);
    sent = (uint32_t)((codec->dc_q6[channel] >> DC_BITS) + offset) >> dropped;
    put_bits(&codec->coder, sent, DR_VALUE_BITS + 1u - dropped);
    codec->dc_q6[channel] = ((int32_t)((2u * sent + 1u) << dropped >> 1) - offset) * (1 << DC_BITS);
}

/* Before a band's first value, a frame states the octave of its mean magnitude, as a change from the last band's.
 * Before that comes the channel's mean, if it is needed, as finely as the band's step. Returns false if there may be no
 * room for that. */
DR_NOINLINE bool start_band(dr_codec *codec, const dr_band *band, dr_band_state *state)
{
    const uint32_t channel = dr_band_channel(band);
    const int32_t octave = (int32_t)(mean_context(state) + 1u) >> 1;
    const int32_t change = octave - codec->octave;

    if (band->has_dc && (codec->stated_dc >> channel & 1u) == 0u) {
        if (codec->limit - codec->coder.out < DC_ROOM_BYTES) {
            codec->is_full = true;
            return false;
        }
        codec->stated_dc |= 1u << channel;
        put_dc(codec, channel, dr_bit_length(step_size(codec->step_index, band)) - 1u);
    }
    put_gamma(&codec->coder, (uint32_t)(change >= 0 ? 2 * change + 1 : -2 * change));
    codec->octave = octave;
    state->fast_mean = state->slow_mean = octave > 0 ? 23 << (octave - 1) : 0;
    state->known = 0;
    return true;
}

DR_COLD DR_NOINLINE void put_new_step(dr_codec *codec, const dr_band *band, const dr_band_state *state)
{
    const uint32_t boost = (uint32_t)predictor_row(band, (uint32_t)state->known)[0];
    uint32_t low_bits;

    put_symbol(&codec->coder, find_context(state, boost, &low_bits), NEW_STEP);
    put_bits(&codec->coder, codec->wanted_index, STEP_INDEX_BITS);
    dr_values_change_step(codec);
}

uint32_t dr_values_put(dr_codec *codec, uint32_t count)
{
    const uint32_t index = codec->band + (DR_FILTER_BANK ? 0u : dr_place(codec) * DR_RATES);
    const dr_band *const band = &dr_bands[index];
    dr_band_state *const state = &codec->bands[index];
    dr_sample *const first = codec->next;

    if (DR_UNLIKELY(state->known < 0) && !start_band(codec, band, state)) {
        return 0u;
    }
    if (DR_UNLIKELY(!DR_IS_BOUNDED && codec->wanted_index != codec->step_index)) {
        put_new_step(codec, band, state);
    }
    if (DR_UNLIKELY(state->step == 0u)) {
        set_step(state, step_size(codec->step_index, band));
    }
    codec->end = first + count;
    if (!DR_SMALL && DR_FILTER_BANK && !band->has_dc && band->order == 0) {
        return (uint32_t)(put_plain(codec, state, first) - first);
    }
    return (uint32_t)(put_predicted(codec, band, state, first) - first);
}

void dr_values_start(dr_codec *codec)
{
    for (uint32_t band = 0u; band < DR_BANDS; band++) {
        codec->bands[band].contexts = dr_bands[band].contexts;
        codec->bands[band].fast_shift = dr_bands[band].fast_shift;
        codec->bands[band].slow_shift = dr_bands[band].slow_shift;
        codec->bands[band].weight = dr_bands[band].weight;
    }
}

void dr_values_begin(dr_codec *codec)
{
    codec->coder.low = 0u;
    codec->coder.range = UINT32_MAX;
    codec->coder.out = codec->payload;
    if (!DR_IS_BOUNDED && codec->kind == DR_KIND_HELD_DATA) {
        for (uint32_t channel = 0u; channel < DR_CHANNELS; channel++) {
            put_dc(codec, channel, DR_FRACTION_BITS);
        }
    } else if (!DR_IS_BOUNDED) {
        put_bits(&codec->coder, codec->step_index, STEP_INDEX_BITS);
    }
    codec->stated_dc = 0u;
    codec->octave = FIRST_OCTAVE;
    for (uint32_t band = 0u; band < DR_BANDS; band++) {
        codec->bands[band].known = -1;
    }
}

/* One more byte is enough: followed by zeros, it lies within the range. */
void dr_values_end(dr_codec *codec)
{
    narrow(&codec->coder, (0u - codec->coder.low) & 0xFFFFFFu, 1u << 23);
}
