"""The named scenarios of `rig compare`."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from estimators.errors import unknown
from rig.errors import InputError
from rig.estimation.recording import Recording
from rig.estimation.reference import Reference
from rig.estimation.scenario import Scenario
from rig.estimation.scores import AS_RUN


class Case(NamedTuple):
    """A scenario, and what can only be done to a log in replay."""

    name: str
    scenario: Scenario | None
    """None for a run's own."""
    join_at_soc: float | None = None
    health: float = 1.0
    """The same voltages from less current are a cell with less capacity and more resistance."""

    def describe(self, scenario: Scenario) -> str:
        joined = f"joined at {100 * self.join_at_soc:g} % SOC; " if self.join_at_soc else ""
        aged = f"cell aged to {100 * self.health:g} %; " if self.health != 1 else ""
        return joined + aged + scenario.describe()

    def sensed_as(self, scenario: Scenario) -> Scenario:
        return scenario.model_copy(update={"current_gain": scenario.current_gain * self.health})

    def apply(self, recording: Recording, reference: Reference) -> tuple[Recording, Reference]:
        """The recording from where the estimator joins it, and the truth of the aged cell."""
        first, reference = recording.first, reference.aged(self.health)
        soc = reference.soc[first:]
        if self.join_at_soc is None:
            skipped = np.isfinite(soc).argmax() if self.scenario else 0
        elif (soc <= self.join_at_soc).any():
            skipped = (soc <= self.join_at_soc).argmax()
        else:
            caveat = (
                f"its truth never falls to {100 * self.join_at_soc:g} %, where {self.name} joins"
            )
            skipped, reference = len(soc), replace(reference, caveat=caveat)
        return replace(recording, first=first + int(skipped)), reference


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
            cases += CASES.values()
        elif wanted in CASES or wanted == AS_RUN:
            cases.append(CASES.get(wanted, OWN))
        else:
            raise InputError(str(unknown("scenario", wanted, [*CASES, AS_RUN, EVERY])))
    return list(dict.fromkeys(cases))
