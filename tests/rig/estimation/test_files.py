"""`rig fit`, `rig estimate` and `rig compare` on files."""

import csv
import io
import json

import numpy as np
import pytest

from estimators import CellModel
from rig import InputError
from rig.estimation.comparison import compare
from rig.estimation.scenario import Scenario

PULSE_SET = np.repeat([0.0, -2.0, 0.0, 2.0, 0.0, -2.0], [600, 10, 40, 10, 40, 360])


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture
def estimate(rig, discharge, model_file):
    return lambda *words: rig("estimate", discharge, "--model", model_file, "-o", "out.csv", *words)


@pytest.fixture
def judge(rig, discharge, model_file):
    return lambda *words: rig("compare", discharge, "--model", model_file, *words)


def test_fit_recovers_the_cell_and_tabulates_its_pulses(rig, write_log, model, tmp_path):
    log = write_log(np.tile(PULSE_SET, 9))
    done = rig("fit", log, "--capacity", 2, "-o", "fit.json", "--min-voltage", 3, "--json")
    pulses = json.loads(done.out)["pulses"]
    assert [pulse["soc"] for pulse in pulses[::2]] == pytest.approx(1 - np.arange(9) / 10)
    assert [pulse["r0_ohm"] for pulse in pulses] == pytest.approx([0.05] * 18, abs=0.001)
    half = pulses[10]
    assert half["power_w"] == pytest.approx(3 * (model.ocv(0.5) - 3) / half["resistance_ohm"])
    assert CellModel.load(tmp_path / "fit.json").ocv(0.5) == pytest.approx(model.ocv(0.5), abs=0.01)
    shown = rig("fit", log, "--capacity", 2, "-o", "fit.json").out
    assert "power W" in shown and "mV RMS" in shown


@pytest.mark.parametrize(("soc0", "warned"), [(1.0, False), (0.6, True)])
def test_fit_warns_if_its_only_log_was_never_full(rig, write_log, tmp_path, soc0, warned):
    log = write_log(np.tile(PULSE_SET, 4), soc0=soc0)
    assert ("full charge" in rig("fit", log, "--capacity", 2, "-o", "fit.json").err) == warned
    assert ("full charge" in str(CellModel.load(tmp_path / "fit.json").warnings)) == warned


def test_a_drive_cycle_gives_no_pulse_table(rig, write_log):
    bursts = np.random.default_rng(0).choice([0.0, 0.0, -1.0, -3.0, -5.0, 2.0], 400)
    done = rig("fit", write_log(np.repeat(bursts, 6)), "--capacity", 2, "-o", "fit.json")
    assert done.code == 0 and "HPPC" not in done.out


def test_estimate_writes_a_row_a_sample_and_only_the_methods_columns(estimate, tmp_path):
    assert estimate("--estimator", "ah", "--soc0", 0.8, "--capacity", 4).code == 0
    rows = read_csv(tmp_path / "out.csv")
    assert list(rows[0]) == ["Test Time / s", "SOC / 1", "SOE / 1"]
    assert [float(row["SOC / 1"]) for row in rows] == pytest.approx(0.8 - np.arange(1801) / 7200)


def test_without_a_start_estimate_reads_it_from_the_voltage(estimate, tmp_path):
    assert "starting from 100 %" in estimate("-e", "ah").err
    assert float(read_csv(tmp_path / "out.csv")[-1]["SOC / 1"]) == pytest.approx(0.5)


def test_a_users_class_gets_its_settings_and_no_missing_reading(
    estimate, discharge, mine, tmp_path
):
    lines = discharge.read_text().splitlines()
    lines[101] = "100,,-2"
    discharge.write_text("\n".join(lines) + "\n")
    assert estimate("-e", mine() + "Counter", "--soc0", 0.5, "--set", "bias=0.25").code == 0
    soc = [row["SOC / 1"] for row in read_csv(tmp_path / "out.csv")]
    assert soc[100] == "" and float(soc[-1]) == pytest.approx(0.25)


def test_an_soc_in_percent_is_pointed_out(estimate, mine):
    prefix = mine("""
        class Percent(Counter):
            def step(self, *sample):
                return 100 * super().step(*sample)
    """)
    assert "up to 100; it should be a fraction" in estimate("-e", prefix + "Percent").err
    assert "fraction" not in estimate("-e", "ah").err


def test_a_users_class_that_fails_is_named_and_nothing_is_written(estimate, mine, tmp_path):
    prefix = mine("""
        class Broken(Counter):
            def step(self, *sample):
                return super().step(*sample) / (self.steps != 8)
    """)
    (tmp_path / "out.csv").write_text("earlier")
    done = estimate("-e", prefix + "Broken", "--soc0", 1)
    assert done.code == 1
    assert "ZeroDivisionError" in done.err and "mine.py, line" in done.err and "7.0 s" in done.err
    assert (tmp_path / "out.csv").read_text() == "earlier"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--soc0", 60], "60 % is 0.6"),
        (["--soc0", "nan"], "fraction"),
        (["--capacity", "nan"], "in Ah"),
        (["--capacity", 2000], "2 Ah cell"),
        (["-e", "ekff"], "did you mean 'ekf'"),
        (["--set", "nonsense"], "KEY=VALUE"),
        (["-o", "log.bdf.csv"], "also an input"),
        (["-o", "model.json"], "also an input"),
        (["-o", "absent/out.csv"], "no folder"),
        (["-o", "."], "not a plain file"),
        (["-o", "out.xlsx"], ".csv or .parquet"),
    ],
)
def test_estimate_refuses_bad_input_by_name(estimate, tmp_path, words, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    done = estimate(*words)
    assert done.code == 2 and cause in done.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("scenario", "mae", "largest"),
    [
        ("wrong-start", 0.4, 0.4),
        ("mid-start", 0.3, 0.3),
        ("offset+", 0.4 - 0.25 / 70, 0.4),
        ("offset-", 0.4 + 0.25 / 70, 0.4 + 0.5 / 70),
        ("gain", 0.4 + 0.25 * 0.02, 0.4 + 0.5 * 0.02),
        ("aged", 0.4 - 0.25 * 0.075, 0.4),
        ("all", 0.3 - 0.1 * (0.075 + 1 / 70), 0.3),
        (Scenario.exact(soc0=0.95), 0.05, 0.05),
    ],
)
def test_counting_errs_by_what_each_scenario_does_to_it(discharge, model, scenario, mae, largest):
    [score] = compare(discharge, "ah", scenario, model=model)
    assert (score.soc.mae, score.soc.largest) == pytest.approx((mae, largest), abs=4e-4)


def test_an_estimator_stands_beside_counting_with_its_scenario(judge):
    done = judge("-e", "ekf", "-s", "noise")
    assert "noise: start at 60 % SOC; current noise 0.01C; voltage noise 2 mV" in done.out
    ekf, ah = json.loads(judge("-e", "ekf", "--json").out)
    assert (ekf["role"], ah["estimator"], ah["role"]) == ("estimator", "ah", "baseline")
    assert ah["soc_mae_pct"] == pytest.approx(40) and ah["soc_convergence_s"] is None
    assert ekf["r0_error_pct"] is None and ekf["voltage_rmse_v"] > 0


def test_the_truth_starts_at_a_full_charge_inside_the_log(write_log, model):
    log = write_log(np.repeat([2.0, -2.0], [900, 1800]), soc0=0.75)
    [score] = compare(log, "ah", model=model, soc0=1.0)
    assert score.soc.largest < 1e-6


def test_a_log_that_is_never_full_has_no_score_and_fails_the_gate(rig, write_log, model_file):
    log = write_log(np.full(600, -2.0), soc0=0.5)
    done = rig("compare", log, "--model", model_file, "-e", "ah", "--fail-above", 100)
    assert done.code == 1 and "full charge" in done.err


def test_a_capacity_that_the_voltage_contradicts_is_a_caveat(write_log, model):
    log = write_log(np.repeat([-2.0, 0.0], [3550, 10]))
    [right], [wrong] = (compare(log, "ah", model=model, capacity_ah=ah) for ah in (2, 20))
    assert not right.caveat and "check --capacity" in wrong.caveat


@pytest.mark.parametrize("points", [1, 3])
def test_a_limit_in_points_is_refused_and_does_not_pass_everything(discharge, model, points):
    [score] = compare(discharge, "ah", model=model)
    with pytest.raises(InputError, match="fraction"):
        score.passes(points)
    assert score.passes(0.41) and not score.passes(0.39)
    assert score.shortfall(0.39) == "SOC MAE 40.000 is above 39 points"


def test_identifiers_are_scored_by_voltage_and_against_the_logs_own_pulses(write_log, model):
    log = write_log(np.tile(PULSE_SET, 3))
    [score] = compare(log, identifiers="ffrls", model=model)
    assert score.role == "identifier" and np.isnan(score.soc.mae)
    assert score.voltage.mae < 0.005 and score.r0_error < 0.5


def test_the_gate_judges_the_named_estimators_and_not_the_baseline(judge):
    assert judge("-e", "ekf", "--fail-above", 30).code == 0
    assert judge("-e", "ah", "--fail-above", 40.1).code == 0
    done = judge("-e", "ekf,ah", "--fail-above", 39.9)
    assert done.code == 1 and "ah on log.bdf.csv, wrong-start: SOC MAE 40.000" in done.err


def test_an_estimator_that_gives_up_while_ahead_fails_the_gate(judge, mine):
    prefix = mine("""
        class Quitter(Counter):
            def step(self, *sample):
                print("noise on the standard output")
                return super().step(*sample) if self.steps < 900 else sys.exit(0)
    """)
    done = judge("-e", prefix + "Quitter", "--soc0", 1, "--fail-above", 1, "--json")
    score = json.loads(done.out)[0]
    assert score["soc_mae_pct"] < 1e-6 and score["coverage_pct"] == pytest.approx(50, abs=0.1)
    assert done.code == 1 and "retired" in done.err


def test_a_logs_name_stays_text_in_a_spreadsheet(rig, write_log, model_file, tmp_path):
    log = write_log(np.full(60, -2.0), name="=1+1,x.csv")
    done = rig("compare", log, "--model", model_file, "-e", "ah", "--csv", "-o", "scores.csv")
    [row] = read_csv(tmp_path / "scores.csv")
    assert row["log"] == "'=1+1,x.csv" and row["capacity_error_pct"] == ""
    assert list(csv.DictReader(io.StringIO(done.out))) == [row]


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["-s", "wrongstart"], "did you mean 'wrong-start'"),
        (["-s", "as-run"], "no estimators online"),
        (["--identifier", "rlss"], "did you mean 'rls'"),
        (["--fail-above", "nan"], "points of SOC"),
        (["--set", "ukf.alpha=1"], "not being compared"),
        (["--set", "alpha=1"], "whose setting"),
        (["-o", "scores.parquet"], ".csv or .json"),
        (["--paper", "all"], "give it alone"),
        (["--data", "."], "goes with --paper"),
    ],
)
def test_compare_refuses_bad_input_by_name(judge, words, cause):
    done = judge(*words)
    assert done.code == 2 and cause in done.err


def test_a_file_needs_a_model(rig, discharge):
    done = rig("compare", discharge)
    assert done.code == 2 and "--model" in done.err
