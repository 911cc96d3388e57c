"""Health carried from one run to the next."""

from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from db.records import Batch
from rig.estimation.bank import Bank
from rig.estimation.recording import Recording
from rig.estimation.replay import choose_conditions, replay
from rig.estimation.scenario import Scenario
from tests.estimators.known_cell import like_the_model, pulses
from tests.rig.estimation.states import saved

SCENARIO = Scenario(soc0=0.9)
WORN = {"capacity_ah": 1.7, "capacity_std_ah": 0.01, "soh_resistance": 0.8}
TELLER = """
class Teller(Counter):
    def step(self, *sample):
        return {"soc": super().step(*sample), "capacity_ah": self.capacity_ah}
"""


@pytest.fixture
def trace(model):
    return like_the_model(model, *pulses(60, 1, 2.0), 0.9, 1.7)[0]


def run(model, trace, name, **options):
    batch = Batch(1, "ch1", 1)
    with closing(Bank({name: {}}, model, SCENARIO, 2.0, False, **options)) as bank:
        samples = zip(trace.time_s, trace.current_a, trace.voltage_v, strict=True)
        for seq, sample in enumerate(samples):
            bank.step(seq, *sample, 25.0)
        bank.finish(batch)
    return bank, np.array(*batch.estimates.values())


@pytest.mark.parametrize("name", ["default", "dacdhf", "dual-st-ahif"])
def test_soh_goes_on_from_the_carried_capacity(model, trace, name):
    bank, _ = run(model, trace, name, health={name: WORN})
    assert bank.latest()[name]["soh_capacity"] == pytest.approx(0.85, abs=0.02)
    assert bank.health()[name]["capacity_ah"] == pytest.approx(1.7, abs=0.04)


@pytest.mark.parametrize("name", ["default", "mine.py:Teller"])
def test_a_run_that_carried_health_replays_exactly(model, trace, mine, name):
    full_name = mine(TELLER) + "Teller" if ":" in name else name
    _, online = run(model, trace, full_name, health={name: WORN})
    assert online[0, 4] == pytest.approx(1.7, abs=0.04)
    setup = {"scenario": SCENARIO.model_dump(), "rated_capacity_ah": 2.0, "health": {name: WORN}}
    recording = Recording(trace, np.arange(len(online)), True, model_json=model.to_json())
    recording = replace(recording, run={"setup": setup})
    replayed = replay(recording, full_name, {}, choose_conditions(recording))
    np.testing.assert_array_equal(replayed.estimates[:, :6], online[:, 1:])


def test_health_survives_a_resume_with_no_sample_and_a_run_without_that_estimator(model, trace):
    bank, _ = run(model, trace, "default", health={"dacdhf": WORN})
    state = saved(bank)
    resumed = Bank({"default": {}}, model, SCENARIO, 2.0, False, state=state)
    assert resumed.health() == bank.health()
    assert bank.health().keys() == {"default", "dacdhf"} and bank.health()["dacdhf"] == WORN
