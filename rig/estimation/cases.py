"""The named scenarios of `rig compare`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators import Trace
from estimators.anchor import charges
from estimators.errors import unknown
from rig.errors import InputError
from rig.estimation.recording import Recording
from rig.estimation.reference import Reference
from rig.estimation.scenario import Scenario
from rig.estimation.scores import AS_RUN

_LEAST_CHARGE, _JOINED_SHARE = 0.1, 0.3


class Case(NamedTuple):
    """A scenario, and what can only be done to a log in replay."""

    name: str
    scenario: Scenario | None
    """None for a run's own."""
    join_at_soc: float | None = None
    health: float = 1.0
    """The same voltages from less current are a cell with less capacity and more resistance."""
    joins_a_charge: bool = False
    unseen: tuple[float, float] | None = None
    """The samples between these two SOCs are cut out, and the time is closed up."""
    restarts: bool = False
    optional: bool = False
    """It was not asked for by name, so a log that lacks what it needs goes without."""

    def describe(self, scenario: Scenario) -> str:
        words = [
            self.join_at_soc and f"joined at {100 * self.join_at_soc:g} % SOC",
            self.health != 1 and f"cell aged to {100 * self.health:g} %",
            self.joins_a_charge and "joined during a charge",
            self.unseen and "from {:.0%} to {:.0%} SOC left unseen".format(*self.unseen),
            self.restarts and "restarted halfway, with only its last SOC",
            scenario.describe(),
        ]
        return "; ".join(word for word in words if word)

    def sensed_as(self, scenario: Scenario) -> Scenario:
        return scenario.model_copy(update={"current_gain": scenario.current_gain * self.health})

    def apply(self, recording: Recording, reference: Reference) -> tuple[Recording, Reference]:
        """The recording as the estimator meets it, and the truth of that cell."""
        reference = reference.aged(self.health)
        if self.joins_a_charge:
            return self._join_a_charge(recording, reference)
        soc = reference.soc[recording.first :]
        lowest = self.unseen[1] if self.unseen else self.join_at_soc
        if lowest is not None and not (soc <= lowest).any():
            verb = "resumes" if self.unseen else "joins"
            why = f"its truth never falls to {100 * lowest:g} %, where {self.name} {verb}"
            return _impossible(recording, reference, why)
        known = soc <= self.join_at_soc if self.join_at_soc else np.isfinite(soc)
        first = recording.first + (int(known.argmax()) if self.scenario else 0)
        recording = replace(recording, first=first)
        if self.restarts:
            recording = replace(recording, restart=(first + len(recording.seq)) // 2)
        return _cut(recording, reference, *self.unseen) if self.unseen else (recording, reference)

    def _join_a_charge(
        self, recording: Recording, reference: Reference
    ) -> tuple[Recording, Reference]:
        capacity_ah = recording.setup.get("rated_capacity_ah", reference.capacity_ah)
        if reference.counted_back is not None:
            reference = replace(reference, soc=reference.counted_back)
        for first, last in zip(*charges(recording.trace, capacity_ah), strict=True):
            soc = reference.soc[first : last + 1]
            if first >= recording.first and soc[-1] - soc[0] >= _LEAST_CHARGE:
                joined = soc >= soc[0] + _JOINED_SHARE * (soc[-1] - soc[0])
                return replace(recording, first=int(first + joined.argmax())), reference
        why = f"it has no charge of {100 * _LEAST_CHARGE:g} points or more for {self.name} to join"
        return _impossible(recording, reference, why)


def _impossible(
    recording: Recording, reference: Reference, why: str
) -> tuple[Recording, Reference]:
    return replace(recording, first=len(recording.seq)), replace(reference, caveat=why)


def _cut(
    recording: Recording, reference: Reference, high: float, low: float
) -> tuple[Recording, Reference]:
    trace, rows = recording.trace, np.arange(len(recording.seq))
    above = (rows >= recording.first) & (reference.soc > high)
    after = np.maximum.accumulate(above) & (reference.soc <= low)
    if not after.any():
        why = f"its truth never falls from {100 * high:g} to {100 * low:g} %"
        return _impossible(recording, reference, why)
    resumed = after.argmax()
    left = np.flatnonzero(above[:resumed])[-1]
    rows = rows[(rows <= left) | (rows >= resumed)]
    time_s = trace.time_s[rows] - (trace.time_s[resumed - 1] - trace.time_s[left]) * (rows > left)
    readings = (trace.current_a[rows], trace.voltage_v[rows], trace.temperature_c[rows])
    cut = replace(
        recording, trace=Trace(time_s, *readings, name=trace.name), seq=recording.seq[rows]
    )
    return cut, reference.only(rows, time_s)


_OFFSET_C = 1 / 70  # 1 A on a 70 Ah cell, as Zhu et al. (2023) test
_NOISE = {"current_noise_c": 0.01, "voltage_noise_v": 0.002}
_HEALTH = 0.925

CASES = {
    case.name: case
    for case in (
        Case("wrong-start", Scenario.exact()),
        Case("mid-start", Scenario.exact(soc0=0.4), join_at_soc=0.7),
        Case("offset+", Scenario.exact(current_offset_c=_OFFSET_C)),
        Case("offset-", Scenario.exact(current_offset_c=-_OFFSET_C)),
        Case("gain", Scenario.exact(current_gain=1.02)),
        Case("noise", Scenario.exact(**_NOISE)),
        Case("aged", Scenario.exact(), health=_HEALTH),
        Case("all", Scenario.exact(soc0=0.4, current_offset_c=_OFFSET_C, **_NOISE), 0.7, _HEALTH),
        Case("charge-start", Scenario.exact(), joins_a_charge=True),
        Case("unseen", Scenario.exact(), unseen=(0.7, 0.6)),
        Case("restart", Scenario.exact(), restarts=True),
        Case("big-offset", Scenario.exact(current_offset_c=1 / 15)),
    )
}
OWN = Case(AS_RUN, None)
EVERY = "every"


def choose_cases(scenarios: Iterable[str | Scenario]) -> list[Case]:
    cases: list[Case] = []
    for wanted in scenarios:
        if isinstance(wanted, Scenario):
            cases.append(Case("custom", wanted))
        elif wanted == EVERY:
            cases += (
                c._replace(optional=c.joins_a_charge or bool(c.unseen)) for c in CASES.values()
            )
        elif wanted in CASES or wanted == AS_RUN:
            cases.append(CASES.get(wanted, OWN))
        else:
            raise InputError(str(unknown("scenario", wanted, [*CASES, AS_RUN, EVERY])))
    once = dict.fromkeys(case._replace(optional=False) for case in cases)
    return [case._replace(optional=case not in cases) for case in once]
