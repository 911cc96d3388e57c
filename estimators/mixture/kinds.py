"""The kinds of hypothesis that `default` starts with: what may be wrong with what it was told."""

from math import hypot, log
from typing import NamedTuple

import numpy as np

from estimators.estimate import Health
from estimators.mixture import state as at
from estimators.mixture.bank import SEED_STD
from estimators.mixture.hypothesis import guessed_share
from estimators.mixture.tuning import TUNING
from estimators.model import CellModel
from estimators.parts import Record
from estimators.settings import Settings

_MOST_LARGER = 2.0


class Kind(NamedTuple):
    """The capacity's deviation is a share of it. Only a `larger` cell may pass its new capacity."""

    odds: float
    capacity_std: float
    offset_std_c: float
    worn: bool = False
    larger: bool = False


def start_kinds(
    s: Record, model: CellModel, settings: Settings, soc0: float, health: Health
) -> None:
    """Fill the bank with one hypothesis of each kind."""
    guessed = guessed_share(float(np.median(model.uncertainty_v, axis=1).min())) ** 2
    guessed_std = TUNING.guessed_resistance_std * guessed
    fast_std, s.slow_std = (hypot(std, guessed_std) for std in (TUNING.fast_std, TUNING.slow_std))
    gain = model.capacity_ah / health.get("capacity_ah", s.start_ah)
    least_gain = min(1.0, gain, model.capacity_ah / s.start_ah) / TUNING.largest_soh
    worn_odds = _worn_odds(gain, guessed)
    s.live = at.KINDS
    for number, kind in enumerate(_kinds(settings, gain, health, guessed, worn_odds)):
        std, h = np.ones(at.STATES), s.bank[number]
        std[[at.SOC, at.GAIN]] = min(SEED_STD, s.soc0_std), gain * kind.capacity_std
        std[[at.OFFSET, at.FAST, at.SLOW]] = kind.offset_std_c, fast_std, s.slow_std
        std[[at.SHAPE, at.TILT]] = kind.worn * TUNING.shape_std, kind.worn * TUNING.tilt_std
        if kind.worn:
            # Wear itself explains most of its resistance.
            std[[at.FAST, at.SLOW]] *= TUNING.worn_resistance_share
            h[at.NOTES, at.HEADROOM] = log(TUNING.most_worn_odds / worn_odds)
        h[: at.STATES] = np.diag(std**2)
        h[at.MEAN, [at.SOC, at.GAIN]] = soc0, gain
        h[at.NOTES, [at.LOG_WEIGHT, at.KIND, at.WORN]] = log(kind.odds), number, kind.worn
        h[at.NOTES, at.LEAST_GAIN] = least_gain / _MOST_LARGER**kind.larger


def _worn_odds(gain: float, guessed: float) -> float:
    """A guessed model cannot show that the resistance has grown, and its OCV may be off as well."""
    odds = TUNING.worn_odds + TUNING.worn_odds_of_guess * guessed**2
    return min(odds + TUNING.worn_odds_of_wear * max(1 - 1 / gain, 0.0), TUNING.most_worn_odds)


def _kinds(
    settings: Settings, gain: float, health: Health, guessed: float, worn_odds: float
) -> list[Kind]:
    capacity_std, offset_std_c = settings["capacity_std"], settings["offset_std_c"]
    small_c = min(TUNING.stated_offset_std_c, offset_std_c)
    stated_std = min(TUNING.stated_capacity_std, capacity_std)
    if "capacity_ah" in health:
        # The cell may have been cycled since, with no estimator watching.
        known_std = health.get("capacity_std_ah", 0.0) / health["capacity_ah"]
        capacity_std = min(capacity_std, hypot(known_std, TUNING.carried_std))
        stated_std, faded_std = min(hypot(known_std, stated_std), capacity_std), capacity_std
    else:
        # A start far from the model's own capacity is itself a reason for doubt.
        faded_std = capacity_std * min(1 + 5 * abs(log(gain)), 3)
    worn_std = faded_std * TUNING.worn_capacity_share
    return [
        Kind(1.0, stated_std, small_c),
        Kind(TUNING.faded_odds, faded_std, small_c),
        Kind(TUNING.offset_odds, capacity_std * TUNING.offset_capacity_share, offset_std_c),
        Kind(worn_odds, worn_std, small_c, worn=True),
        Kind(worn_odds * TUNING.worn_offset_share, worn_std, offset_std_c, worn=True),
        Kind(TUNING.larger_odds ** (1 - guessed), faded_std, small_c, larger=True),
    ]
