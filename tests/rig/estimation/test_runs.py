"""Replay and scores of runs made by the simulated rig."""

import csv
import importlib.util
import json
import shutil

import numpy as np
import pytest

from db import Database
from rig import compare, run_campaign
from rig.estimation.replay import replay_run
from rig.estimation.scores import score_run
from tests.support import ROOT, require

EXAMPLES = ROOT / "docs" / "examples"
FIELDS = ("soc", "soc_std", "soe", "capacity_ah", "r0_ohm", "voltage_v")

BLEND = """
class Blend:
    def __init__(self, model, soc0, capacity_ah, gain=0.05):
        self.model, self.soc, self.capacity_ah, self.gain = model, soc0, capacity_ah, gain

    def step(self, dt_s, current_a, voltage_v, temperature_c):
        self.soc += current_a * dt_s / 3600 / self.capacity_ah
        ohms = self.model.resistance(self.soc, temperature_c, pulse_s=30)
        expected_v = self.model.ocv(self.soc) + ohms * current_a
        self.soc += min(self.gain * dt_s, 0.1) * (voltage_v - expected_v)
        return {"soc": self.soc, "voltage_v": expected_v}

    def state(self):
        return self.soc

    def restore(self, data):
        self.soc = data
"""
QUITTER = """
class Quitter(Blend):
    steps = 0

    def step(self, *sample):
        self.steps += 1
        return super().step(*sample) if self.steps <= 600 else float("nan")
"""
CAMPAIGN = """
bench = "spme-bench.toml"
cell = "panasonic-18650pf"
estimators = ["default", "blend.py:Blend", "blend.py:Quitter"]
settings = { "blend.py:Blend" = { gain = 0.2 } }
scenario = { soc0 = 0.7, seed = 3 }
preparation = { rest_s = 600, soak_s = 0 }
simulation = { soc = 0.95 }

[[test]]
steps = ["Discharge at 1C for 80 s", "Rest for 40 s"]
"""


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    """One run, with a user's class among its estimators."""
    folder = tmp_path_factory.mktemp("run")
    (folder / "blend.py").write_text(BLEND + QUITTER, encoding="utf-8")
    (folder / "campaign.toml").write_text(CAMPAIGN, encoding="utf-8")
    shutil.copy(EXAMPLES / "spme-bench.toml", folder)
    outcome = run_campaign(folder / "campaign.toml", sim=True, db=folder / "rig.db")
    assert outcome.status == "completed"
    return folder / "rig.db"


@pytest.fixture
def database(db):
    with Database(db) as database:
        yield database


@pytest.mark.parametrize("name", ["default", "blend.py:Blend"])
def test_replay_gives_the_online_estimates_to_the_bit(database, name):
    online, replayed = database.estimates(1, name), replay_run(database, 1, name).estimates
    assert len(online["seq"]) >= 1200
    for column, field in enumerate(FIELDS):
        np.testing.assert_array_equal(replayed[online["seq"], column], online[field])


def test_estimate_on_a_run_leaves_its_preparation_empty(rig, db, database, tmp_path):
    def soc(*words):
        assert rig("estimate", 1, "--db", db, "-o", "out.csv", *words).code == 0
        with (tmp_path / "out.csv").open(encoding="utf-8") as file:
            return [row["SOC / 1"] for row in csv.DictReader(file)]

    first, column = database.run(1)["profile_seq"], soc()
    assert set(column[:first]) == {""}
    assert list(map(float, column[first:])) == database.estimates(1, "default")["soc"].tolist()
    assert float(soc("-e", "ah")[first]) == 0.7
    assert float(soc("-e", "ah", "--soc0", 0.2)[first]) == 0.2


def test_a_runs_scores_show_what_was_covered_and_stand_beside_counting(database):
    default, blend, quitter, ah = score_run(database, 1)
    assert (default.coverage, blend.coverage) == (1, 1)
    assert quitter.coverage == pytest.approx(0.5, abs=0.01) and "nan" in quitter.retired
    assert (ah.role, ah.soc.mae) == ("baseline", pytest.approx(0.3, abs=1e-3))
    assert max(default.soc.mae, blend.soc.mae) < 0.15
    assert "start at 70 % SOC" in default.conditions and "rated capacity" in default.caveat
    assert np.isnan([default.capacity_error, default.r0_error]).all()


def test_compare_takes_the_latest_campaign_and_its_gate_fails_on_a_retirement(rig, db):
    done = rig("compare", "--db", db, "--fail-above", 100)
    assert "run 1" in done.out and "(simulated)" in done.out and "as-run: start at 70" in done.out
    assert done.code == 1 and "1 of 3" in done.err and "Quitter" in done.err
    done = rig("compare", "--db", db, "-e", "blend.py:Blend", "--fail-above", 15, "--json")
    assert done.code == 0
    assert [row["estimator"] for row in json.loads(done.out)] == ["blend.py:Blend", "ah"]


def test_a_named_scenario_replaces_the_runs_own(db):
    wrong, never = compare(1, "ah", ["wrong-start", "mid-start"], db=db)
    assert wrong.soc.mae == pytest.approx(0.4, abs=1e-4)
    assert not never.passes(0.99) and "never falls to 70 %" in never.caveat


def test_default_finds_the_soc_of_a_cell_that_is_no_circuit(tmp_path):
    require(importlib.util.find_spec("pybamm"), "needs the pybamm extra")
    head = (EXAMPLES / "spme.toml").read_text(encoding="utf-8").partition("[[test]]")[0]
    shortened = """
        rate_hz = 1
        preparation = { rest_s = 600, soak_s = 0 }
        simulation = { soc = 0.95 }

        [[test]]
        profile = "hppc"
        estimate = false
        parameters = { soc_step = 0.2, rest_s = 200 }

        [[test]]
        profile = "udds"
        parameters = { peak_w = 17, laps = 1 }
    """
    (tmp_path / "spme.toml").write_text(head.replace('"ekf", ', "") + shortened, encoding="utf-8")
    shutil.copy(EXAMPLES / "spme-bench.toml", tmp_path)
    run_campaign(tmp_path / "spme.toml", sim=True, db=tmp_path / "rig.db")
    default, ah = compare(2, db=tmp_path / "rig.db")
    assert default.passes(0.03) and ah.soc.mae > 0.39
    assert default.r0_error < 0.5
