"""Workbooks, Parquet and MATLAB files."""

import io
import sys
from datetime import timedelta

import numpy as np
import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from scipy.io import savemat

from rig.errors import InputError
from tests.rig.files.samples import CURRENT_A, TIME_S, VOLTAGE_V, assert_is_the_test, said

LABELS = ["Test_Time(s)", "Step_Index", "Voltage(V)", "Current(A)"]
ROWS = list(zip(TIME_S, [1, 2, 2, 3], VOLTAGE_V, CURRENT_A, strict=True))


def saved(save):
    save(file := io.BytesIO())
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def test_samples_run_on_over_sheets_and_statistics_are_left_out(read):
    log = read(
        workbook(
            Info=[["Report"]],
            Channel_1=[["Title"], [], LABELS, *ROWS[:2]],
            Channel_1_1=[LABELS, *ROWS[2:], ["Total", 8, 14.725, -2]],
            Statistics=[[*LABELS, "Vmax"], [*ROWS[3], 3.75]],
        )
    )
    assert_is_the_test(log)
    assert "'Statistics' has other columns" in said(log)


def test_two_tests_in_one_workbook_are_not_joined(read):
    book = workbook(A=[LABELS, *ROWS[1:]], B=[LABELS, *ROWS])
    with pytest.raises(InputError, match=r"sheet 'B', row 2: .* --map sheet=NAME"):
        read(book)
    assert_is_the_test(read(book, "sheet=B"))


def test_cells_formatted_as_durations_are_read_in_seconds(read):
    rows = [[timedelta(seconds=s), 3.7, 0] for s in (0, 1.5, 90000)]
    log = read(workbook(record=[["Total Time", "Voltage(V)", "Current(A)"], *rows]))
    assert log.time_s.tolist() == [0, 1.5, 90000]


def test_a_stray_cell_far_out_is_refused_before_the_sheet_is_loaded(read):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD20000"] = 1
    book.active.cell(1, 2, "x")
    with pytest.raises(InputError, match="spans more than the limit"):
        read(saved(book.save))


def test_parquet_gives_one_row_for_each_row(read):
    columns = {"Test Time / s": [0, 1, 1], "Voltage / V": [3.7, None, 3.6], "Current / A": [0] * 3}
    log = read(saved(lambda file: pyarrow.parquet.write_table(pa.table(columns), file)))
    assert log.time_s.tolist() == [0, 1, 1]
    np.testing.assert_equal(log.voltage_v, [3.7, np.nan, 3.6])


def test_a_matlab_struct_is_a_table(read):
    meas = {"Time": TIME_S, "Voltage": VOLTAGE_V, "Current": CURRENT_A, "Cell": "A1"}
    meas["Chamber_Temp_degC"] = np.zeros(4, np.uint8)
    log = read(saved(lambda file: savemat(file, {"meas": meas}, oned_as="column")))
    assert_is_the_test(log)
    assert log.chamber_temperature_c.tolist() == [0] * 4


@pytest.mark.parametrize("start", [b"PAR1", b"PK\3\4", b"MATLAB 5.0 MAT", b"\xd0\xcf\x11\xe0"])
def test_a_damaged_binary_file_is_refused(read, start):
    with pytest.raises(InputError, match=r"not a readable|damaged"):
        read(start + bytes(range(200)))


def test_neware_binaries_name_their_extra(rig, write, monkeypatch):
    monkeypatch.setitem(sys.modules, "fastnda", None)
    done = rig("import", write(b"NEWARE", "cell.nda"))
    assert done.code == 2
    assert "cellrig[neware]" in done.err


def test_temperatures_on_a_sheet_of_their_own_are_joined_by_record_number(read):
    samples = [["DataPoint", *LABELS], *([n, *row] for n, row in enumerate(ROWS))]
    log = read(workbook(record=samples, auxTemp=[["DataPoint", "T1(℃)"], [3, 27], [0, 24]]))
    assert_is_the_test(log)
    np.testing.assert_equal(log.cell_temperature_c, [24, np.nan, np.nan, 27])
    log = read(workbook(record=samples, logger=[["Reading", "T1(℃)"], [1, 27]]))
    assert "passed over the temperature(s) 'T1(℃)' on sheet 'logger'" in said(log)


def test_one_of_an_array_of_structs_is_chosen_as_the_refusal_says(read):
    cell = {"time_s": TIME_S, "voltage_V": VOLTAGE_V, "current_A": CURRENT_A}
    content = saved(lambda file: savemat(file, {"cells": [cell | {"time_s": [0] * 4}, cell]}))
    with pytest.raises(InputError, match=r"array of structs \(cells\).*--map 'sheet=cells\(1\)'"):
        read(content)
    assert_is_the_test(read(content, "sheet=cells(2)"))


def test_nasas_randomised_steps_are_joined_and_signed_by_their_type(read):
    def step(kind, rows, current_a):
        time = {"relativeTime": [0, 1], "time": TIME_S[rows]}
        return {"type": kind, **time, "voltage": VOLTAGE_V[rows], "current": current_a}

    steps = [step("D", slice(2), [0, 1.25]), step("D", slice(2, 4), [1.25, 1])]
    log = read(saved(lambda file: savemat(file, {"data": {"step": steps}})))
    assert (log.time_s.tolist(), log.current_a.tolist()) == (TIME_S, [0, -1.25, -1.25, -1])


def test_a_matlab_matrix_is_read_by_column_numbers(read):
    content = saved(lambda file: savemat(file, {"data": np.array(ROWS)}))
    with pytest.raises(InputError, match="give the columns by number"):
        read(content)
    assert_is_the_test(read(content, "time=1:s", "voltage=3:V", "current=4:A"))
