"""What `default` remembers."""

import numpy as np

from estimators.columns import LAGS
from estimators.parts import layout

BLOCK_S = 10.0

# A hypothesis's states. GAIN is the model's capacity over the cell's. FAST and SLOW are relative
# errors of the resistances; BIAS and RIPPLE are voltage errors, in standard deviations. HISTORY
# is the current that flowed before the log began.
STATES = 8
SOC, GAIN, OFFSET, FAST, SLOW, BIAS, RIPPLE, HISTORY = range(STATES)

# A hypothesis is a matrix: its covariance, then its mean, then a row of notes.
MEAN, NOTES = STATES, STATES + 1
LOG_WEIGHT, KIND, START_SOC = range(3)

KINDS, SEEDS = 3, 21

# Sums over the samples since the last update. Charge is in capacities.
BLOCK = layout(
    "samples duration_s charge throughput unseen charge_sum voltage_v", currents_c=(1 + LAGS,)
)
# The mixture as of the last update; `soc` is counted on at every sample.
BELIEF = layout("soc soc_variance gain offset_c fast")

STATE = layout(
    "live rated_ah start_ah stored_v energy_v soc0_std slow_std"
    " temperature_c voltage_v branch heat_v started age_s idle_s misfit",
    currents_c=(1 + LAGS,),
    block=BLOCK,
    belief=BELIEF,
    work=(5, max(STATES, 1 + LAGS)),
    # Last, with the live ones first, so that a saved state can leave the others out.
    bank=(KINDS * (SEEDS + 1), NOTES + 1, STATES),
)
# The same, seen as a vector of floats.
LIVE = 0
HYPOTHESIS_SIZE = (NOTES + 1) * STATES
HEAD_SIZE = (STATE.itemsize - STATE["bank"].itemsize) // np.dtype(np.float64).itemsize
