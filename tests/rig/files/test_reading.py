"""Column mappings, signs, and the columns that a log can do without."""

import numpy as np
import pytest

from rig.errors import InputError
from tests.rig.files.samples import (
    BDF,
    CURRENT_A,
    HEADER,
    TIME_S,
    VOLTAGE_V,
    assert_is_the_test,
    said,
    table,
)

FOREIGN = table("Dauer,Zelle,Last", "0|1.5|30|90", "3700|3650|3625|3750", "0|1250|1250|-500")
SIGN = "positive=discharge"
ARBIN = "Data_Point,Test_Time(s),Voltage(V),Current(A),Temperature(C)"


def test_any_table_is_read_with_a_mapping(read):
    log = read(FOREIGN, "time=Dauer:min", "voltage=zelle:mV", "current=Last:mA", SIGN)
    assert_is_the_test(log)
    assert log.notices == []


@pytest.mark.parametrize("text", [FOREIGN, FOREIGN.partition("\n")[2]], ids=["header", "none"])
def test_columns_can_be_given_by_number(read, text):
    assert_is_the_test(read(text, "time=1:min", "voltage=2:mV", "current=3:mA", SIGN))


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ([], "no time or voltage or current column among 'Dauer', 'Zelle', 'Last'"),
        (["curent=Last"], "the nearest is 'current'"),
        (["time"], "should read KEY=COLUMN"),
        (["positive=up"], "charge or discharge"),
        (["time=Dauer:weeks"], "no column 'Dauer:weeks' .* s, ms, min, h, d"),
        (["time=Dauer:s", "voltage=Zelle:V", "current=Last"], "'Last' shows no unit"),
    ],
)
def test_a_mapping_that_falls_short_is_refused_with_the_fix(read, mapping, message):
    with pytest.raises(InputError, match=message):
        read(FOREIGN, *mapping)


@pytest.mark.parametrize("unit", ["mA/cm2", "\ufffdA"])
def test_an_unknown_unit_is_not_taken_for_a_known_one(read, unit):
    with pytest.raises(InputError, match="--map current="):
        read(f"time/s\tEwe/V\tI/{unit}\n0\t3.7\t1\n")


def test_a_sign_that_nothing_states_is_announced(read):
    log = read(table("time_s,voltage_v,current_a", TIME_S, VOLTAGE_V, CURRENT_A))
    assert_is_the_test(log)
    assert "not stated; positive is read as charge, and the voltage agrees" in said(log)
    assert read(BDF).notices == []


@pytest.mark.parametrize(
    ("voltage_v", "current_a", "fix"),
    [
        (VOLTAGE_V, [0, 1.25, 1.25, -0.5], "--map positive=discharge"),
        ([4.1, 3.9, 3.7, 3.5], [1, 1, 1, 1], "--map positive=discharge"),
        ([3.7, 3.6, 3.7, 3.8], [0, 1, 0, 1], "--map state=COLUMN"),
    ],
)
def test_a_voltage_that_contradicts_the_sign_is_a_warning(read, voltage_v, current_a, fix):
    log = read(table(HEADER.strip(), TIME_S, voltage_v, current_a))
    assert log.current_a.tolist() == current_a
    assert "contradicts" in said(log)
    assert fix in said(log)


def test_regeneration_within_a_discharge_step_keeps_its_sign(read):
    states = "PAU|DCH|DCH|DCH"
    text = table("Prog Time#s,Voltage#V,Current#A,Status", TIME_S, VOLTAGE_V, CURRENT_A, states)
    assert_is_the_test(read(text))


def test_an_open_or_absent_sensor_gives_no_temperature(read):
    columns = TIME_S, TIME_S, VOLTAGE_V, CURRENT_A
    assert read(table(ARBIN, *columns, [0] * 4)).cell_temperature_c is None
    log = read(table(ARBIN, *columns, [25, -2501, 0, 26]))
    np.testing.assert_equal(log.cell_temperature_c, [25, np.nan, 0, 26])


def test_a_trace_has_the_airs_temperature_where_the_cells_is_missing(read):
    header = HEADER.strip() + ",Surface Temperature T1 / degC,Ambient Temperature / degF"
    log = read(table(header, TIME_S, VOLTAGE_V, CURRENT_A, "30||31|", "77|77|77|"))
    np.testing.assert_equal(log.trace().temperature_c, [30, 25, 31, np.nan])


def test_a_cyclers_counter_is_used_unless_it_resets(read):
    def counter(mah):
        header = "time/s,Ecell/V,I/mA,(Q-Qo)/mA.h"
        return read(table(header, [0, 36, 72, 108, 109], [3.7] * 5, [1000] * 5, mah)).net_ah

    assert counter([0, 10, 20, 30, 30]).tolist() == [0, 0.01, 0.02, 0.03, 0.03]
    assert counter([0, 10, 20, 30, 0]) is None
