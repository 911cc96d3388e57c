import json
from datetime import UTC, datetime, timedelta

import pytest

from db.records import Batch, Event
from estimators import CellModel
from rig.estimation.scenario import Scenario
from tests.db.helpers import finished_run, write


@pytest.fixture
def history(sqlite):
    """Run 1 is 100 days old and its `ah` is 2 points high throughout; run 2 has just ended."""
    now = datetime.now(UTC)
    setup = {
        "estimators": {"ah": {}},
        "scenario": Scenario().model_dump(),
        "rated_capacity_ah": 2.9,
        "truth": {"capacity_ah": 2.9, "energy_wh": 10.4, "measured": True},
        "instruments": {"tester": {"model": "2460"}},
    }
    columns = {"setup": setup, "profile_seq": 0, "model_id": "m", "temperature_c": 25.0}
    finished_run(sqlite, ended_at=now - timedelta(days=100), unseen_ah=0.0125, **columns)
    finished_run(sqlite, 5, "B2", ended_at=now, soh=0.875)
    details = Batch(1, "ch1", 1, model=("m", CellModel.generic("nmc", 2.9).to_json()))
    details.steps = [{"number": n, "text": f"Rest for {n} s"} for n in range(1, 101)]
    details.pulses = [{"number": 1, "soc": 0.5, "r0_ohm": 0.03125}, {"number": 2, "valid": False}]
    details.events = [Event("warning", "glitch", "a \x1b[31m garbled reply")]
    write(sqlite, details)


def test_runs_lists_what_ran_and_labels_simulation(rig, history):
    first, _ = json.loads(rig("runs", "--json").out)
    wanted = {"id": 1, "profile": "dst", "temperature_c": 25, "status": "completed", "samples": 700}
    assert wanted.items() <= first.items()
    _, line = rig("runs", "--cell", "B2").out.splitlines()
    assert {"B2", "87.5", "simulated"} <= set(line.split())


def test_show_gives_the_set_up_steps_events_pulses_and_scores(rig, history):
    (score,) = json.loads(rig("show", 1, "--json").out)["scores"]
    assert (score["estimator"], score["soc_mae_pct"]) == ("ah", pytest.approx(2.0))
    text = rig("show", 1).out
    for words in ("simulated", "2460", "0.0125", "Rest for 100 s", "garbled", "31.25", "invalid"):
        assert words in text
    assert Scenario().describe() in text
    assert "\x1b" not in text
    assert "Rest for 50 s" not in text
    assert "Rest for 50 s" in rig("show", 1, "--all").out


def test_archive_takes_only_runs_that_are_old_enough_and_brings_them_back(rig, history, sqlite):
    (moved,) = json.loads(rig("archive", "--older-than", "90d", "--json").out)
    assert (moved["id"], moved["folder"]) == (1, sqlite.run(1)["archive"])
    assert moved["folder"] in rig("show", 1).out
    assert "No run to archive" in rig("archive", "--older-than", "12w").out
    assert rig("archive", "--restore", 1).code == 0
    assert len(sqlite.samples(1)["seq"]) == 700


def test_bad_input_is_explained_and_changes_nothing(rig, history, sqlite, tmp_path):
    for words, reason in (
        (["show", 9], "there is no run 9"),
        (["runs", "--cell", "A2"], "known: A1, B2"),
        (["runs", "--campaign", 9], "there is no campaign 9"),
        (["runs", "--db", "typo.db"], "there is no database"),
        (["archive"], "name the runs"),
        (["archive", 1, 9], "there is no run 9"),
        (["archive", "--older-than", "soon"], "90d"),
        (["archive", "--restore", 1], "is not archived"),
    ):
        done = rig(*words)
        assert done.code == 2
        assert reason in done.err
    assert sqlite.run(1)["archive"] is None
    assert not (tmp_path / "typo.db").exists()
