"""`rig import`, `rig export` and `load_run`."""

import csv
import json
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pyarrow.csv
import pytest
from typer.testing import CliRunner

from db import Database
from db.queue import Queue
from db.records import Batch
from db.writer import Writer
from rig.files import load_log, load_run, read_log
from tests.rig.files.samples import BDF, HEADER, assert_is_the_test, table
from tests.support import require

FORMULA = '=HYPERLINK("x"),1'
START = datetime(2026, 1, 2, 3, 4, 5, 678901, UTC)


@pytest.fixture
def simulated_run(rig):
    """Run 1: three samples, with truth on two and an estimate on one."""
    with Database("rig.db") as database:
        campaign = Queue(database).submit("c", "b", {"ch1": "S1"}, {}, 1.0, owner="me")
        batch = Batch(campaign, "ch1", 1)
        batch.run = {"name": FORMULA, "simulated": True, "started_at": START}
        batch.samples = [
            (0, 0.0, 4, 3.7 + 1 / 3e3, 0.0, None, 25.0, 0.0, None),
            (1, 0.1, 5, 3.6, -1 / 3, 26.0, 25.0, -1e-5 / 3, None),
            (2, 0.1 + 0.2, 5, None, -1e-9, 26.1, 25.0, -2e-5, None),
        ]
        batch.truth = [(1, 0.9, 0.8), (2, 0.7, 0.6)]
        batch.estimates = {FORMULA: [(1, 0.5, None, None, None, None, None)]}
        writer = Writer(database, Path("spool"), threaded=False)
        writer.put(batch)
        assert writer.close()


def runs():
    with Database("rig.db") as database:
        return database.runs()


def test_an_import_is_stored_once(rig, write):
    assert "imported 4 samples" in rig("import", write(BDF), "--serial", "PF-1").out
    again = json.loads(rig("import", write(BDF, "copy.csv"), "--json").out)
    assert (again["id"], again["new"]) == (1, False)
    assert [(run["status"], run["samples"], run["serial"]) for run in runs()] == [
        ("imported", 4, "PF-1")
    ]
    assert_is_the_test(load_log("1"))


def test_a_repeated_import_says_that_it_joins_no_other_cell(rig, write):
    assert not rig("import", write(BDF), "--serial", "PF-1").err
    assert not rig("import", write(BDF), "--serial", "PF-1").err
    assert "imported as cell PF-1 and stays so" in rig("import", write(BDF), "--serial", "PF-2").err


def test_a_corrected_mapping_gives_a_new_run(rig, write):
    rig("import", write(BDF))
    assert "contradicts" in rig("import", write(BDF), "--map", "positive=discharge").err
    assert load_log(2).current_a.tolist() == [0, 1.25, 1.25, -0.5]


def test_a_failed_import_stores_nothing(rig, write):
    done = rig("import", write(BDF + "5401,abc,0\n"))
    assert (done.code, runs()) == (2, [])
    assert "line 6" in done.err


def test_a_gap_is_stored_as_an_event(rig, write):
    rig("import", write(table(HEADER.strip(), [0, 1, 2, 602, 603], [3.7] * 5, [0] * 5)))
    with Database("rig.db") as database:
        gaps = [event for event in database.events(1) if event["kind"] == "gap"]
    assert [(gap["time_s"], gap["value"]) for gap in gaps] == [(602, 600)]


@pytest.mark.parametrize("name", ["x.bdf.csv", "x.bdf.parquet"])
def test_export_then_import_changes_no_value(rig, simulated_run, name):
    assert rig("export", 1, "-o", name, "--truth", "--estimates").code == 0
    assert rig("import", name).code == 0
    np.testing.assert_equal(load_log(2).columns(), load_log(1).columns())
    assert load_log(2).simulated
    assert load_log(2).started_at == START.replace(microsecond=679000)


def test_the_validator_accepts_both_forms(rig, simulated_run):
    require(find_spec("bdf"), "needs the package batterydf")
    from bdf.cli import app

    for name in ("x.bdf.csv", "x.bdf.parquet"):
        rig("export", 1, "-o", name, "--truth", "--estimates")
        done = CliRunner().invoke(app, ["validate", "--strict", name])
        assert (done.exit_code, "passed" in done.output) == (0, True)


def test_truth_and_estimates_are_written_on_request_and_no_cell_is_a_formula(rig, simulated_run):
    rig("export", 1, "-o", "x.bdf.csv")
    assert "SOC" not in Path("x.bdf.csv").read_text(encoding="utf-8")
    rig("export", 1, "-o", "x.bdf.csv", "--truth", "--estimates")
    rows = list(csv.DictReader(Path("x.bdf.csv").read_text(encoding="utf-8").splitlines()))
    assert [row["Reference SOC / 1"] for row in rows] == ["", "0.9", "0.7"]
    assert [row[f"Estimated SOC ({FORMULA}) / 1"] for row in rows] == ["", "0.5", ""]
    assert [row["Step Count / 1"] for row in rows] == ["1", "2", "2"]
    assert all(label[0].isalpha() for label in rows[0])


def test_a_run_loads_as_an_arrow_table(simulated_run):
    loaded = load_run(1, estimates=True)
    assert loaded["soc"].to_pylist() == [None, 0.9, 0.7]
    assert loaded[f"{FORMULA}.soc"].to_pylist() == [None, 0.5, None]
    assert "soc" not in load_run(1, truth=False).column_names


def test_a_file_is_converted_without_a_database(rig, write):
    assert rig("export", write(BDF), "-o", "x.bdf.parquet").code == 0
    assert_is_the_test(read_log("x.bdf.parquet"))
    assert json.loads(Path("x.bdf.metadata.json").read_bytes())["simulated"] is False
    assert not Path("rig.db").exists()


def test_converting_keeps_what_the_metadata_file_said(rig, write):
    write('{"simulated": true, "operator": "Kim"}', "x.bdf.metadata.json")
    rig("export", write(BDF, "x.bdf.csv"), "-o", "x.bdf.parquet")
    about = json.loads(Path("x.bdf.metadata.json").read_bytes())
    assert (about["simulated"], about["operator"]) == (True, "Kim")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["log.csv", "-o", "./log.csv"], "also an input"),
        (["log.csv", "-o", "x.ods"], "must end in"),
        (["log.csv", "-o", "no/x.bdf.csv"], "no folder"),
        (["log.csv", "-o", "x.bdf.csv", "--truth"], "only a run"),
        (["absent.csv", "-o", "x.bdf.csv"], "no such file"),
        ([".", "-o", "x.bdf.csv"], "is a folder"),
        (["7", "-o", "x.bdf.csv"], "no database"),
    ],
)
def test_a_refused_export_writes_nothing(rig, write, tmp_path, words, message):
    path = write(BDF)
    done = rig("export", *words)
    assert done.code == 2
    assert message in done.err
    assert (list(tmp_path.iterdir()), path.read_text(encoding="utf-8")) == ([path], BDF)


def test_an_export_that_fails_halfway_leaves_the_old_file(rig, write, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(pyarrow.csv, "write_csv", full_disk)
    old, source = write("old", "x.bdf.csv"), write(BDF)
    assert "No space left" in rig("export", source, "-o", old).err
    assert (set(tmp_path.iterdir()), old.read_bytes()) == ({old, source}, b"old")
