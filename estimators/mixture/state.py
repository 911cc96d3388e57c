"""What `default` remembers."""

import numpy as np

from estimators.columns import LAGS
from estimators.parts import layout

BLOCK_S = 10.0

# A hypothesis's states. GAIN is the model's capacity over the cell's. FAST and SLOW are relative
# errors of the resistances; BIAS and RIPPLE are voltage errors, in standard deviations. HISTORY
# is the current that flowed before the log began. A worn cell also has SHAPE, the SOC by which
# the middle of its OCV curve has moved, and TILT, the resistance that it has gained towards empty.
STATES = 10
SOC, GAIN, OFFSET, FAST, SLOW, BIAS, RIPPLE, HISTORY, SHAPE, TILT = range(STATES)

# A hypothesis is a matrix: its covariance, then its mean, then a row of notes. CHARGED is 1 if it
# holds that the log began during a charge, and WORN if it allows for wear. HEADROOM is the
# log-weight that a worn one may still gain from a grown resistance.
MEAN, NOTES = STATES, STATES + 1
LOG_WEIGHT, KIND, START_SOC, CHARGED, WORN, LEAST_GAIN, HEADROOM = range(7)

KINDS, SEEDS = 6, 21
ROOM = KINDS * (2 * SEEDS + 1)

# Sums over the samples since the last update. Charge is in capacities.
BLOCK = layout(
    "samples duration_s charge throughput unseen charge_sum voltage_v", currents_c=(1 + LAGS,)
)
# The mixture as of the last update; `soc` is counted on at every sample.
BELIEF = layout("soc soc_variance gain gain_variance offset_c fast")
# The watch for charge that moved unseen: see `jumps.py`.
WATCH = layout("usual_v2 load_v strikes suspected_soc")
# The heat lost since full: see `energy.py`.
ENERGY = layout("stored_v energy_v heat_v deepest deepest_heat_v")

STATE = layout(
    "live rated_ah start_ah soc0_std slow_std temperature_c voltage_v started age_s idle_s misfit"
    " discharged_s was_empty first_charge charging_v recovery_v",
    # The hysteresis branch, for a log that began in a discharge and in a charge.
    branch=(2,),
    currents_c=(1 + LAGS,),
    block=BLOCK,
    belief=BELIEF,
    watch=WATCH,
    energy=ENERGY,
    work=(5, max(STATES, 1 + LAGS)),
    # Last, with the live ones first, so that a saved state can leave the others out.
    bank=(ROOM, NOTES + 1, STATES),
)
# The same, seen as a vector of floats.
LIVE = 0
HYPOTHESIS_SIZE = (NOTES + 1) * STATES
HEAD_SIZE = (STATE.itemsize - STATE["bank"].itemsize) // np.dtype(np.float64).itemsize
