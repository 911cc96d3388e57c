"""`rig cycles` against the counters in real exports, which are read here by other means."""

import csv
import json
from collections import defaultdict
from itertools import groupby, pairwise

import openpyxl
import pytest

from tests.support import outside, shared

KEYS = ("charge_ah", "discharge_ah", "charge_wh", "discharge_wh")


def records(name, mark, separator=","):
    """The rows of figures under the line that holds `mark`."""
    lines = shared("vendor", name).read_text(encoding="latin-1").splitlines()
    first = next(n for n, line in enumerate(lines) if mark in line.split(separator))
    rows = csv.DictReader(lines[first:], delimiter=separator)
    return [row for row in rows if (row[mark] or "").lstrip("-")[:1].isdigit()]


def by_last_row(rows, cycle, columns):
    """For counters that start again with each cycle."""
    return {int(row[cycle] or 1): [float(row[name]) for name in columns] for row in rows}


def by_steps(rows, cycle, step, amounts):
    """For counters that start again with each step."""
    totals = defaultdict(lambda: [0.0] * 4)
    for (number, _), own in groupby(rows, lambda row: (int(row[cycle]), row[step])):
        last = amounts(list(own)[-1])
        totals[number] = [a + float(b) for a, b in zip(totals[number], last, strict=True)]
    return totals


def by_changes(rows, cycle, columns):
    """For net counters, which start from zero."""
    totals = defaultdict(lambda: [0.0] * 2 * len(columns))
    for before, row in pairwise([dict.fromkeys(columns, 0), *rows]):
        own = totals[int(float(row[cycle]))]
        for n, name in enumerate(columns):
            change = float(row[name]) - float(before[name])
            own[2 * n + (change < 0)] += abs(change)
    return totals


def pick(*columns):
    return lambda row: [row[name] for name in columns]


def by_state(state, charge, energy):
    def amounts(row):
        return [row[name] if row[state] == way else 0 for name in (charge, energy) for way in "CD"]

    return amounts


def arbin(name, cycle, gap, ah, wh, rows=None):
    quantities = (f"Capacity{ah}", f"Energy{wh}")
    columns = [f"{way}{gap}{each}" for each in quantities for way in ("Charge", "Discharge")]
    return by_last_row(rows or records(name, columns[0]), cycle, columns)


def arbin_workbook(name):
    with shared("vendor", name).open("rb") as file:
        head, *rows = openpyxl.load_workbook(file, read_only=True).worksheets[1].values
    rows = [dict(zip(head, row, strict=False)) for row in rows]
    return arbin(name, "Cycle_Index", "_", "(Ah)", "(Wh)", rows)


def neware_nested(name):
    """Its cycle rows hold the cycler's own totals, but the file is cut off in its last charge."""
    lines = shared("vendor", name).read_text(encoding="latin-1").splitlines()
    rows = [line.split(",") for line in lines if line[:1].isdigit()]
    totals = {int(row[0]): [float(row[n]) for n in (1, 2, 4, 5)] for row in rows}
    totals[max(totals)][1::2] = [0, 0]
    return totals


def neware_binary(name):
    fastnda = outside("fastnda")

    def amounts(row):
        signed = (row["capacity_mAh"], row["energy_mWh"])
        return [max(way * value, 0) / 1000 for value in signed for way in (1, -1)]

    rows = fastnda.read(shared("vendor", name), cycle_mode="raw").to_dicts()
    return by_steps(rows, "cycle_count", "step_count", amounts)


def novonix_restart(name):
    """The second block's cycles follow the first's. Rows whose time slips back are stale."""
    totals = {}
    blocks = shared("vendor", name).read_text(encoding="latin-1").split("[Data]")[1:]
    for block in blocks:
        rows, shift = [], len(totals)
        for row in csv.DictReader(block.partition("[Summary]")[0].strip().splitlines()):
            time_h = row["Run Time (h)"]
            if time_h and (not rows or float(time_h) >= float(rows[-1]["Run Time (h)"])):
                rows.append(row)
        found = by_changes(rows, "Cycle Number", ["Capacity (Ah)"])
        totals |= {shift + number: amounts for number, amounts in found.items()}
    return totals


COUNTERS = {
    "arbin_beep.csv": lambda name: arbin(name, "Cycle_Index", "_", "", ""),
    "arbin_pyprobe.csv": lambda name: arbin(name, "Cycle Index", " ", " (Ah)", " (Wh)"),
    "arbin_navani.xlsx": arbin_workbook,
    "basytec_pyprobe.txt": lambda name: by_last_row(
        records(name, "Ah-Cyc-Charge", "\t"),
        "Cyc-Count",
        [f"{unit}-Cyc-{way}" for unit in ("Ah", "Wh") for way in ("Charge", "Discharge")],
    ),
    "digatron_c20.csv": lambda name: by_changes(
        records(name, "WhAccu"), "Cycle", ["Capacity", "WhAccu"]
    ),
    "landt_sintef.csv": lambda name: by_steps(
        records(name, "cycle_index"),
        "cycle_index",
        "step_index",
        pick(
            "charge_capacity_Ah", "discharge_capacity_Ah", "charge_energy_Wh", "discharge_energy_Wh"
        ),
    ),
    "maccor_beep.052": lambda name: by_steps(
        records(name, "Amp-hr", "\t"), "Cyc#", "Step", by_state("State", "Amp-hr", "Watt-hr")
    ),
    "maccor_minutes.txt": lambda name: by_steps(
        records(name, "Cycle P", "\t"), "Cycle P", "Step", by_state("Md", "Cap. [Ah]", "Ener. [Wh]")
    ),
    "neware_flat.csv": lambda name: by_steps(
        records(name, "Cycle Index"),
        "Cycle Index",
        "Step Index",
        pick("Chg. Cap.(Ah)", "DChg. Cap.(Ah)", "Chg. Energy(Wh)", "DChg. Energy(Wh)"),
    ),
    "neware_nested.csv": neware_nested,
    "neware_testfile.nda": neware_binary,
    "novonix_pyprobe.csv": lambda name: by_changes(
        records(name, "Capacity (Ah)"), "Cycle Number", ["Capacity (Ah)", "Energy (Wh)"]
    ),
    "novonix_restart.csv": novonix_restart,
}


@pytest.mark.parametrize("name", COUNTERS)
def test_a_file_and_its_import_agree_with_the_cyclers_counters_within_a_thousandth(name, rig):
    expected, path = COUNTERS[name](name), shared("vendor", name)
    assert rig("import", path).code == 0
    for source in (path, 1):
        rows = {row["cycle"]: row for row in json.loads(rig("cycles", source, "--json").out)}
        assert list(rows) == list(expected)
        for number, amounts in expected.items():
            found = [rows[number][key] for key in KEYS[: len(amounts)]]
            assert found == pytest.approx(amounts, rel=1e-3, abs=1e-9), f"cycle {number}"
