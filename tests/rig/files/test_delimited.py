import gzip

import numpy as np
import pytest

from rig.errors import InputError
from rig.files import limits, read_log
from tests.rig.files.samples import BDF, HEADER, assert_is_the_test, said, table

GERMAN = BDF.replace(",", ";").replace(".", ",")
SPELLINGS = {
    "CRLF": BDF.replace("\n", "\r\n"),
    "CR": BDF.replace("\n", "\r"),
    "no last line feed": BDF.rstrip(),
    "empty rows": BDF.replace("\n", "\n\n,,\n"),
    "title": 'sep=,\nVoltage, 3.7\n"Cell 5\n\n' + BDF,
    "total": BDF + "Total,14.725,-2\n",
    "footer": BDF + "End of test\n",
    "repeated header": BDF.replace("1800", HEADER + "1800"),
    "padding and quotes": BDF.replace("3.65,-", '" 3.65 ",\t−'),
    "line break in a cell": BDF.replace("A\n", "A,Note\n").replace(",0\n", ',0,"a\n1,2,3"\n'),
    "stray quote": BDF.replace("A\n", "A,Note\n").replace(",0\n", ',0,"5 in\n'),
    "decimal commas": GERMAN,
    "decimal commas and thousands": GERMAN.replace("1800", "1.800").replace("5400", "5.400,0"),
    "thousands": BDF.replace("1800", '"1,800"'),
    "pipes": BDF.replace(",", "|"),
    "aligned by spaces": BDF.replace(",", "   "),
    "gzip": gzip.compress(BDF.encode()),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_the_spelling_of_a_table_changes_no_value(read, name):
    assert_is_the_test(read(SPELLINGS[name]))


@pytest.mark.parametrize(
    "encoding",
    ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252", "cp1251", "gbk", "cp932"],
)
def test_the_encoding_changes_no_value(write, encoding):
    text = table("Time (s),U (V),I (A),Temperature (°C)", [0, 1], [3.7, 3.6], [0, -1], [25, 26])
    assert read_log(write(text, encoding=encoding)).cell_temperature_c.tolist() == [25, 26]


@pytest.mark.parametrize("end", ["5401,3.7", "5401,3.75,-", "5401,3.75,5e"])
def test_a_cut_last_line_is_left_out_with_a_notice(read, end):
    log = read(BDF + end)
    assert_is_the_test(log)
    assert "line 6 is cut short" in said(log)


@pytest.mark.parametrize("cell", ["", "N/A", "NaN"])
def test_a_missing_value_stays_missing(read, cell):
    log = read(BDF.replace("3.65", cell))
    np.testing.assert_equal(log.voltage_v, [3.7, np.nan, 3.625, 3.75])
    assert "missing in 1 row(s), first at line 3" in said(log)


def test_commas_that_could_group_thousands_are_announced(read):
    log = read("Test Time / s;Voltage / V;Current / A\n0;3,700;1\n1;3,701;1\n")
    assert log.voltage_v.tolist() == [3.7, 3.701]
    assert "read as decimal commas" in said(log)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "the file is empty"),
        (HEADER, "no samples"),
        (bytes(range(256)) * 20, "binary file"),
        (gzip.compress(BDF.encode(), mtime=0)[:-9], "damaged gzip"),
        (b"BIO-LOGIC MODULAR FILE\x1a", "export the test as text"),
        (BDF.replace("3.65", "abc"), "line 3: 'Voltage / V' is 'abc'"),
        (BDF.replace("0.5", "inf"), "line 5: 'Current / A' is 'inf'"),
        (BDF.replace("3.65", "9.9e37"), "line 3: 'Voltage / V' is '9.9e37'"),
        (BDF.replace("90", "#REF!"), "line 3: 'Test Time / s' is '#REF!'"),
        (BDF.replace("3.65,-1.25", "3.65"), "line 3: the row ends before 'Current / A'"),
        (BDF.replace(".", ","), "line 2: 4 cells under 3 labels"),
        (BDF + "Test Time / s,Voltage / V,Current / mA\n6000,3.7,500\n", "line 6: a second header"),
        (BDF.replace("A\n", "A,Voltage / V\n"), "two columns are called 'Voltage / V'"),
        ("Test Time / s,Voltage / V\n0,3.7\n", "no current column"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "bytes",
)
def test_a_broken_file_is_refused_with_the_place_and_the_cause(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_line_numbers_hold_over_many_blocks(read, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINE_CHARS", 100)
    text = HEADER + "".join(f"{n},3.7,1\n" + "\n" * (n == 50) for n in range(200))
    assert read(text).time_s.tolist() == list(range(200))
    with pytest.raises(InputError, match="line 153: "):
        read(text.replace("150,3.7", "150,x"))


@pytest.mark.parametrize(
    ("limit", "value", "message"),
    [
        ("MAX_BYTES", 50, "larger than the limit"),
        ("MAX_ROWS", 3, "more rows than the limit"),
        ("MAX_LINE_CHARS", 30, "line 1: longer than the limit"),
    ],
)
def test_a_file_past_a_limit_is_refused(read, monkeypatch, limit, value, message):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match=message):
        read(BDF)


@pytest.mark.parametrize("members", [1, 20])
def test_a_file_that_unpacks_out_of_all_proportion_is_refused(read, members):
    padding = gzip.compress((b" " * (2**16 - 1) + b"\n") * (320 // members)) * members
    with pytest.raises(InputError, match="unpacks past the limit"):
        read(gzip.compress(BDF.encode()) + padding)


def test_all_that_is_wrong_is_named_at_once(read):
    text = "Time (s),U (V),I\n0,x,1\n1,y,1\n2,3.7,?\n3,3.7,1\n"
    with pytest.raises(InputError) as refusal:
        read(text)
    first, second, third = str(refusal.value).splitlines()
    assert "line 2: 'U (V)' is 'x'" in first
    assert first.endswith("1 more row(s)")
    assert "line 4: 'I' is '?'" in second
    assert "'I' shows no unit" in third


def test_a_missing_column_and_a_missing_unit_are_named_together(read):
    with pytest.raises(
        InputError, match=r"no voltage column among 'Time', 'Zelle', 'I \(A\)'.*\n.*time=:"
    ):
        read("Test of the cell, by day and night\nTime,Zelle,I (A)\n0,3.7,1\n")


@pytest.mark.parametrize("encoding", ["big5", "gbk", "cp932"])
def test_labels_in_a_wide_code_page_are_read(write, encoding):
    text = table("執行時間(秒),電壓(V),電流(A)", [0, 1], [3.7, 3.6], [0, -1])
    assert read_log(write(text, encoding=encoding)).voltage_v.tolist() == [3.7, 3.6]
