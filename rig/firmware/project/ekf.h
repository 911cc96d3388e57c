/* An extended Kalman filter for one cell's SOC, in floats and with no heap. It keeps nothing
 * outside its struct, so give each cell one. Positive current is charge. */
#ifndef EKF_H
#define EKF_H

#include "model.h"

enum {
    EKF_SOC,
    EKF_GAIN,    /* the model's capacity over the cell's */
    EKF_OFFSET,  /* of the current sensor, in C */
    EKF_FAST,    /* the fast resistances' relative error */
    EKF_SLOW,    /* and the slow ones' */
    EKF_BIAS,    /* the model's lasting voltage error, in standard deviations */
    EKF_RIPPLE,  /* and its passing one */
    EKF_HISTORY, /* the current that flowed before the start, in C */
    EKF_STATES
};

/* Sums over the samples since the last correction. */
typedef struct {
    float seconds, charge, throughput;
    float samples, miss_v, fast_v, slow_v;
} ekf_block;

typedef struct {
    float x[EKF_STATES];
    float covariance[EKF_STATES * (EKF_STATES + 1) / 2]; /* the lower triangle */
    float soc_carry;                                     /* what rounding took from the SOC */
    float currents_c[1 + MODEL_LAGS];                    /* the current, then its lags */
    float history_left[MODEL_SLOW];                      /* its share in each slow lag */
    float start_gain, branch, temperature_c, voltage_v, predicted_v;
    float bias_v, ripple_v; /* the standard deviations of the model's errors */
    float misfit;           /* how much worse the model fits than it claims, from 1 */
    float lost_s;           /* how long the voltage has been far from the model's */
    int searching;          /* the next voltage is to find the SOC afresh */
    ekf_block block;
} ekf;

/* Returns 0, or 1 if the SOC is not from 0 to 1, or 2 if the capacity is not within a factor of
 * 100 of the model's. */
int ekf_init(ekf *f, float soc0, float capacity_ah);

/* Returns the SOC, from 0 to 1. A NaN current or temperature keeps its last value. With a NaN
 * voltage, charge is only counted. */
float ekf_step(ekf *f, float dt_s, float current_a, float voltage_v, float temperature_c);

float ekf_soc_std(const ekf *f);
float ekf_capacity_ah(const ekf *f);

#endif
