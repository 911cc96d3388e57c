import numpy as np
import pytest
from pytest import approx

from tests.rig.cycles.made import Made, cycling
from tests.rig.report.reading import Report


@pytest.fixture
def report(lab, rig, tmp_path):
    lab.campaign()

    def write(*words):
        done = rig("report", *words, "-o", "out.html")
        assert done.code == 0, done.err
        return Report((tmp_path / "out.html").read_text(encoding="utf-8"))

    return write


def test_every_complete_cycle_is_a_point_and_an_unfinished_one_is_only_listed(lab, report):
    lab.steps(cycling(10, fade=0.02).step(-2, 600), status="cancelled")
    part = report().part("cycles")
    numbers, percent = part.lines("Retention / %")[""]
    assert (numbers, percent) == (list(range(1, 11)), approx(list(range(100, 80, -2))))
    assert part.lines("Cell temperature / °C")["set point"][1] == [25] * 10
    assert "cycle 10 gave 1.6400 Ah, which is 82.00 % of cycle 1's 2.0000 Ah" in part.text
    assert part.tables[0][-1][::13] == ["11", "unfinished"]
    assert list(part.lines("Cell voltage / V")) == [f"cycle {n}" for n in (1, 3, 5, 8, 10)]


def test_cycles_are_numbered_on_past_check_ups_and_retention_stays_within_a_test(lab, report):
    lab.cycles(2, fade=0.1)
    lab.steps(Made().then((-2, 3600), (0, 600)), "capacity")
    lab.steps(Made().then((-2, 1800), (2, 1800)), "shallow")
    lab.steps(Made().then((-2, 2880), (2, 2880)), "ageing")
    assert report().lines("Retention / %")[""] == ([1, 2, 3, 4], approx([100, 90, 100, 80]))


def test_a_chosen_cycle_has_its_voltage_and_dq_dv(lab, report, rig):
    lab.cycles(3, fade=0.25)
    page = report("--cycle", 3)
    capacity_ah, voltage_v = page.lines("Cell voltage / V")["cycle 3"]  # the discharge
    assert capacity_ah[-1] == approx(1)
    assert voltage_v == approx(3.9 - np.array(capacity_ah) / 2, abs=1e-4)
    ((name, (_, slope)),) = page.lines("dQ/dV / (Ah/V)").items()
    assert (name, slope) == ("cycle 3", approx([-2] * len(slope)))
    assert "no cycle 4 in this report; they run from 1 to 3" in rig("report", "--cycle", 4).err


def test_several_cells_are_overlaid(lab, report):
    lab.cycles(2, fade=0.1)
    lab.put(run={"capacity_ah": 1.9, "soh": 0.95})
    lab.campaign(serial="B2")
    lab.cycles(3, fade=0.2)
    lab.put(run={"capacity_ah": 1.8, "soh": 0.9})
    page = report("--cell", "A1", "--cell", "B2")
    assert page.text.startswith("Cells A1, B2")
    assert page.lines("Cycle capacity / Ah") == {
        "A1": ([1, 2], approx([2, 1.8])),
        "B2": ([1, 2, 3], approx([2, 1.6, 1.2])),
    }
    assert {n: y for n, (_, y) in page.lines("Measured SOH / %").items()} == {
        "A1": [95],
        "B2": [90],
    }


def test_a_small_cell_is_reported_in_its_own_units_with_all_its_digits(lab, report):
    lab.cycles(2, capacity_ah=0.0051234, period_s=10)
    lab.put(run={"capacity_ah": 0.0051234})
    page = report()
    assert max(page.lines("Current / mA")[""][1]) == approx(5.1234, abs=1e-3)
    assert page.lines("Cycle capacity / mAh")["discharge"][1] == approx([5.1234] * 2)
    assert page.lines("Resistance / Ω")[""][1] == approx([(0.1 + 1 / 360) / 0.0051234] * 2)
    assert "5.1234 mAh" in page.text and " Ah" not in page.text and "0.005" not in page.text
