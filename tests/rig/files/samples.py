"""One short test, which every fixture spells in its own way: a rest, a discharge and a charge."""

import pytest

TIME_S = [0, 90, 1800, 5400]
VOLTAGE_V = [3.7, 3.65, 3.625, 3.75]
CURRENT_A = [0, -1.25, -1.25, 0.5]

HEADER = "Test Time / s,Voltage / V,Current / A\n"
BDF = HEADER + "0,3.7,0\n90,3.65,-1.25\n1800,3.625,-1.25\n5400,3.75,0.5\n"


def table(header, *columns, separator=","):
    """Text of a header and columns. A column is a list, or a string split at "|"."""
    cells = [column.split("|") if isinstance(column, str) else column for column in columns]
    rows = [separator.join(map(str, row)) for row in zip(*cells, strict=True)]
    return "\n".join([header, *rows, ""])


def assert_is_the_test(log):
    assert log.time_s.tolist() == pytest.approx(TIME_S, abs=1e-6)
    assert log.voltage_v.tolist() == VOLTAGE_V
    assert log.current_a.tolist() == CURRENT_A


def said(log):
    return "\n".join(log.notices)
