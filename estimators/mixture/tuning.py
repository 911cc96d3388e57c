"""The one tuning of `default`. Nothing in it has a cell's size: currents are in C.

A cycle is one capacity of charge in either direction. A drift is a standard deviation after one.
Wear is the share of the model's capacity that is lost.
"""

from typing import NamedTuple


class Tuning(NamedTuple):
    """The constants that the kernel is compiled with."""

    # The kinds of hypothesis: all is as stated; the capacity has faded and nothing else; the
    # current's zero is off; the cell is worn, without and with an offset; it is larger than new.
    stated_capacity_std: float = 0.006
    stated_offset_std_c: float = 0.001
    faded_odds: float = 1.7
    offset_odds: float = 0.7
    offset_capacity_share: float = 0.8
    worn_offset_share: float = 0.2
    worn_capacity_share: float = 1.6
    larger_odds: float = 0.02
    held_evidence: float = 2.0
    largest_soh: float = 1.04
    # A kind is never ruled out for good: a cell ages, and a sensor drifts.
    least_log_weight: float = -15.0
    # What the capacity may have lost between two runs.
    carried_std: float = 0.03

    # The odds of wear. They start low, so that a new cell's offset or model error does not pass
    # for it, but higher on a guessed model and on a cell that is known to have lost capacity.
    worn_odds: float = 0.07
    worn_odds_of_guess: float = 300.0
    worn_odds_of_wear: float = 50.0
    # Their logarithm rises at this rate per cycle and per resistance gained beyond the usual error.
    growth_evidence: float = 810.0
    usual_growth: float = 0.055
    most_worn_odds: float = 57.0
    # In the cold, a few kelvin between the core and the sensor would pass for such a gain.
    growth_above_c: float = 20.0

    # Where a log starts: often at full, and if under load, then likely after more of the same.
    full_odds: float = 3.0
    history_c: float = 0.5
    history_std_c: float = 0.45
    rested_history_std_c: float = 0.15
    charge_log_odds: float = -1.0
    charge_history_std: float = 0.3
    first_charge_drift: float = 0.1

    # How the states wander.
    soc_drift: float = 0.001
    capacity_drift: float = 0.005
    offset_drift_c_per_root_s: float = 2.5e-6
    fast_std: float = 0.12
    fast_drift: float = 0.08
    slow_std: float = 0.2
    slow_cycles: float = 0.4

    # What wear does. The OCV moves with the capacity lost, and with the resistance gained, which
    # leaves charge behind at the cut-off. Resistance grows most near empty.
    shape_of_wear: float = 0.35
    shape_of_fast: float = 0.29
    shape_std: float = 0.007
    shape_soc: float = 0.303
    worn_resistance_share: float = 0.45
    tilt_of_wear: float = 2.3
    tilt_std: float = 0.04
    wear_drift: float = 0.02
    recovery_v: float = 1.5
    recovery_soc: float = 0.06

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
    ripple_of_wear: float = 0.2
    ripple_of_charge: float = 0.3
    ripple_cycles: float = 0.0125
    ripple_s: float = 1000.0

    # And the error of one block's mean voltage.
    noise_v: float = 0.016
    noise_of_residual: float = 1.2
    noise_of_overpotential: float = 0.025
    noise_of_charge: float = 1.0
    outlier: float = 2.5
    misfit_gain: float = 1.8
    misfit_s: float = 200.0

    # Errors are more alike than any filter assumes, so evidence counts for this share.
    evidence: float = 0.2

    # The end of a steady discharge: where it is read, and how well.
    cut_off_soc: float = 0.0147
    cut_off_std: float = 0.00323
    cut_off_of_error: float = 0.3

    # The miss in voltage that is usual, and how many times that suggests unseen charge.
    jump_v: float = 0.004
    jump_plateau_v: float = 0.02
    jump_usual_v: float = 0.01
    jump_of_residual: float = 0.7
    jump_of_load: float = 0.1
    jump_load_s: float = 60.0
    jump_stds: float = 3.0
    # It must put the SOC this far off, beside so many deviations, and not in the last knee.
    jump_least_soc: float = 0.025
    jump_reach: float = 2.0
    jump_lowest_soc: float = 0.15
    # After so many such blocks, a hypothesis joins with these odds and this doubt of SOC.
    jump_blocks: float = 2.0
    jump_log_odds: float = 0.0
    jump_soc: float = 0.15

    # Doubt that no state stands for, added to the deviations that are given out.
    soc_floor: float = 0.004
    capacity_floor: float = 0.005
    floor_of_wear: float = 0.1


TUNING = Tuning()
