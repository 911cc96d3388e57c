/* Charge is counted at every sample, and the voltage corrects the count every ten seconds.
 * ekf.py is the same filter in Python: change both, and compare them. */
#include "ekf.h"

#include <math.h>
#include <string.h>

#ifdef __FAST_MATH__
#error "-ffast-math and -Ofast remove the compensated sum and the checks for NaN"
#endif

/* Doubt at the start, as standard deviations. */
#define SOC_STD 0.4f
#define GAIN_STD 0.03f
#define OFFSET_STD_C 0.004f
#define FAST_STD 0.12f
#define SLOW_STD 0.2f
/* A cell that starts under load has likely been discharging. Many start full. */
#define LOADED_C 0.05f
#define HISTORY_C 0.5f
#define HISTORY_STD_C 0.45f
#define RESTED_HISTORY_STD_C 0.15f
#define SEARCH_STEPS 200
#define FULL_WEIGHT 30.0f
/* How the states wander in a cycle: one capacity of charge, in either direction. */
#define SOC_DRIFT 0.001f
#define GAIN_DRIFT 0.005f
#define FAST_DRIFT 0.08f
#define OFFSET_DRIFT_C_PER_ROOT_S 2.5e-6f
#define SLOW_CYCLES 0.4f
/* The model's errors: one that lasts, one that passes, and that of a block's mean. */
#define BIAS_V 0.002f
#define BIAS_SOC 0.0015f
#define BIAS_CYCLES 4.0f
#define BIAS_S 50000.0f
#define GUESSWORK_V 0.03f
#define RIPPLE_V 0.0006f
#define RIPPLE_OF_UNCERTAINTY 0.5f
#define RIPPLE_OF_LOAD 0.02f
#define RIPPLE_CYCLES 0.0125f
#define RIPPLE_S 1000.0f
#define NOISE_V 0.016f
#define NOISE_OF_RESIDUAL 1.2f
#define NOISE_OF_LOAD 0.025f
#define MISFIT_GAIN 1.8f
#define MISFIT_S 200.0f
/* Squared innovations, in variances: one that counts for less, and one that says it is lost. */
#define OUTLIER 2.5f
#define LOST 25.0f
#define LOST_S 55.0f
/* Just under ten seconds, and no multiple of a usual period, so rounding never decides. */
#define BLOCK_S 9.8765f
/* Over a longer interval, more may have happened than its two ends show. */
#define GAP_S 300.0f
#define GAP_SOC_STD 0.1f
#define SAME_C 0.01f
#define SAME_V 0.02f
/* Beyond these, a sample or a state is absurd. */
#define MOST_CHARGE 2.0f
#define MOST_OFFSET_C 0.05f
#define MOST_GAIN 2.0f
/* The least steps over which slopes are taken. */
#define NUDGE_SOC 0.005f
#define NUDGE_C 0.05f

#define P(i, j) (f->covariance[(i) > (j) ? (i) * ((i) + 1) / 2 + (j) : (j) * ((j) + 1) / 2 + (i)])

static const float tau_s[MODEL_LAGS] = MODEL_TAU_S;

static float square(float value) { return value * value; }
static float lesser(float a, float b) { return a < b ? a : b; }
static float greater(float a, float b) { return a > b ? a : b; }
static float clamp(float value, float low, float high) { return lesser(greater(value, low), high); }

/* Kahan's sum: at C/1000 and 10 Hz, a sample's charge is under half the SOC's last bit. */
static void add_soc(ekf *f, float change)
{
    const float owed = change + f->soc_carry, sum = f->x[EKF_SOC] + owed;
    f->soc_carry = owed - (sum - f->x[EKF_SOC]);
    f->x[EKF_SOC] = clamp(sum, -0.5f, 1.0f);
}

static void restart(ekf *f, int state, float mean, float variance)
{
    for (int j = 0; j < EKF_STATES; j++)
        P(state, j) = 0.0f;
    f->x[state] = mean;
    P(state, state) = variance;
}

/* At the start and once lost, trust nothing that was learnt. */
static void forget(ekf *f)
{
    restart(f, EKF_SOC, f->x[EKF_SOC], square(SOC_STD));
    restart(f, EKF_GAIN, f->start_gain, square(GAIN_STD * f->start_gain));
    restart(f, EKF_OFFSET, 0.0f, square(OFFSET_STD_C));
    restart(f, EKF_FAST, 0.0f, square(FAST_STD));
    restart(f, EKF_SLOW, 0.0f, square(SLOW_STD));
    f->misfit = 1.0f;
    f->searching = 1;
}

/* The model's voltage at this SOC and this current before the start, without its errors. */
static float expect(const ekf *f, float soc, float history_c, model_response *r)
{
    float currents_c[1 + MODEL_LAGS];
    for (int k = 0; k <= MODEL_LAGS; k++) {
        const float left = k > MODEL_FAST ? f->history_left[k - 1 - MODEL_FAST] : 0.0f;
        currents_c[k] = f->x[EKF_GAIN] * (f->currents_c[k] - f->x[EKF_OFFSET] + history_c * left);
    }
    model_respond(soc, f->temperature_c, f->branch, currents_c, r);
    return r->rest_v + r->fast_v * (1.0f + f->x[EKF_FAST]) + r->slow_v * (1.0f + f->x[EKF_SLOW]);
}

/* A cell that is nearly full cannot have been discharging for long. */
static void suppose_history(ekf *f, float soc)
{
    const float seconds = greater(1.0f - soc, 0.0f) * 3600.0f / HISTORY_C;
    for (int k = 0; k < MODEL_SLOW; k++)
        f->history_left[k] = -expm1f(-seconds / tau_s[MODEL_FAST + k]);
}

/* Weigh every SOC by one voltage. Linearising at a far-off guess would leave the filter wrong
 * and sure of itself. */
static void search(ekf *f, float voltage_v)
{
    const float current_c = f->currents_c[0], guess = f->x[EKF_SOC], step = 1.0f / SEARCH_STEPS;
    const int loaded = fabsf(current_c) > LOADED_C;
    const float history_c = !loaded ? 0.0f : current_c < 0.0f ? -HISTORY_C : -HISTORY_C / 2.0f;
    const float history_std_c = loaded ? HISTORY_STD_C : RESTED_HISTORY_STD_C;
    float least = INFINITY, mass = 0.0f, mean = 0.0f, scatter = 0.0f, last_v = 0.0f;
    model_response r;

    for (int k = 0; k < MODEL_LAGS; k++)
        f->currents_c[1 + k] = k < MODEL_FAST ? current_c : 0.0f;
    for (int n = -1; n <= SEARCH_STEPS; n++) {
        const float soc = (float)n * step;
        suppose_history(f, soc);
        const float other_v = expect(f, soc, history_c - history_std_c, &r);
        const float model_v = expect(f, soc, history_c, &r);
        const float variance = square(NOISE_V) + square(r.residual_v) + square(r.uncertainty_v)
                               + square(other_v - model_v) + square(r.fast_v / 2.0f)
                               + square((model_v - last_v) / 2.0f);
        const float cost = (square(soc - guess) / (P(EKF_SOC, EKF_SOC) + square(step))
                            + square(voltage_v - model_v) / variance + logf(variance)) / 2.0f;
        last_v = model_v;
        if (n < 0)
            continue;
        if (cost < least) { /* weights are relative to the best so far, or all could underflow */
            const float scale = expf(cost - least);
            mass *= scale;
            scatter *= scale;
            least = cost;
        }
        const float weight = expf(least - cost) * (n == SEARCH_STEPS ? FULL_WEIGHT : 1.0f);
        const float away = soc - mean;
        mass += weight;
        mean += away * weight / mass;
        scatter += weight * away * (soc - mean);
    }
    suppose_history(f, mean);
    restart(f, EKF_SOC, mean, greater(scatter / mass, square(step)));
    restart(f, EKF_HISTORY, history_c, square(history_std_c));
    restart(f, EKF_BIAS, 0.0f, 1.0f);
    restart(f, EKF_RIPPLE, 0.0f, 1.0f);
    memset(&f->block, 0, sizeof f->block);
    f->soc_carry = f->lost_s = 0.0f;
    f->searching = 0;
}

/* Advance a first-order Gauss-Markov state by that many time constants. */
static void fade(ekf *f, int state, float lives, float variance)
{
    const float kept = expf(-lives);
    f->x[state] *= kept;
    for (int j = 0; j < EKF_STATES; j++)
        P(state, j) *= kept;
    P(state, state) = kept * P(state, state) + (1.0f - square(kept)) * variance;
}

/* Let doubt grow over the block. Its charge is counted already. */
static void predict(ekf *f)
{
    const float seconds = f->block.seconds, cycles = f->block.throughput;
    const float by_gain = f->block.charge, by_offset = -f->x[EKF_GAIN] * seconds / 3600.0f;
    const float before = by_gain * P(EKF_SOC, EKF_GAIN) + by_offset * P(EKF_SOC, EKF_OFFSET);
    for (int j = EKF_SOC + 1; j < EKF_STATES; j++)
        P(EKF_SOC, j) += by_gain * P(EKF_GAIN, j) + by_offset * P(EKF_OFFSET, j);
    P(EKF_SOC, EKF_SOC) += before + by_gain * P(EKF_SOC, EKF_GAIN)
                           + by_offset * P(EKF_SOC, EKF_OFFSET) + square(SOC_DRIFT) * cycles;
    P(EKF_GAIN, EKF_GAIN) += square(GAIN_DRIFT * f->x[EKF_GAIN]) * cycles;
    P(EKF_OFFSET, EKF_OFFSET) += square(OFFSET_DRIFT_C_PER_ROOT_S) * seconds;
    P(EKF_FAST, EKF_FAST) += square(FAST_DRIFT) * cycles;
    fade(f, EKF_SLOW, cycles / SLOW_CYCLES, square(SLOW_STD));
    fade(f, EKF_BIAS, cycles / BIAS_CYCLES + seconds / BIAS_S, 1.0f);
    fade(f, EKF_RIPPLE, cycles / RIPPLE_CYCLES + seconds / RIPPLE_S, f->misfit);
}

/* Fill in the voltage's slope by each state. Returns the variance of the block's noise. */
static float linearise(ekf *f, float h[EKF_STATES])
{
    const float soc = f->x[EKF_SOC], history_c = f->x[EKF_HISTORY];
    const float fast_v = f->block.fast_v / f->block.samples;
    const float slow_v = f->block.slow_v / f->block.samples;
    const float load_v = fabsf(fast_v) + fabsf(slow_v);
    model_response r;

    /* The slope is taken across the SOC's doubt: a ripple in a plateau says nothing. */
    const float reach = greater(ekf_soc_std(f), NUDGE_SOC);
    const float above_v = expect(f, soc + reach, history_c, &r);
    const float below_v = expect(f, soc - reach, history_c, &r);
    const float nudged_v = expect(f, soc, history_c + NUDGE_C, &r);
    const float model_v = expect(f, soc, history_c, &r);
    h[EKF_SOC] = (above_v - below_v) / (2.0f * reach);
    h[EKF_HISTORY] = (nudged_v - model_v) / NUDGE_C;
    h[EKF_GAIN] = (fast_v + slow_v) / f->x[EKF_GAIN];
    h[EKF_OFFSET] = 0.0f;
    h[EKF_FAST] = fast_v;
    h[EKF_SLOW] = slow_v;
    /* The more a model is guesswork, the more of its error lasts. */
    const float guessed_v = square(r.uncertainty_v) / (r.uncertainty_v + GUESSWORK_V);
    h[EKF_BIAS] = f->bias_v =
        sqrtf(square(BIAS_V) + square(BIAS_SOC * h[EKF_SOC]) + square(guessed_v));
    h[EKF_RIPPLE] = f->ripple_v = sqrtf(square(RIPPLE_V) + square(RIPPLE_OF_LOAD * load_v)
                                        + square(RIPPLE_OF_UNCERTAINTY * r.uncertainty_v));
    return square(NOISE_V) + square(NOISE_OF_RESIDUAL * r.residual_v)
           + square(NOISE_OF_LOAD * load_v);
}

/* Learn from the block's mean voltage. */
static void correct(ekf *f)
{
    float h[EKF_STATES], cross[EKF_STATES], spread = 0.0f;
    const float noise = linearise(f, h);
    const float innovation = f->block.miss_v / f->block.samples - f->bias_v * f->x[EKF_BIAS]
                             - f->ripple_v * f->x[EKF_RIPPLE];
    for (int i = 0; i < EKF_STATES; i++) {
        cross[i] = 0.0f;
        for (int j = 0; j < EKF_STATES; j++)
            cross[i] += P(i, j) * h[j];
        spread += cross[i] * h[i];
    }
    spread = greater(spread, 0.0f);
    const float surprise = square(innovation) / (spread + noise * f->misfit);
    const float variance = spread + noise * f->misfit * greater(1.0f, surprise / OUTLIER);
    add_soc(f, cross[EKF_SOC] * innovation / variance);
    for (int i = 0; i < EKF_STATES; i++) {
        if (i != EKF_SOC)
            f->x[i] += cross[i] * innovation / variance;
        for (int j = 0; j <= i; j++)
            P(i, j) -= cross[i] * cross[j] / variance;
        P(i, i) = greater(P(i, i), 1e-12f);
    }
    f->x[EKF_GAIN] = clamp(f->x[EKF_GAIN], f->start_gain / MOST_GAIN, f->start_gain * MOST_GAIN);
    f->x[EKF_OFFSET] = clamp(f->x[EKF_OFFSET], -MOST_OFFSET_C, MOST_OFFSET_C);
    f->x[EKF_FAST] = clamp(f->x[EKF_FAST], -0.9f, 9.0f);
    f->x[EKF_SLOW] = clamp(f->x[EKF_SLOW], -0.9f, 9.0f);

    /* Where the model fits worse than it claims to, trust it less. */
    const float target = f->misfit * lesser(surprise, 10.0f) * MISFIT_GAIN;
    f->misfit += (target - f->misfit) * lesser(1.0f, f->block.seconds / MISFIT_S);
    f->misfit = clamp(f->misfit, 1.0f, 1000.0f);
    /* A wrong SOC that it is sure of shows in the innovation, or hides in the passing error. */
    const int is_far = square(innovation) > LOST * (spread + noise)
                       || square(f->x[EKF_RIPPLE]) > LOST * f->misfit;
    f->lost_s = is_far ? f->lost_s + f->block.seconds : 0.0f;
    if (f->lost_s > LOST_S)
        forget(f);
}

static void count(ekf *f, float dt_s, float current_c)
{
    const float charge = (current_c - f->x[EKF_OFFSET]) * dt_s / 3600.0f;
    for (int k = 0; k < MODEL_LAGS; k++) {
        const float share = -expm1f(-dt_s / tau_s[k]);
        f->currents_c[1 + k] += (current_c - f->currents_c[1 + k]) * share;
        if (k >= MODEL_FAST)
            f->history_left[k - MODEL_FAST] *= 1.0f - share;
    }
    add_soc(f, f->x[EKF_GAIN] * charge);
    f->block.seconds += dt_s;
    f->block.charge += charge;
    f->block.throughput += fabsf(charge);
}

static void end_block(ekf *f)
{
    predict(f);
    if (!(P(EKF_SOC, EKF_SOC) < 1.0f))
        forget(f);
    if (f->block.samples > 0.0f && !f->searching)
        correct(f);
    /* The two branches meet at full. */
    const float highest = lesser(1.0f, (1.0f - f->x[EKF_SOC]) / MODEL_HYSTERESIS_SOC);
    f->branch += f->x[EKF_GAIN] * f->block.charge / MODEL_HYSTERESIS_SOC;
    f->branch = clamp(f->branch, 0.0f, highest);
    memset(&f->block, 0, sizeof f->block);
}

int ekf_init(ekf *f, float soc0, float capacity_ah)
{
    const float gain = model_capacity_ah / capacity_ah;
    if (!(soc0 >= 0.0f && soc0 <= 1.0f))
        return 1;
    if (!(gain >= 0.01f && gain <= 100.0f))
        return 2;
    memset(f, 0, sizeof *f);
    f->x[EKF_SOC] = soc0;
    f->start_gain = gain;
    f->temperature_c = 25.0f;
    f->predicted_v = NAN;
    forget(f);
    return 0;
}

float ekf_step(ekf *f, float dt_s, float current_a, float voltage_v, float temperature_c)
{
    const int has_voltage = voltage_v > 0.0f && voltage_v < 10.0f;
    float current_c = current_a / model_capacity_ah;
    model_response r;

    dt_s = dt_s > 0.0f ? lesser(dt_s, 1e7f) : 0.0f;
    if (!(fabsf(current_c) < 1000.0f))
        current_c = f->currents_c[0];
    if (fabsf(temperature_c) < 200.0f)
        f->temperature_c = temperature_c;

    const int unseen = (dt_s > GAP_S && fabsf(current_c - f->currents_c[0]) > SAME_C)
                       || fabsf(current_c) * dt_s / 3600.0f > MOST_CHARGE;
    const int voltage_moved = has_voltage && fabsf(voltage_v - f->voltage_v) > SAME_V;
    if (unseen || (dt_s > GAP_S && voltage_moved)) {
        P(EKF_SOC, EKF_SOC) += square(GAP_SOC_STD);
        f->searching = 1;
    }
    count(f, dt_s, unseen ? f->x[EKF_OFFSET] : current_c);
    f->currents_c[0] = current_c;

    const float model_v = expect(f, f->x[EKF_SOC], f->x[EKF_HISTORY], &r);
    f->predicted_v = model_v + f->bias_v * f->x[EKF_BIAS] + f->ripple_v * f->x[EKF_RIPPLE];
    if (has_voltage) {
        f->voltage_v = voltage_v;
        f->block.samples += 1.0f;
        f->block.miss_v += voltage_v - model_v;
        f->block.fast_v += r.fast_v;
        f->block.slow_v += r.slow_v;
    }
    if (has_voltage && f->searching)
        search(f, voltage_v);
    else if (f->block.seconds >= BLOCK_S)
        end_block(f);
    return greater(f->x[EKF_SOC], 0.0f);
}

float ekf_soc_std(const ekf *f) { return sqrtf(greater(P(EKF_SOC, EKF_SOC), 0.0f)); }

float ekf_capacity_ah(const ekf *f) { return model_capacity_ah / f->x[EKF_GAIN]; }
