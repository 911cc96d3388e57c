import csv
import io
import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from pytest import approx

from db.archive import archive_run
from rig import load_run
from rig.cycles import stored
from rig.cycles.stored import run_cycling
from tests.rig.cycles.made import Made, cycling

DRIVE = ([-3, 1], 3600, None, 5)


@pytest.fixture(autouse=True)
def campaign(lab):
    lab.campaign()


def cycles_of(lab, run_id):
    return run_cycling(lab.database, lab.database.run(run_id)).cycles


def listed(rig, *words):
    done = rig("cycles", *words, "--json")
    assert done.code == 0, done.err
    return json.loads(done.out)


def write_log(path, columns):
    labels = {"time_s": "Test Time / s", "voltage_v": "Voltage / V", "current_a": "Current / A"}
    labels |= {"cycle": "Cycle Count / 1"} if "cycle" in columns else {}
    table = np.column_stack([columns[name] for name in labels])
    np.savetxt(path, table, "%.10g", ",", header=",".join(labels.values()), comments="")


def test_a_thinned_run_and_its_export_give_what_was_counted_at_the_full_rate(lab, rig):
    made = Made().step(2, 600, phase="prepare").then((0, 600), DRIVE, (2, 1800), (0, 600))
    whole = made.columns()
    kept = (np.arange(len(whole["time_s"])) % 20 == 0) | (np.diff(whole["step"], append=0) != 0)
    made.columns = lambda: {name: values[kept] for name, values in whole.items()}
    (cycle,) = listed(rig, lab.steps(made))
    assert (cycle["cycle"], cycle["charge_ah"], cycle["discharge_ah"]) == approx((1, 1.5, 1.5))
    assert rig("export", 1, "-o", "x.bdf.csv").code == 0
    preparation, exported = listed(rig, "x.bdf.csv")
    assert preparation["cycle"] == 0
    for key in ("cycle", "charge_ah", "discharge_ah", "charge_wh", "discharge_wh"):
        assert exported[key] == approx(cycle[key])
    assert set(load_run(1)["cycle"].to_pylist()) == {0, 1}


def test_steps_of_the_first_release_get_their_regeneration_from_the_samples(lab):
    made = Made().then((0, 600), DRIVE, (2, 1800))
    for step in made.steps:
        step["charged_ah"] = step["charged_wh"] = None
    (cycle,) = cycles_of(lab, lab.steps(made))
    assert (cycle.charge_ah, cycle.discharge_ah) == approx((1.5, 1.5))


def test_a_rests_noise_is_not_charge(lab):
    made = Made().then((-2, 3600), ([0.02, -0.01], 3600, "Rest for 1 h"), (2, 3600))
    assert cycles_of(lab, lab.steps(made))[0][1:3] == approx((2, 2))


@pytest.mark.parametrize("status", ["running", "interrupted"])
def test_a_step_that_has_not_ended_counts_as_far_as_it_has_come(lab, status):
    made = cycling(1).step(-2, 900)
    made.steps[-1] |= dict.fromkeys(["end_s", "charge_ah", "energy_wh", "charged_ah", "charged_wh"])
    first, last = cycles_of(lab, lab.steps(made, status=status))
    assert (first.complete, last.note, last.discharge_ah) == (True, "unfinished", approx(0.5))


def test_a_long_run_read_in_outline_gives_the_same_cycles(lab, monkeypatch):
    run_id = lab.cycles(2, fade=0.1, period_s=1)
    whole = cycles_of(lab, run_id)
    monkeypatch.setattr(stored, "_WHOLE_UP_TO", 0)
    assert len(lab.database.outline(run_id, [(900, 965)])["seq"]) < 1000
    for quick, exact in zip(cycles_of(lab, run_id), whole, strict=True):
        assert quick.mean_temperature_c == approx(exact.mean_temperature_c, abs=0.1)
        assert quick._replace(mean_temperature_c=0) == exact._replace(mean_temperature_c=0)


def test_an_archived_run_keeps_its_amounts_and_says_what_it_lacks(lab, rig, tmp_path):
    run_id = lab.cycles(2)
    lab.put(lane={"status": "completed"}, campaign={"status": "completed"})
    archive_run(lab.database, run_id, tmp_path / "archive")
    rows = listed(rig, run_id)
    assert [(row["discharge_ah"], row["max_temperature_c"]) for row in rows] == [
        (approx(2), None)
    ] * 2
    assert "rig archive --restore 1" in rig("cycles", run_id).err


def test_an_import_keeps_and_exports_its_cyclers_numbers(rig):
    columns = cycling(2).columns()
    write_log("log.csv", columns | {"cycle": np.where(columns["step"] < 6, 40, 45)})
    assert rig("import", "log.csv").code == 0
    assert rig("export", 1, "-o", "x.bdf.parquet").code == 0
    for source in ("log.csv", 1, "x.bdf.parquet"):
        found = [(row["cycle"], row["discharge_ah"]) for row in listed(rig, source)]
        assert found == [(40, approx(2)), (45, approx(2))]


def test_an_import_of_the_first_release_has_cycles_and_gains_its_own_numbers_again(lab, rig):
    columns = cycling(2).columns()
    write_log("log.csv", columns | {"cycle": np.where(columns["step"] < 6, 40, 45)})
    rig("import", "log.csv")
    assert "now as read here" not in rig("import", "log.csv").err
    lab.database.replace_steps(1, [])
    assert [row["cycle"] for row in listed(rig, 1)] == [1, 2]
    assert "now as read here" in rig("import", "log.csv").err
    assert [row["cycle"] for row in listed(rig, 1)] == [40, 45]


def test_a_cycle_number_that_never_advances_is_pointed_out_and_can_be_set_aside(rig):
    columns = cycling(3).columns()
    write_log("log.csv", columns | {"cycle": np.zeros_like(columns["step"])})
    rig("import", "log.csv")
    for source in ("log.csv", 1):
        assert "--renumber" in rig("cycles", source).err
        assert [row["discharge_ah"] for row in listed(rig, source)] == approx([6])
        assert [row["discharge_ah"] for row in listed(rig, source, "--renumber")] == approx([2] * 3)


def test_csv_has_a_row_a_cycle_of_each_log_and_no_formula(lab, rig):
    write_log("=1+1.csv", cycling(1).columns())
    rows = list(csv.DictReader(io.StringIO(rig("cycles", lab.cycles(2), "=1+1.csv", "--csv").out)))
    assert [(row["log"], row["cycle"], row["set_temperature_c"]) for row in rows] == [
        ("run 1", "1", "25.0"),
        ("run 1", "2", "25.0"),
        ("'=1+1.csv", "1", ""),
    ]


def test_a_small_cell_is_shown_in_its_own_units_with_the_temperature_it_had(lab, rig):
    run_id = lab.cycles(1, capacity_ah=0.0051234, period_s=10)
    lab.put(run={"capacity_ah": 0.0051234})
    for words in (["runs"], ["show", run_id], ["cycles", run_id]):
        out = rig(*words).out
        assert "mAh" in out and "5.1234" in out and "cell degC" in out
    assert "current mA" in rig("show", run_id).out
    shown = json.loads(rig("show", run_id, "--json").out)
    assert shown["temperature_c"] == 25
    assert shown["cell_temperature_c"] == approx((7200 * 30 + 2700 * 26) / 9900, abs=0.05)
    assert [pulse["current_a"] for pulse in shown["pulses_after_rest"]] == [-0.0051234, 0.0051234]
    assert shown["pulses"] == []  # this key lists stored HPPC pulses alone


@pytest.mark.parametrize(
    ("words", "reason"),
    [
        ([9], "there is no run 9"),
        (["absent.csv"], "no such file"),
        ([1, "--json", "--csv"], "not both"),
        ([1, "--reference", 5], "run 1: there is no cycle 5"),
    ],
)
def test_bad_input_is_refused_with_its_reason(lab, rig, words, reason):
    lab.cycles(1)
    done = rig("cycles", *words)
    assert (done.code, done.out) == (2, "") and reason in done.err


def test_what_is_found_in_an_import_does_not_pass_for_what_was_stored(lab, rig):
    write_log("log.csv", cycling(1).columns())
    assert rig("import", "log.csv", "--serial", "S1").code == 0
    with closing(sqlite3.connect("rig.db")) as connection, connection:
        connection.execute("DELETE FROM steps")  # as the first release left an import
    shown = json.loads(rig("show", 1, "--json").out)
    assert shown["steps"] == shown["pulses"] == []
    assert {"Charge", "Discharge"} <= {step["text"] for step in shown["found_steps"]}
