"""The manual's six files, shortened, from the file to the report."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from db.queue import Queue
from rig.config.campaign import load_campaign
from rig.errors import InputError
from rig.report import write_report
from rig.status import EventKind
from tests.rig.report.reading import Report
from tests.support import ROOT

EXAMPLES = ROOT / "docs/examples/procedures"
FULL = "simulation.soc = 0.98\npreparation = { rest_s = 600, soak_s = 0 }\n"


@pytest.fixture
def example(rig, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path, dirs_exist_ok=True)

    def edit(name, changes, top=""):
        path = Path(f"{name}.toml")
        text = path.read_text(encoding="utf-8")
        for old, new in changes.items():
            assert old in text
            text = text.replace(old, new)
        path.write_text(top + text, encoding="utf-8")
        return path

    return edit


@pytest.fixture
def reported(rig, example):
    def run(name, changes, top=FULL):
        done = rig("run", example(name, changes, top), "--sim")
        assert done.code == 0, done.out + done.err
        assert rig("report", "-o", "report.html").code == 0
        return Report(Path("report.html").read_text(encoding="utf-8"))

    return run


def rows_of(rig):
    (result,) = json.loads(rig("show", 1, "--json").out)["results"]
    return result["rows"]


@pytest.mark.parametrize("name", ["formation", "rate", "gitt", "ageing", "storage", "entropy"])
def test_the_manual_shows_the_file_as_it_is(name):
    page = (ROOT / "docs/procedures.md").read_text(encoding="utf-8")
    assert (EXAMPLES / f"{name}.toml").read_text(encoding="utf-8") in page


@pytest.mark.parametrize(
    ("test", "top", "prepare", "soc"),
    [
        ('profile = "Formation"', "", False, 0),
        ('profile = "formation"\nprepare = true', "simulation.soc = 0.3\n", True, 0.3),
        ('steps = ["Rest for 1 s", { profile = "formation" }]', "", False, 0),
        ('profile = "rate"\nname = "formation"', "", True, 0.6),
    ],
)
def test_formation_starts_empty_and_unprepared_unless_told(example, test, top, prepare, soc):
    changes = {'profile = "formation"': test, "parameters": "# parameters"}
    campaign = load_campaign(example("formation", changes, top))
    for file in (campaign.file, type(campaign).model_validate(campaign.stored()).file):
        assert (file.test[0].prepare, file.simulation.soc) == (prepare, soc)


def test_formation_does_not_take_another_profiles_preparation_away(example):
    with pytest.raises(InputError, match="of its own"):
        load_campaign(example("formation", {'"formation"': '["formation", "capacity"]'}))


def test_formation_finds_the_first_cycle_loss(reported, rig):
    report = reported("formation", {"[0.05, 0.1, 0.1]": "[1, 1], rest_s = 60, wetting_s = 60"}, "")
    first, second = rows_of(rig)
    stranded_ah = 0.99 - first["discharge_ah"]
    assert first["lost_ah"] == approx(0.099 + stranded_ah, abs=0.003)
    assert second["efficiency"] == approx(1, abs=0.003)
    assert f"{100 * first['efficiency']:.2f} %" in report.part("procedures").text
    assert set(report.lines("dQ/dV / (Ah/V)")) == {"cycle 1", "cycle 2"}
    assert "Formation: The first cycle's efficiency" in rig("show", 1).out


def test_a_rate_test_is_not_shown_as_ageing(reported):
    report = reported("rate", {"[0.2, 0.5, 1, 2]": "[1, 3], charge_c = 1, rest_s = 60"})
    assert set(report.lines("Discharge voltage / V")) == {"1C", "3C"}
    ((c_rates, (slow_ah, fast_ah)),) = report.lines("Capacity at rate / Ah").values()
    assert c_rates == approx([1, 3], rel=0.01)
    assert 0.9 < fast_ah < slow_ah < 0.99
    assert "Retention" not in report.text


def test_gitt_finds_the_open_circuit_curve(reported):
    changes = {
        "c_rate = 0.1, pulse_s = 1200, rest_s = 3600": "c_rate = 1, pulse_s = 720, rest_s = 1200"
    }
    lines = reported("gitt", changes).lines("Rested voltage / V")
    socs, volts = lines["discharge"]
    assert socs[1:] == approx([20, 40, 60, 80], abs=0.3)
    assert volts[1:] == approx([3.54, 3.645, 3.805, 4.005], abs=0.025)
    assert len(lines["charge"][0]) == 5


def test_ageing_in_a_window_shows_its_check_ups(reported):
    changes = {
        "ageing = 10": "ageing = 100",
        "repeat = 4": "repeat = 1",
        "repeat = 25": "repeat = 3",
        '"dcir"]': '"dcir"]\nparameters = { rest_s = 600 }',
    }
    report = reported("ageing", changes)
    _, (first, last) = report.lines("SOH / %")["capacity tests"]
    assert 85 < last < first - 2
    ((_, (first, last)),) = report.lines("DCIR nearest 50 % SOC / mΩ").values()
    assert last > 1.03 * first
    assert report.lines("Retention / %")[""] == ([2, 3], approx([100, 100], abs=0.7))
    assert "That is not its fade" in report.text
    assert "lead-in" in report.part("cycles").text


def test_storage_finds_the_self_discharge(reported, rig):
    changes = {"days = 7, periods = 2": "days = 0.25, c_rate = 1, rest_s = 60, soak_s = 3600"}
    report = reported("storage", changes, FULL + "simulation.ageing = 100\n")
    (row,) = rows_of(rig)
    # 45 °C is 1.88 times as fast as 25 °C, and here the voltage falls by 1 V for all of the SOC.
    per_day = 100 * 5e-4 * 1.88 * 0.78
    assert row["drift_v_per_s"] * 86400 == approx(-per_day, rel=0.05)
    one_cycles_wear = 100 * 0.2 / 1500
    assert row["self_discharge_ah"] == approx(0.25 * per_day - one_cycles_wear, abs=0.003)
    assert row["retained"] < row["recovered"] < 1
    assert row["temperature_c"] == approx(45, abs=0.5)
    assert "period 1" in report.lines("Voltage in storage / V")


def test_entropy_finds_the_cells_coefficient(reported):
    changes = {
        "[0.9, 0.7, 0.5, 0.3, 0.1]": "[0.6, 0.2], soak_s = 1800, rest_s = 1800, discharge_c = 2"
    }
    ((socs, found),) = reported("entropy", changes).lines("dU/dT / (mV/K)").values()
    assert socs == approx([20, 60], abs=1.5)
    assert found == approx(np.interp(socs, [0, 20, 40, 60], [-0.4, -0.2, -0.05, 0.1]), abs=0.015)


def test_a_report_shows_what_the_operator_did_and_each_runs_remarks(lab, tmp_path):
    campaign = lab.campaign()
    lab.run()
    lab.run(message="the profile began at 31.0 °C")
    acts = {EventKind.NOTE: "<b>swollen</b>", EventKind.SKIPPED: "skip", EventKind.BY_HAND: "Rest"}
    for kind, text in acts.items():
        Queue(lab.database).note(campaign, None, kind, text)
    markup = write_report(lab.database, tmp_path / "r.html").read_text(encoding="utf-8")
    (table,) = Report(markup).part("events").tables
    assert {row[-2]: row[-1] for row in table[1:]} == acts
    assert "began at 31.0 °C" in Report(markup.partition("</header>")[0]).text
