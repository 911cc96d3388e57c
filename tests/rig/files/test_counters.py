"""A cycler's own cycle numbers and counters. Each period of 360 s at 1 A moves 0.1 Ah."""

import numpy as np
import pytest

from rig.files import read_log
from tests.rig.files.samples import said, table
from tests.support import shared

TIME_S = range(0, 3600, 360)
CYCLE = [1, 1, 1, 1, 1, 1, 2, 2, 2, 2]
STEP = [1, 2, 3, 3, 4, 4, 2, 2, 4, 4]
CURRENT_A = [0, 1, 2, 2, -1, -1, 1, 1, -1, -1]
CHARGE = np.array([0, 1, 3, 5, 5, 5, 6, 7, 7, 7]) / 10
DISCHARGE = np.array([0, 0, 0, 0, 1, 2, 2, 2, 3, 4]) / 10
BY_STEP = np.array([0, 1, 2, 4, -1, -2, 1, 2, -1, -2]) / 10
ARBIN = "Cycle_Index,Step_Index,Test_Time(s),Current(A),Voltage(V)"
BDF = "Cycle Count / 1,Step ID,Test Time / s,Current / A,Voltage / V"


def export(labels, *counters, start=ARBIN, cycle=CYCLE):
    return table(f"{start},{labels}", cycle, STEP, TIME_S, CURRENT_A, [4] * 10, *counters)


# fmt: off
FORMS = {
    "never reset": export("Charge_Capacity(Ah),Discharge_Capacity(Ah)", CHARGE, DISCHARGE),
    "reset each cycle, with no unit": export(
        "Charge_Capacity,Discharge_Capacity", "0|100|300|500|500|500|100|200|200|200",
        "0|0|0|0|100|200|0|0|100|200"),
    "reset each step": export("Chg. Cap.(Ah),DChg. Cap.(Ah)", BY_STEP.clip(0), (-BY_STEP).clip(0)),
    "one, unsigned": export("Amp-hr", abs(BY_STEP)),
    "one, signed": export("Capacity(mAh)", 1000 * BY_STEP),
    "one, net, from anywhere": export("Capacity(Ah)", 7 + CHARGE - DISCHARGE),
    "one, net, with discharge positive": export("Capacity(Ah)", DISCHARGE - CHARGE),
    "beside a specific one": export("Capacity(mAh/g),Capacity(Ah)", 77 * BY_STEP, BY_STEP),
    "BDF": export(
        "Charging Capacity / Ah,Discharging Capacity / Ah", CHARGE, DISCHARGE, start=BDF),
}
# fmt: on


@pytest.mark.parametrize("form", FORMS)
def test_counters_are_made_cumulative(read, form):
    log = read(FORMS[form])
    assert log.charge_ah == pytest.approx(CHARGE)
    assert log.discharge_ah == pytest.approx(DISCHARGE)
    assert log.cycle.tolist() == CYCLE
    assert list(log.cycle_columns()) == ["cycle", "charge_ah", "discharge_ah"]


def test_energy_is_counted_likewise(read):
    log = read(export("Watt-hr", 4 * abs(BY_STEP)))
    assert log.charge_wh == pytest.approx(4 * CHARGE)
    assert log.discharge_wh == pytest.approx(4 * DISCHARGE)


def test_a_counter_that_does_not_follow_the_current_is_left_out(read):
    log = read(export("Capacity(Ah)", 1000 * abs(BY_STEP)))
    assert log.charge_ah is None
    assert "'Capacity(Ah)' does not follow the current" in said(log)


def test_cycles_are_numbered_on_where_the_cycler_started_again(read):
    log = read(export("Note", ["x"] * 10, cycle=[0, 0, 4, 4, 5, 5, 1, 1, 2, 2]))
    assert log.cycle.tolist() == [0, 0, 4, 4, 5, 5, 6, 6, 7, 7]
    assert "'Cycle_Index' goes back 1 time(s), first at line 8" in said(log)


def test_a_nested_export_agrees_with_its_own_cycle_lines():
    path = shared("vendor", "neware_nested.csv")
    log, lines = read_log(path), path.read_text(encoding="latin-1").splitlines()
    stated = [[float(x) for x in line.split(",")[:6]] for line in lines if line[0].isdigit()]
    assert len(stated) == 6
    for cycle, charge_ah, discharge_ah, _, charge_wh, discharge_wh in stated[:-1]:
        counters = log.charge_ah, log.discharge_ah, log.charge_wh, log.discharge_wh
        found = [np.diff(values, prepend=0)[log.cycle == cycle].sum() for values in counters]
        assert found == pytest.approx([charge_ah, discharge_ah, charge_wh, discharge_wh], abs=2e-5)


@pytest.mark.parametrize(
    "name",
    ["digatron_c20.csv", "maccor_minutes.txt", "neware_testfile.nda", "novonix_restart.csv"],
)
def test_real_counters_agree_with_the_current(name):
    log = read_log(shared("vendor", name))
    moved_ah = log.current_a[1:] * np.diff(log.time_s) / 3600
    assert log.charge_ah[-1] == pytest.approx(moved_ah.clip(0).sum(), rel=3e-3)
    assert log.discharge_ah[-1] == pytest.approx((-moved_ah).clip(0).sum(), rel=3e-3)
