"""The one tuning of `default`. Nothing in it has a cell's size: currents are in C.

A cycle is one capacity of charge in either direction. A drift is a standard deviation after one.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    # Three kinds of hypothesis: all is as stated; the capacity is not; nor is the current's zero.
    stated_capacity_std: float = 0.006
    stated_offset_std_c: float = 0.001
    faded_odds: float = 1.7
    offset_odds: float = 0.7
    offset_capacity_share: float = 0.8

    # Where a log starts: often at full, and if under load, then likely after more of the same.
    full_odds: float = 3.0
    history_c: float = 0.5
    history_std_c: float = 0.45
    rested_history_std_c: float = 0.15

    # How the states wander.
    soc_drift: float = 0.001
    capacity_drift: float = 0.005
    offset_drift_c_per_root_s: float = 2.5e-6
    fast_std: float = 0.12
    fast_drift: float = 0.08
    slow_std: float = 0.2
    slow_cycles: float = 0.4

    # The model's error that lasts. One full charge differs from the next by `bias_soc`.
    bias_v: float = 0.002
    bias_soc: float = 0.0015
    bias_cycles: float = 4.0
    bias_s: float = 50_000.0

    # A model this uncertain is largely guesswork: its error lasts, and its resistances are open.
    guesswork_v: float = 0.03
    guessed_resistance_std: float = 0.8

    # The error that comes and goes.
    ripple_v: float = 0.0006
    ripple_of_uncertainty: float = 0.5
    ripple_of_overpotential: float = 0.02
    ripple_cycles: float = 0.0125
    ripple_s: float = 1000.0

    # And the error of one block's mean voltage.
    noise_v: float = 0.016
    noise_of_residual: float = 1.2
    noise_of_overpotential: float = 0.025
    outlier: float = 2.5
    misfit_gain: float = 1.8
    misfit_s: float = 200.0

    # Errors are more alike than any filter assumes, so evidence counts for this share.
    evidence: float = 0.2


TUNING = Tuning()
