"""How long each run of a plan will take, as the SOC and the temperature go from run to run."""

from collections.abc import Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from estimators.generic import ocv_within, slowing, typical_ocv
from profiles.duration import Forecast, TypicalCell, forecast
from rig.config.campaign import Campaign
from rig.config.cell import Cell
from rig.plan.planned_run import PlannedRun
from rig.safety.thermal import ROOM_C

_RESISTANCE_OHM_AH = 0.15
"""Of a typical cell under a lasting load at 25 °C, scaled by its capacity."""
_DIFFUSION_S = 400.0
_USUAL_WINDOW_V = 1.7
_CHAMBER_S_PER_K = 30.0
_SOCS = np.linspace(0, 1, 201)


class RunTimes(NamedTuple):
    """The expected times of one run."""

    preparation_s: float
    profile_s: float


class Timer:
    """Times one run after another. The first starts at the campaign's `simulation.soc`."""

    def __init__(self, campaign: Campaign) -> None:
        self._cell, self._rest_s = campaign.cell, campaign.file.preparation.rest_s
        self._chamber = any(campaign.bench.channels[name].chamber for name in campaign.serials)
        self._soc, self._air_c = campaign.file.simulation.soc, ROOM_C
        self._sensed = all(campaign.bench.sensor(name, "temperature") for name in campaign.serials)
        self._now_s = self._settled_at_s = 0.0
        self._forecast = cache(self._work_out)
        self.seconds_by_period: list[Mapping[float | None, float]] = []
        """For each run so far, as in its profile's `Forecast`."""

    def add(self, test: PlannedRun) -> RunTimes:
        began_s = self._now_s
        if test.table.prepare:
            # A cell's own sensor says when it is warm enough: after about half a soak, if it moved.
            charge_c = self._cell.charge.temperature_c
            share = 0.5 * (charge_c != self._air_c) if self._sensed else 1.0
            self._soak(charge_c, share * test.soak_s)
            self._now_s += self._forecast(test, True, self._soc, self._air_c).duration_s
            self._now_s, self._soc = self._now_s + self._rest_s, 1.0
            self._soak(test.temperature_c, test.soak_s)
        else:
            self._move_chamber(test.temperature_c)
        preparation_s = self._now_s - began_s
        profile_s, soc, self._air_c, by_period = self._forecast(test, False, self._soc, self._air_c)
        self.seconds_by_period.append(by_period)
        self._now_s, self._soc = self._now_s + profile_s, round(soc, 4)
        return RunTimes(preparation_s, profile_s)

    def _move_chamber(self, target_c: float | None) -> None:
        if self._chamber and target_c is not None and target_c != self._air_c:
            self._settled_at_s = self._now_s + abs(target_c - self._air_c) * _CHAMBER_S_PER_K
            self._air_c = target_c

    def _soak(self, target_c: float | None, soak_s: float) -> None:
        """Time that the chamber has already spent at the temperature counts."""
        self._move_chamber(target_c)
        if self._chamber:
            self._now_s = max(self._now_s, self._settled_at_s + soak_s)

    def _work_out(self, test: PlannedRun, charge: bool, soc: float, air_c: float) -> Forecast:
        profile = test.preparation_charge if charge else test.rated_profile
        return forecast(profile, self._cell.spec(), soc, _typical(self._cell, air_c))


def _typical(cell: Cell, temperature_c: float) -> TypicalCell:
    colder = float(slowing(np.array(temperature_c), ROOM_C))
    count, ohm = cell.cells_in_series, _RESISTANCE_OHM_AH / cell.capacity_ah * colder
    if voltages_v := cell.own_voltages_v:
        ocv_v = ocv_within(cell.chemistry, _SOCS, *voltages_v)
        ohm *= min(1.0, (voltages_v[2] - voltages_v[0]) / _USUAL_WINDOW_V)
    else:
        ocv_v = typical_ocv(cell.chemistry, _SOCS)
    curve = _SOCS.tolist(), (count * ocv_v).tolist()
    return TypicalCell(*curve, count * ohm, temperature_c, _CHAMBER_S_PER_K, _DIFFUSION_S * colder)
