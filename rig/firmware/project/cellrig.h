/* What cellrig calls in code under test. Include this header, so that the compiler checks the
 * types. Positive current is charge, and SOC is a fraction from 0 to 1. */
#ifndef CELLRIG_H
#define CELLRIG_H

#include <stddef.h>

#if defined(_WIN32)
#define CELLRIG_API __declspec(dllexport)
#elif defined(__GNUC__)
#define CELLRIG_API __attribute__((visibility("default")))
#else
#define CELLRIG_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* Start from a guess of the SOC and the capacity. Returns 0 for success. */
CELLRIG_API int cellrig_init(double soc0, double capacity_ah);

/* Take one sample and return the SOC. The current flowed during the dt_s that ends at the sample.
 * The first dt_s is 0, unless the period is fixed. An unknown temperature is NaN. */
CELLRIG_API double cellrig_step(double dt_s, double current_a, double voltage_v,
                                double temperature_c);

/* A library may leave out any of the rest. */

/* Take one of the user's settings, before cellrig_init. Returns 0 if it is accepted. */
CELLRIG_API int cellrig_set(const char *name, double value);

/* The period at which cellrig_step must be called, or 0 for once a sample. */
CELLRIG_API double cellrig_get_period_s(void);

/* More outputs, read after each step. NaN means unknown. */
CELLRIG_API double cellrig_get_soc_std(void);
CELLRIG_API double cellrig_get_soe(void);
CELLRIG_API double cellrig_get_capacity_ah(void);
CELLRIG_API double cellrig_get_r0_ohm(void);
CELLRIG_API double cellrig_get_voltage_v(void); /* predicted before seeing the sample's */
CELLRIG_API double cellrig_get_soh_capacity(void);
CELLRIG_API double cellrig_get_soh_resistance(void);
CELLRIG_API double cellrig_get_capacity_std_ah(void);

/* Return the size of the state, and copy it to the buffer if it fits in `size` bytes. */
CELLRIG_API size_t cellrig_save(void *buffer, size_t size);

/* Carry on from a saved state, after cellrig_init. Returns 0 for success. */
CELLRIG_API int cellrig_restore(const void *buffer, size_t size);

#ifdef __cplusplus
}
#endif

#endif
