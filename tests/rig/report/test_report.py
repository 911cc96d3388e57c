import numpy as np
import pytest

from db.records import Event
from rig.report import write_report
from tests.rig.report.lab import SPIKE_V
from tests.rig.report.reading import Report


@pytest.fixture
def report(lab, tmp_path):
    lab.campaign()

    def write(**subject):
        path = write_report(lab.database, tmp_path / "out.html", **subject)
        return Report(path.read_text(encoding="utf-8"))

    return write


def pulse(number, soc, resistance_ohm, current_a=-2.0, valid=True):
    row = {"number": number, "soc": soc, "current_a": current_a, "ocv_v": 3 + soc, "valid": valid}
    row |= {"duration_s": 10.0 if valid else 2.0}
    return row | {"r0_ohm": resistance_ohm / 2, "resistance_ohm": resistance_ohm, "power_w": 9.0}


def test_says_what_ran_on_what(lab, report):
    page = report(run=lab.run("udds"))
    runs, _, _, instruments = page.part("setup").tables
    assert runs[1][1:7] == ["udds", "25 °C", "26.1", "A1", "ch1", "2030-01-02 03:04"]
    assert instruments[1][:4] == ["tester", "ch1", "Acme T-1 simulated", "SIM-7"]


def test_says_whether_the_data_are_simulated(lab, report):
    simulated, real = lab.run(), lab.run(simulated=False)
    assert "Simulated. No physical cell" in report(run=simulated).text
    assert "Measured. No instrument" in report(run=real).text
    both = report()
    assert "Partly simulated: 1 of 2 runs" in both.text
    assert len(both.part("scores").tables) == 4  # Never averaged together.


def test_thinned_traces_keep_a_one_sample_spike_and_the_error(lab, report):
    page = report(run=lab.run(samples=12_000))
    _, voltage_v = page.lines("Voltage / V")[""]
    assert len(voltage_v) <= 6000
    assert max(voltage_v) == pytest.approx(SPIKE_V)
    errors = page.lines("SOC error / points")
    assert errors["default"][1] == pytest.approx([1.0] * len(voltage_v), abs=1e-3)
    assert errors["ah"][1] == pytest.approx([-40.0] * len(voltage_v), abs=1e-3)


def test_the_matrix_gives_each_error_by_profile_and_temperature_beside_ah(lab, report):
    lab.run("dst", temperature_c=25.0, errors={"ekf": 0.01, "ah": -0.4})
    lab.run("dst", temperature_c=25.0, errors={"ekf": -0.03, "ah": -0.4})
    lab.run("udds", temperature_c=-5.0, errors={"ekf": 0.005, "ah": -0.3})
    scores = report().part("scores")
    assert scores.tables == [
        [["ekf", "−5 °C", "25 °C"], ["dst", "", "2.00mean of 2"], ["udds", "0.50", ""]],
        [["ah", "−5 °C", "25 °C"], ["dst", "", "40.00mean of 2"], ["udds", "30.00", ""]],
    ]
    minutes, points = scores.lines("SOC error / points")["25 °C"]
    assert (minutes[-1], points[-1]) == pytest.approx((59.9 / 60, -3), abs=1e-4)
    assert "Scenario: start at 60 % SOC" in scores.text


def test_scores_under_different_scenarios_are_kept_apart(lab, report):
    lab.run(errors={"ah": -0.4})
    lab.run(errors={"ah": -0.1}, setup={"scenario": {"soc0": 0.9}})
    scores = report().part("scores")
    assert [table[1][1] for table in scores.tables] == ["40.00", "10.00"]
    assert "start at 90 % SOC" in scores.text


def test_a_doubtful_score_is_marked_and_explained(lab, report):
    lab.run("generic", setup={"model": "generic"})
    lab.run("rated", setup={"truth": {"capacity_ah": 2.0, "energy_wh": 7.2, "measured": False}})
    lab.run("unseen", unseen_ah=0.02)
    lab.run("cut", status="cancelled")
    lab.run("retired")
    retired = Event("warning", "estimator-retired", "estimator default is retired: NaN", None, 9.0)
    lab.put(events=[retired])
    page = report()
    default, ah = ([row[1] for row in table[1:]] for table in page.part("scores").tables)
    assert default == ["1.00g", "1.00r", "1.00u", "1.00i", "1.00x"]
    assert ah == ["40.00", "40.00r", "40.00u", "40.00i", "40.00"]
    for words in ("generic model", "rated capacity", "unseen", "incomplete", "was retired"):
        assert words in page.part("scores").text
    assert "up to 0.0200 Ah may have flowed unseen" in page.text


def test_hppc_is_drawn_by_temperature_with_invalid_pulses_marked_and_left_out(lab, report):
    lab.run("hppc", temperature_c=25.0)
    charge, clipped = pulse(3, 0.5, 0.02, 1.5), pulse(4, 0.1, 0.9, valid=False)
    lab.put(pulses=[pulse(1, 0.9, 0.03), pulse(2, 0.5, 0.04), charge, clipped])
    lab.run("hppc", temperature_c=5.0)
    lab.put(pulses=[pulse(1, 0.9, 0.08)])
    lab.run("hppc", temperature_c=5.0, status="tripped")
    lab.put(pulses=[pulse(1, 0.9, 0.07)])
    hppc = report().part("hppc")
    assert hppc.lines("Discharge resistance / mΩ") == {
        "5 °C": ([90], [80]),
        "25 °C": ([90, 50], [30, 40]),
    }
    assert hppc.lines("Charge resistance / mΩ") == {"25 °C": ([50], [20])}
    assert hppc.lines("Open-circuit voltage / V")["invalid pulse"] == ([10], [3.1])
    assert "1 invalid pulse" in hppc.text and "a pulse of 10 s" in hppc.text


def test_a_cells_life_spans_campaigns_and_sets_estimated_soh_against_the_tests(lab, report):
    lab.run("capacity", capacity_ah=2.0, soh=1.0, errors={})
    lab.run("hppc", r0_ohm=0.03, errors={"ah": 0.0})
    lab.campaign("other cell", serial="B2")
    lab.run("capacity", capacity_ah=1.0, soh=0.5)
    lab.campaign("later")
    lab.run("hppc", r0_ohm=0.04, errors={})
    lab.run("capacity", capacity_ah=1.8, soh=0.9, errors={})
    life = report(cell="A1").part("life")
    assert life.lines("Capacity / Ah") == {"25 °C": ([1, 4], [2.0, 1.8])}
    assert life.lines("R0 at 50 % SOC / mΩ") == {"25 °C": ([2, 3], [30, 40])}
    assert life.lines("SOH / %") == {"capacity tests": ([1, 4], [100, 90]), "ah": ([2], [95])}
    assert [row[-2:] for row in life.tables[0][1:]] == [["100.0", "–"], ["90.0", "95.0 (+5.0)"]]


def test_a_gap_breaks_the_line_and_is_counted_with_late_and_missed_ticks(lab, report):
    run = lab.run(gap=(300, 90), late_ticks=3, missed_ticks=7)
    late = (600, 150.0, 1, 3.0, 0.0, None, None, None, 42)
    lab.put(samples=[late], events=[Event("warning", "gap", "the power was cut", 90.0, 120.0)])
    page = report(run=run)
    time_s, voltage_v = page.lines("Voltage / V")[""]
    hole = voltage_v.index(None)
    assert (time_s[hole - 1], time_s[hole + 1]) == (29.9, 120)
    assert page.part("timing").tables[0][1][4:] == ["3", "42", "7", "1", "90.0 s"]
    assert "the power was cut" in page.part("events").text


def test_a_trip_heads_the_report_even_outside_a_run_and_behind_many_warnings(lab, report):
    lab.run()
    lab.put(events=[Event("warning", "glitch", "a reply came late")] * 600)
    lab.number = 0
    lab.put(events=[Event("trip", "overheat", "the cell is at 61 °C")])
    page = report()
    assert "1 safety trip: the cell is at 61 °C" in page.text[:400]
    assert page.part("events").tables[0][1][-1] == "the cell is at 61 °C"
    assert "The first 500 of 601" in page.text


def test_preparation_is_drawn_apart_from_the_profile(lab, report):
    run = lab.run()
    profile = {"number": 2, "phase": "profile", "text": "dst", "start_s": 40.0}
    lab.put(steps=[{"number": 1, "phase": "prepare"}, profile])
    spans_s = [(figure["xs"][0][0], figure["xs"][0][-1]) for figure in report(run=run).figures]
    assert spans_s == [(40, 59.9), (0, 40.1)]


def test_an_archived_run_keeps_its_results_and_says_why_it_has_no_traces(lab, report):
    lab.run(capacity_ah=1.9, soh=0.95)
    lab.put(run={"archive": "elsewhere"})
    page = report()
    assert "No traces or scores: run 1" in page.text and not page.figures
    assert page.part("life").tables[0][1][-1] == "95.0"
    lab.run()
    assert "Scores are missing for 1 run" in report().text[:300]


def test_an_import_is_reported_with_only_what_it_has(lab, report):
    chunk = {"time_s": np.arange(3.0), "voltage_v": [3.5, 3.6, 3.7], "current_a": [0, 1, 1]}
    lab.database.import_run("cell.csv", "digest", [chunk])
    page = report()
    assert "Run 1: cell.csv" in page.text and "Imported from a file" in page.text
    assert [panel["label"] for panel in page.figures[0]["panels"]] == ["Voltage / V", "Current / A"]
    assert "None" not in page.text


def test_a_run_with_no_samples_still_gives_its_reason(lab, report):
    page = report(run=lab.run(samples=0, status="failed", message="no cell is connected"))
    assert "no cell is connected" in page.text and "This run holds no samples" in page.text


@pytest.mark.filterwarnings("ignore:overflow")
def test_a_diverged_estimator_leaves_the_others_drawn(lab, report):
    page = report(run=lab.run(errors={"wild": 1.7e306, "ah": -0.4}))
    assert list(page.lines("SOC error / points")) == ["ah"]


def test_many_runs_share_one_budget_of_points(lab, report):
    for _ in range(10):
        lab.run(samples=4200, errors={})
    figures = report().figures
    assert len(figures) == 10
    assert sum(len(figure["xs"][0]) for figure in figures) <= 40_000
