import openpyxl
import pytest

from db import Database
from rig.files import exporting, read_log, xlsx
from tests.rig.cycles.made import Made
from tests.rig.report.lab import Lab

TEXTS = ["=1+1", "http://localhost/a", "007", "<r><t>x</t></r>", "{=A1}"]


@pytest.fixture(autouse=True)
def run(tmp_path):
    made = Made(period_s=600)
    for current_a, text in zip([-2, 2, -1, 1, 1], TEXTS, strict=True):
        made.step(current_a, 3600, text)
    with Database(tmp_path / "rig.db") as database:
        lab = Lab(database)
        lab.campaign(serial="=A1")
        lab.steps(made)


def sheets(path):
    book = openpyxl.load_workbook(path)
    assert not [
        c for page in book for row in page for c in row if c.data_type == "f" or c.hyperlink
    ]
    return {page.title: list(page.values) for page in book}


def column(rows, heading):
    return [row[rows[0].index(heading)] for row in rows[1:]]


def test_a_workbook_holds_cycles_steps_and_samples_and_text_stays_text(rig):
    assert rig("export", 1, "-o", "x.xlsx").code == 0
    book = sheets("x.xlsx")
    assert column(book["Cycles"], "discharge_ah") == pytest.approx([2, 1])
    assert column(book["Steps"], "text") == TEXTS
    assert column(book["Steps"], "cycle") == [1, 1, 2, 2, 2]
    assert column(book["Samples"], "Cycle Count / 1") == [1] * 12 + [2] * 18
    assert {("serial", "=A1"), ("simulated", True)} <= set(book["About"])
    assert read_log("x.xlsx").current_a.tolist() == column(book["Samples"], "Current / A")


@pytest.mark.parametrize(("limit", "lengths"), [(30, [30]), (15, [15, 15]), (14, [14, 14, 2])])
def test_samples_that_do_not_fit_go_on_in_further_sheets(rig, monkeypatch, limit, lengths):
    monkeypatch.setattr(xlsx, "SHEET_ROWS", limit)
    rig("export", 1, "-o", "x.xlsx")
    parts = [rows for name, rows in sheets("x.xlsx").items() if name.startswith("Samples")]
    assert [len(rows) - 1 for rows in parts] == lengths
    times_s = [time_s for rows in parts for time_s in column(rows, "Test Time / s")]
    assert times_s == list(range(600, 18_001, 600))


def test_a_run_that_is_too_long_for_a_workbook_is_refused(rig, monkeypatch, tmp_path):
    monkeypatch.setattr(exporting, "_MOST_WORKBOOK_SAMPLES", 29)
    done = rig("export", 1, "-o", "x.xlsx")
    assert done.code == 2 and "has 30 samples" in done.err and not list(tmp_path.glob("x.*"))
