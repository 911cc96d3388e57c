/* cellrig.h as an FMI 2 co-simulation. The standard's types are written as the plain C types that
 * they stand for, so no header of it is needed. A process can hold one instance at a time. */
#include <stdlib.h>
#include <string.h>

#include "cellrig.h"
#include "model.h"

enum { OK = 0, DISCARD = 2, FAILED = 3, CO_SIMULATION = 1 };
/* The value references of modelDescription.xml. */
enum { SOC0, CAPACITY_AH, CURRENT_A, VOLTAGE_V, TEMPERATURE_C, SOC, SOC_STD, CAPACITY_AH_OUT,
       VOLTAGE_V_OUT, VARIABLES };

static double values[VARIABLES];
static int in_use, running;

static size_t state_size(void) { return sizeof values + cellrig_save(NULL, 0); }

static void step(double dt_s)
{
    values[SOC] = cellrig_step(dt_s, values[CURRENT_A], values[VOLTAGE_V], values[TEMPERATURE_C]);
    values[SOC_STD] = cellrig_get_soc_std();
    values[CAPACITY_AH_OUT] = cellrig_get_capacity_ah();
    values[VOLTAGE_V_OUT] = cellrig_get_voltage_v();
}

/* The inputs' first values are the first sample. */
static int initialise(void)
{
    const double given_ah = values[CAPACITY_AH];
    if (cellrig_init(values[SOC0], given_ah != 0.0 ? given_ah : (double)model_capacity_ah))
        return FAILED;
    step(0.0);
    return OK;
}

CELLRIG_API const char *fmi2GetTypesPlatform(void) { return "default"; }
CELLRIG_API const char *fmi2GetVersion(void) { return "2.0"; }

CELLRIG_API int fmi2Reset(void *c)
{
    memset(values, 0, sizeof values);
    values[SOC0] = 0.5;
    values[TEMPERATURE_C] = 25.0;
    running = 0;
    return OK;
}

CELLRIG_API void *fmi2Instantiate(const char *name, int kind, const char *guid,
                                  const char *resources, const void *callbacks, int visible,
                                  int logging)
{
    if (in_use || kind != CO_SIMULATION)
        return NULL;
    in_use = 1;
    fmi2Reset(values);
    return values;
}

CELLRIG_API void fmi2FreeInstance(void *c) { in_use = in_use && !c; }

CELLRIG_API int fmi2ExitInitializationMode(void *c)
{
    running = 1;
    return initialise();
}

CELLRIG_API int fmi2DoStep(void *c, double time_s, double dt_s, int no_going_back)
{
    step(dt_s);
    return OK;
}

CELLRIG_API int fmi2GetReal(void *c, const unsigned references[], size_t count, double found[])
{
    if (!running && initialise() != OK)
        return FAILED;
    for (size_t n = 0; n < count; n++) {
        if (references[n] >= VARIABLES)
            return FAILED;
        found[n] = values[references[n]];
    }
    return OK;
}

CELLRIG_API int fmi2SetReal(void *c, const unsigned references[], size_t count,
                            const double given[])
{
    for (size_t n = 0; n < count; n++) {
        if (references[n] >= SOC)
            return FAILED;
        values[references[n]] = given[n];
    }
    return OK;
}

/* A state is `values`, then what cellrig_save gives. */
CELLRIG_API int fmi2GetFMUstate(void *c, void **state)
{
    if (!*state && !(*state = malloc(state_size())))
        return FAILED;
    memcpy(*state, values, sizeof values);
    cellrig_save((char *)*state + sizeof values, state_size() - sizeof values);
    return OK;
}

CELLRIG_API int fmi2SetFMUstate(void *c, void *state)
{
    const char *saved = (const char *)state + sizeof values;
    memcpy(values, state, sizeof values);
    return cellrig_restore(saved, state_size() - sizeof values) ? FAILED : OK;
}

CELLRIG_API int fmi2FreeFMUstate(void *c, void **state)
{
    free(*state);
    *state = NULL;
    return OK;
}

CELLRIG_API int fmi2SerializedFMUstateSize(void *c, void *state, size_t *size)
{
    *size = state_size();
    return OK;
}

CELLRIG_API int fmi2SerializeFMUstate(void *c, void *state, char bytes[], size_t size)
{
    if (size < state_size())
        return FAILED;
    memcpy(bytes, state, state_size());
    return OK;
}

CELLRIG_API int fmi2DeSerializeFMUstate(void *c, const char bytes[], size_t size, void **state)
{
    if (size != state_size() || (!*state && !(*state = malloc(size))))
        return FAILED;
    memcpy(*state, bytes, size);
    return OK;
}

/* The standard requires the rest, which have nothing to do here. */
#define ANSWER(status, name, ...) CELLRIG_API int name(__VA_ARGS__) { return status; }
#define NO_VARIABLES(name) \
    ANSWER(count ? FAILED : OK, name, void *c, const unsigned *references, size_t count, void *data)

ANSWER(OK, fmi2SetDebugLogging, void *c, int on, size_t count, const char *const categories[])
ANSWER(OK, fmi2SetupExperiment, void *c, int has_tolerance, double tolerance, double start_s,
       int has_stop, double stop_s)
ANSWER(OK, fmi2EnterInitializationMode, void *c)
ANSWER(OK, fmi2Terminate, void *c)
NO_VARIABLES(fmi2GetInteger)
NO_VARIABLES(fmi2GetBoolean)
NO_VARIABLES(fmi2GetString)
NO_VARIABLES(fmi2SetInteger)
NO_VARIABLES(fmi2SetBoolean)
NO_VARIABLES(fmi2SetString)
ANSWER(FAILED, fmi2GetDirectionalDerivative, void *c, const unsigned *unknown, size_t unknowns,
       const unsigned *known, size_t knowns, const double *change, double *result)
ANSWER(FAILED, fmi2SetRealInputDerivatives, void *c, const unsigned *references, size_t count,
       const int *orders, const double *given)
ANSWER(FAILED, fmi2GetRealOutputDerivatives, void *c, const unsigned *references, size_t count,
       const int *orders, double *found)
ANSWER(FAILED, fmi2CancelStep, void *c)
ANSWER(DISCARD, fmi2GetStatus, void *c, int kind, int *value)
ANSWER(DISCARD, fmi2GetRealStatus, void *c, int kind, double *value)
ANSWER(DISCARD, fmi2GetIntegerStatus, void *c, int kind, int *value)
ANSWER(DISCARD, fmi2GetBooleanStatus, void *c, int kind, int *value)
ANSWER(DISCARD, fmi2GetStringStatus, void *c, int kind, const char **value)
