/* The voltage of the model in model.h. */
#include <math.h>

#include "model.h"

/* The segment that holds `value`, and how far along it that lies: outside 0 to 1 past the ends. */
static int locate(const float *knots, int count, float value, float *along)
{
    int low = 0, high = count - 1;
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        if (knots[middle] <= value)
            low = middle;
        else
            high = middle;
    }
    *along = (value - knots[low]) / (knots[high] - knots[low]);
    return low;
}

static float within(float along) { return along < 0.0f ? 0.0f : along > 1.0f ? 1.0f : along; }

static float mix(float from, float to, float along) { return from + along * (to - from); }

static float read_layer(const model_layer *cold, float warm, int column)
{
    return expf(MODEL_LOG_UNIT * mix(cold[0].log[column], cold[1].log[column], warm));
}

static float read_point(const model_point *cold, float warm, float along, int column)
{
    const model_point *hot = cold + model_soc_count;
    return expf(MODEL_LOG_UNIT * mix(mix(cold[0].log[column], cold[1].log[column], along),
                                     mix(hot[0].log[column], hot[1].log[column], along), warm));
}

static float bent(float linear_v, float bend_v) { return bend_v * asinhf(linear_v / bend_v); }

void model_respond(float soc, float temperature_c, float branch,
                   const float currents_c[1 + MODEL_LAGS], model_response *response)
{
    float warm, beyond, drive_v[2] = {0.0f, 0.0f};
    const int colder = locate(model_temperature_c, model_temperature_count, temperature_c, &warm);
    const model_layer *layer = &model_layers[colder];
    warm = within(warm);
    for (int k = 0; k < MODEL_SLOW; k++)
        soc += read_layer(layer, warm, LAYER_DIFFUSION + k) * currents_c[1 + MODEL_FAST + k];

    const int row = locate(model_soc, model_soc_count, soc, &beyond);
    const model_point *cold = &model_points[colder * model_soc_count + row];
    const model_point *hot = cold + model_soc_count;
    const float along = within(beyond);
    for (int k = 0; k < MODEL_LAGS; k++)
        drive_v[k >= MODEL_FAST] += read_point(cold, warm, along, POINT_LAG + k) * currents_c[1 + k];

    /* The OCV goes on straight past its ends, so that a filter that strays is pulled back. */
    response->rest_v = mix(mix(cold[0].ocv_v, cold[1].ocv_v, beyond),
                           mix(hot[0].ocv_v, hot[1].ocv_v, beyond), warm)
                       + read_point(cold, warm, along, POINT_HYSTERESIS) * branch;
    response->fast_v = read_point(cold, warm, along, POINT_R0) * currents_c[0]
                       + bent(drive_v[0], read_layer(layer, warm, LAYER_FAST_BEND));
    response->slow_v = bent(drive_v[1], read_layer(layer, warm, LAYER_SLOW_BEND));
    response->residual_v = read_point(cold, warm, along, POINT_RESIDUAL);
    response->uncertainty_v = read_point(cold, warm, along, POINT_UNCERTAINTY);
}
