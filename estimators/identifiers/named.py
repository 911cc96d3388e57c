"""The identifiers by name, and running one on its own over a log."""

from math import exp, isfinite, nan
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimators.errors import EstimatorError, unknown
from estimators.identifiers.online import IDENTIFIER, LIMITS, elements, feed, set_up, start
from estimators.jit import jit
from estimators.lookup import ocv_of_soc
from estimators.model import CellModel
from estimators.parts import record
from estimators.settings import Settings, checked_settings
from estimators.trace import Array, Trace

RLS: Settings = {
    "block_s": 1.0,
    "forgetting": 1.0,
    "bias_compensation": False,
    "inner_updates": 0,
    "polarisation_limit": 2.0,
}
FFRLS: Settings = {**RLS, "forgetting": 0.998}
FBC: Settings = {**FFRLS, "bias_compensation": True}
INNER_LOOP: Settings = {**FFRLS, "inner_updates": 2}
# Differences amplify noise and hide slow dynamics, so their blocks are longer.
VARIABLE_FORGETTING: Settings = {
    **RLS,
    "block_s": 10.0,
    "incremental": True,
    "forgetting": 0.95,
    "forgetting_error_v": 0.005,
}

# With the SOC known nothing feeds back, so the polarisation hardly needs a limit.
_ALONE: Settings = {"rc_pairs": 1, "polarisation_limit": 30.0}
_DEFAULTS: dict[str, Settings] = {
    "rls": {**RLS, **_ALONE},
    "bcrls": {**RLS, "bias_compensation": True, **_ALONE},
    "ffrls": {**FFRLS, **_ALONE},
    "fbc": {**FBC, **_ALONE},
    "inner-loop": {**INNER_LOOP, **_ALONE, "rc_pairs": 2},
    "variable-forgetting": {**VARIABLE_FORGETTING, **_ALONE},
}
IDENTIFIER_NAMES = tuple(_DEFAULTS)


class Identification(NamedTuple):
    """One value a sample; NaN where the sample or its SOC is not known.

    `voltage_v` is the response to the current of the circuit as identified before each sample, on
    top of the model's OCV. The measured voltage reaches it only through the parameters.
    """

    voltage_v: Array
    r0_ohm: Array
    r1_ohm: Array
    tau1_s: Array
    r2_ohm: Array
    tau2_s: Array


def identify(
    name: str, model: CellModel, trace: Trace, soc: Array, **settings: Any
) -> Identification:
    """Run one of `IDENTIFIER_NAMES` over a log whose SOC is known, from the model's circuit."""
    if name not in _DEFAULTS:
        raise unknown("identifier", name, IDENTIFIER_NAMES)
    if np.shape(soc) != trace.time_s.shape:
        raise EstimatorError(f"identifier {name}: soc needs one value a sample")
    try:
        chosen = checked_settings(_DEFAULTS[name], LIMITS, settings)
    except EstimatorError as error:
        raise EstimatorError(f"identifier {name}: {error}") from None
    rc_pairs = int(chosen["rc_pairs"])
    memory = np.zeros(1, IDENTIFIER)
    set_up(record(memory), chosen, model.capacity_ah)
    samples = np.array([trace.dt_s, trace.current_a, trace.voltage_v, trace.temperature_c, soc])
    found = np.full((len(Identification._fields), len(soc)), nan)
    _run(memory, model.table(rc_pairs), samples, found)
    if rc_pairs == 1:
        found[4:] = nan
    return Identification(*found)


@jit
def _run(memory: NDArray[Any], table: Array, samples: Array, found: Array) -> None:
    c, u1, u2 = memory[0], 0.0, 0.0
    for n in range(samples.shape[1]):
        dt_s, current_a, voltage_v = max(samples[0, n], 0.0), samples[1, n], samples[2, n]
        celsius, soc = samples[3, n], samples[4, n]
        if not isfinite(dt_s + current_a + voltage_v + soc):
            continue
        if not c.unit_ohm:
            start(c, table, soc, celsius)
        u1 += (c.r1_ohm * current_a - u1) * (1 - exp(-dt_s / c.tau1_s))
        u2 += (c.r2_ohm * current_a - u2) * (1 - exp(-dt_s / c.tau2_s))
        found[0, n] = ocv_of_soc(table, soc)[0] + c.r0_ohm * current_a + u1 + u2
        feed(c, table, soc, dt_s, current_a, voltage_v, celsius)
        found[1, n], found[2, n], found[3, n], found[4, n], found[5, n] = elements(c)
