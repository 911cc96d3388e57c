"""What a release stored opens whole. Old values are exact; new work is judged by its form."""

import csv
import json
import lzma
import re
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from db import Database
from estimators import CellModel
from rig import load_run
from tests.promises import contents
from tests.promises import make_fixtures as made
from tests.promises.contents import lost
from tests.promises.stored import unpack


def succeeds(result):
    assert result.code == 0, result.out + result.err
    return result.out


def read_csv(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def assert_completed(database, campaign_id):
    assert database.campaign(campaign_id)["status"] == "completed"
    kinds = {event["kind"] for event in database.events(campaign_id=campaign_id)}
    assert not kinds & {"estimator-retired", "estimator-restarted", "rejected-batch"}
    for run in database.runs(campaign_id):
        samples = database.samples(run["id"])
        assert run["status"] == "completed"
        assert run["samples"] > 0
        assert samples["seq"].tolist() == list(range(run["samples"]))
        assert (np.diff(samples["time_s"]) >= 0).all()


def resume(rig, url, campaign_id, run_id, *flags):
    """Check that the run goes on to its end after its old rows; give its series, old and new."""
    with Database(url) as database:
        before, events = contents.series(database, run_id), database.events()
        ended_steps = database.steps(run_id)[:-1]
    succeeds(rig("resume", campaign_id, *flags))
    with Database(url) as database:
        assert_completed(database, campaign_id)
        assert [run["id"] for run in database.runs(campaign_id)] == [run_id]
        assert database.events()[: len(events)] == events
        assert database.steps(run_id)[: len(ended_steps)] == ended_steps
        after = contents.series(database, run_id)
    for name, columns in before.items():
        for column, old in columns.items():
            np.testing.assert_array_equal(after[name][column][: len(old)], old, f"{name} {column}")
        if not name.startswith("parameters"):
            assert len(after[name]["seq"]) > len(columns["seq"]), name
    return before, after


def test_the_database_opens_with_every_value(url, expected):
    assert lost(expected["stored"], contents.read(url)) == []


def test_stored_runs_are_listed_shown_exported_and_reported(rig, url, expected):
    runs = expected["stored"]["runs"]
    assert [str(run["id"]) for run in json.loads(succeeds(rig("runs", "--json")))] == list(runs)
    for run_id in (made.HPPC_RUN, made.DRIVE_RUN, made.IMPORTED_RUN, made.TRIPPED_RUN):
        run = runs[str(run_id)]["run"]
        assert run["name"] in succeeds(rig("show", run_id, "--all"))
        succeeds(rig("export", run_id, "--truth", "--estimates", "-o", f"{run_id}.bdf.csv"))
        assert len(read_csv(f"{run_id}.bdf.csv")) == run["samples"]
        assert load_run(run_id, db=url, truth=True, estimates=True).num_rows == run["samples"]
    succeeds(rig("report", "--campaign", made.FINISHED, "-o", "report.html"))
    assert "CELL-finished" in Path("report.html").read_text(encoding="utf-8")


def test_a_stored_run_is_plotted_from_its_stored_peaks(url):
    with Database(url) as database:
        voltage_v = database.samples(made.HPPC_RUN)["voltage_v"]
        drawn = database.traces(made.HPPC_RUN, points=2, rows=10).samples["voltage_v"]
    assert len(drawn) < len(voltage_v)
    assert [np.nanmin(drawn), np.nanmax(drawn)] == pytest.approx([voltage_v.min(), voltage_v.max()])


def test_the_archive_restores_every_value(rig, url, release, expected):
    succeeds(rig("archive", "--restore", made.ARCHIVED_RUN, "--folder", release / "archive"))
    assert lost(expected["restored"], contents.read(url)["runs"][str(made.ARCHIVED_RUN)]) == []


def test_the_spool_is_delivered_whole(rig, url, spool, expected):
    run_id = str(made.KILLED_RUN)
    assert (
        expected["delivered"]["run"]["samples"]
        > expected["stored"]["runs"][run_id]["run"]["samples"]
    )
    del expected["delivered"]["run"]["message"]  # worded by whoever finds the controller dead
    succeeds(rig("queue"))
    assert lost(expected["delivered"], contents.read(url)["runs"][run_id]) == []
    assert [*spool.parent.glob("*.spool"), *spool.parent.glob("*.rejected")] == []


def test_the_model_file_loads_with_every_value(release, tmp_path):
    path = unpack(release / "model.json.xz", tmp_path)
    written = json.loads(path.read_text(encoding="utf-8"))
    del written["version"]
    assert lost(written, json.loads(CellModel.load(path).to_json())) == []


@pytest.mark.parametrize("flags", [(), ("--model", "model.json")], ids=["the run's", "a file"])
def test_a_stored_model_estimates_a_stored_run(rig, url, release, tmp_path, flags):
    unpack(release / "model.json.xz", tmp_path)
    succeeds(rig("estimate", made.DRIVE_RUN, *flags, "-o", "estimate.csv"))
    with Database(url) as database:
        true_soc = database.samples(made.DRIVE_RUN)["soc"][-1]
    assert float(read_csv("estimate.csv")[-1]["SOC / 1"]) == pytest.approx(true_soc, abs=0.05)


def test_the_queued_campaign_runs(rig, url, release):
    succeeds(rig("serve", release / "queued-bench.toml", "--sim", "--until-idle"))
    with Database(url) as database:
        assert_completed(database, made.QUEUED)
        assert [run["setup"]["model"] for run in database.runs(made.QUEUED)] == ["file"] * 3


def test_the_tripped_campaign_resumes_only_after_inspection(rig, url):
    refused = rig("resume", made.TRIPPED)
    assert refused.code == 2
    assert "--after-trip" in refused.err
    resume(rig, url, made.TRIPPED, made.TRIPPED_RUN, "--after-trip")


@pytest.mark.parametrize("checkpoint", ["database", "spool"])
def test_the_killed_campaign_resumes_with_its_truth_and_estimators(rig, url, request, checkpoint):
    if checkpoint == "spool":
        request.getfixturevalue("spool")
        succeeds(rig("queue"))
    before, after = resume(rig, url, made.KILLED, made.KILLED_RUN)
    assert {f"estimates {n}" for n in ("default", "dacdhf", "dual-st-ahif", "ah")} <= before.keys()
    for name in (name for name in before if not name.startswith("parameters")):
        soc = after[name]["soc"][len(before[name]["soc"]) - 1 :]
        assert np.abs(np.diff(soc)).max() < 0.02, name
    # Counting never corrects itself, so its distance from the truth shows if either began afresh.
    counted = after["estimates ah"]
    assert np.ptp(counted["soc"] - after["samples and truth"]["soc"][counted["seq"]]) < 0.002


def test_a_changed_or_missing_value_is_noticed_and_an_added_key_is_not():
    old = {"steps": [{"charge_ah": 1.0, "tag": None}]}
    assert lost(old, {"steps": [{"charge_ah": 1.0, "tag": None, "new": 1}], "more": 2}) == []
    assert lost(old, {"steps": [{"charge_ah": 1.5}]}) == [
        "/steps/0/charge_ah: 1.0 became 1.5",
        "/steps/0/tag is gone",
    ]
    assert len(lost(old, {"steps": []})) == 1


def test_the_fixtures_name_no_real_path_or_host(release, expected):
    for path in filter(Path.is_file, release.rglob("*")):
        data = lzma.decompress(path.read_bytes()) if path.suffix == ".xz" else path.read_bytes()
        if path.suffix == ".parquet":
            data += repr(pq.read_metadata(path).metadata).encode()
        folders = (
            rb"/(?:home|Users|root|tmp|var|private|work|opt|usr|mnt)/[\w.-]+[/\"]|[A-Z]:\\+Users"
        )
        assert re.findall(folders, data) == [], path.name
        owners = re.findall(rb"[\w.-]{1,64}:\d+:[0-9a-f]{8}-\d+", data)
        assert owners == [], path.name
    stored = expected["stored"]
    for campaign in stored["campaigns"]:
        assert campaign["owner"] in (None, made.OWNER)
        assert campaign["bench"] in made.CAMPAIGNS  # a default name holds a digest of the host's
        assert campaign["config"]["bench_path"].startswith(f"{made.FOLDER}/")
    assert stored["runs"][str(made.ARCHIVED_RUN)]["run"]["archive"].startswith(f"{made.FOLDER}/")
