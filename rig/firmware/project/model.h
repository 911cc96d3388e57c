/* The fitted cell model, as tables over temperature and SOC. Currents are in C: amperes over
 * model_capacity_ah. With x the current lagged by each time constant:
 *
 *   surface = soc + sum over the slow lags of diffusion * x
 *   voltage = ocv + hysteresis * branch + R0 * current
 *             + for the fast and for the slow lags, bend * asinh(sum of R * x / bend)
 *
 * The points are read at the surface SOC. */
#ifndef MODEL_H
#define MODEL_H

#include <stdint.h>

enum { MODEL_FAST = 3, MODEL_SLOW = 3, MODEL_LAGS = MODEL_FAST + MODEL_SLOW };
#define MODEL_TAU_S {0.2f, 1.0f, 5.0f, 25.0f, 120.0f, 600.0f}
/* The charge that moves the cell from its discharge branch to its charge branch. */
#define MODEL_HYSTERESIS_SOC 0.08f
/* A `log` entry n stands for exp(n * MODEL_LOG_UNIT). */
#define MODEL_LOG_UNIT 0.001f

/* R0 and each lag's resistance in V per C; then, in V, the hysteresis, the spread of the fit's
 * errors, and what its logs left unknown. */
enum { POINT_R0, POINT_LAG, POINT_HYSTERESIS = POINT_LAG + MODEL_LAGS, POINT_RESIDUAL,
       POINT_UNCERTAINTY, POINT_COLUMNS };
typedef struct {
    float ocv_v;
    int16_t log[POINT_COLUMNS];
} model_point;

/* The two bends in V; then each slow lag's diffusion in SOC per C. */
enum { LAYER_FAST_BEND, LAYER_SLOW_BEND, LAYER_DIFFUSION,
       LAYER_COLUMNS = LAYER_DIFFUSION + MODEL_SLOW };
typedef struct {
    int16_t log[LAYER_COLUMNS];
} model_layer;

extern const float model_capacity_ah;
extern const int model_temperature_count, model_soc_count;
extern const float model_temperature_c[], model_soc[];
extern const model_layer model_layers[]; /* [temperature] */
extern const model_point model_points[]; /* [temperature * model_soc_count + soc] */

/* The voltage is rest_v + fast_v + slow_v. */
typedef struct {
    float rest_v, fast_v, slow_v, residual_v, uncertainty_v;
} model_response;

/* `currents_c` holds the current, then its lags. `branch` runs from 0 (discharge) to 1. */
void model_respond(float soc, float temperature_c, float branch,
                   const float currents_c[1 + MODEL_LAGS], model_response *response);

#endif
