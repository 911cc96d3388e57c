/* The filter behind cellrig.h. The library, the FMU and the serial loop call only this file, so
 * to test your own estimator, call it from here. Return NAN for an output that it lacks. */
#include "cellrig.h"

#include <math.h>
#include <string.h>

#include "ekf.h"

static ekf filter;

int cellrig_init(double soc0, double capacity_ah)
{
    return ekf_init(&filter, (float)soc0, (float)capacity_ah);
}

double cellrig_step(double dt_s, double current_a, double voltage_v, double temperature_c)
{
    return (double)ekf_step(&filter, (float)dt_s, (float)current_a, (float)voltage_v,
                            (float)temperature_c);
}

double cellrig_get_period_s(void) { return 0.0; }
double cellrig_get_soc_std(void) { return (double)ekf_soc_std(&filter); }
double cellrig_get_soe(void) { return (double)NAN; }
double cellrig_get_capacity_ah(void) { return (double)ekf_capacity_ah(&filter); }
double cellrig_get_r0_ohm(void) { return (double)NAN; }
double cellrig_get_voltage_v(void) { return (double)filter.predicted_v; }

size_t cellrig_save(void *buffer, size_t size)
{
    if (size >= sizeof filter)
        memcpy(buffer, &filter, sizeof filter);
    return sizeof filter;
}

int cellrig_restore(const void *buffer, size_t size)
{
    if (size != sizeof filter)
        return 1;
    memcpy(&filter, buffer, size);
    return 0;
}
