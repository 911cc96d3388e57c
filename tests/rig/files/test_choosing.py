"""Which column is the cell's voltage, its temperature, or its current."""

import numpy as np
import pytest

from rig.errors import InputError
from tests.rig.files.samples import CURRENT_A, TIME_S, VOLTAGE_V, assert_is_the_test, said, table

ZEROS, OTHER_V, WARM = [0] * 4, [0.1, 0.2, 0.2, 0.1], [24, 25, 26, 27]
PLAIN = "Time (s),Current (A)"
EWE = np.add(VOLTAGE_V, OTHER_V)


def with_columns(labels, *columns):
    return table(f"{PLAIN},Voltage (V),{labels}", TIME_S, CURRENT_A, VOLTAGE_V, *columns)


@pytest.mark.parametrize(
    ("labels", "columns", "chosen"),
    [
        ("time/s,I/mA,Ewe/V,Ece/V", (EWE, OTHER_V), "'Ewe/V' less 'Ece/V'"),
        ("time/s,I/mA,<Ewe>/V,<Ece>/V", (EWE, OTHER_V), "'<Ewe>/V' less '<Ece>/V'"),
        ("time/s,I/mA,Ecell/V,Ewe/V", (ZEROS, VOLTAGE_V), "'Ewe/V'"),
        ("time/s,I/mA,Ewe/V,Ecell/V", (EWE, VOLTAGE_V), "'Ecell/V'"),
        ("t/s,I/mA,Voltage (V),Cell voltage (V)", (EWE, VOLTAGE_V), "'Cell voltage (V)'"),
        ("t/s,I/mA,Anode (V),Full cell (V)", (OTHER_V, VOLTAGE_V), "'Full cell (V)'"),
        ("t/s,I/mA,Supply (V),Aux (V),U_batt (V)", (EWE, EWE, VOLTAGE_V), "'U_batt (V)'"),
        ("t/s,I/mA,Voltage(V),Aux_Voltage_1(V)", (ZEROS, VOLTAGE_V), "'Aux_Voltage_1(V)'"),
    ],
)
def test_the_cells_voltage_is_taken_and_named(read, labels, columns, chosen):
    log = read(table(labels, TIME_S, np.multiply(CURRENT_A, 1000), *columns))
    assert log.voltage_v == pytest.approx(VOLTAGE_V)
    assert f"the cell's voltage is read from {chosen}, not" in said(log)


def test_a_column_of_zeros_is_no_voltage_unless_the_user_says_so(read):
    text = table(f"{PLAIN},Voltage (V),Set voltage (V)", TIME_S, CURRENT_A, ZEROS, VOLTAGE_V)
    with pytest.raises(InputError, match="is 0 throughout"):
        read(text)
    assert not read(text, "voltage=3").voltage_v.any()


@pytest.mark.parametrize(
    "label",
    [
        *("Surface Temp (°C)", "Surface_Temp(degC)", "T_surface [C]", "Tcell/°C", "TempC", "°C"),
        *("Aux_Temperature(C)_1", "Aux 1 [C]", "Thermocouple 2", "Temperature (cell) [°C]"),
        *(
            "T (°C)",
            "T1",
            "Negative tab (C)",
            "T_cell",
            "Zelltemperatur in °C",
            "LOGTEMPMID",
            "cell_temp_c",
            "电池温度(℃)",
        ),
    ],
)
def test_the_cells_temperature_is_read_under_any_ordinary_label(read, label):
    log = read(with_columns(label, WARM))
    assert (log.cell_temperature_c.tolist(), log.chamber_temperature_c) == (WARM, None)


@pytest.mark.parametrize(
    "label",
    ["Environment Temperature (C)", "T_amb [°C]", "EVTemp (C)", "Temperature (ambient)", "Oven °C"],
)
def test_so_is_the_chambers(read, label):
    log = read(with_columns(label, WARM))
    assert (log.cell_temperature_c, log.chamber_temperature_c.tolist()) == (None, WARM)


@pytest.mark.parametrize(
    "label", ["Charge (C)", "Rate (C)", "Attempt", "dT/dt (°C/s)", "Temp sensor (V)"]
)
def test_a_look_alike_is_no_temperature(read, label):
    assert read(with_columns(label, WARM)).cell_temperature_c is None


def test_a_dead_sensor_gives_way_to_the_next_and_the_rest_are_named(read):
    labels = "CPU temp (C),T1 (C),T2 (K),T3 (C),Temp setpoint (C)"
    log = read(with_columns(labels, WARM, [-9999] * 4, np.add(WARM, 273.15), ZEROS, WARM))
    assert log.cell_temperature_c == pytest.approx(WARM)
    assert "'T1 (C)' reads as an open sensor" in said(log)
    assert "over the temperature(s) 'CPU temp (C)', 'T3 (C)', 'Temp setpoint (C)'" in said(log)


def test_a_unit_beside_an_auxiliary_input_says_what_it_is(read):
    log = read(with_columns("Aux #1,Units,Aux #2,Units", OTHER_V, "V|V|V|V", [77] * 4, "F|F|F|F"))
    assert log.cell_temperature_c.tolist() == [25] * 4


def test_a_unit_in_the_second_row_marks_a_temperature(read):
    log = read(table("Time,Current,Voltage,Pos\ns,A,V,°C", TIME_S, CURRENT_A, VOLTAGE_V, WARM))
    assert log.cell_temperature_c.tolist() == WARM


def test_a_temperature_that_could_be_in_fahrenheit_waits_for_its_unit(read):
    text = with_columns("Surface Temp", [77] * 4)
    assert "--map cell_temperature=4:UNIT" in said(read(text))
    assert read(text, "cell_temperature=4:degF").cell_temperature_c.tolist() == [25] * 4


@pytest.mark.parametrize("labels", ["s,V,A", "Time (s),[V],(A)", "sec,Vbat (V),Ibat (A)"])
def test_a_unit_is_label_enough(read, labels):
    assert_is_the_test(read(table(labels, TIME_S, VOLTAGE_V, CURRENT_A)))


def test_a_prefix_that_stands_apart_still_belongs_to_its_unit(read):
    current_ma = np.multiply(CURRENT_A, 1000)
    assert_is_the_test(read(table("time/s,Ewe/V,<I>/m A", TIME_S, VOLTAGE_V, current_ma)))


def test_the_order_of_the_sensors_columns_does_not_matter(read):
    beside = with_columns("Units,Aux #2,Units,Aux #1", "C|C|C|C", [9] * 4, "C|C|C|C", WARM)
    for text in (with_columns("T2,T1", [9] * 4, WARM), beside):
        assert read(text).cell_temperature_c.tolist() == WARM


RELAXING = [3.6, 3.68, 3.695, 3.7]


@pytest.mark.parametrize(
    "text",
    [
        table("mode\terror\ttime/s\tEwe/V", [3] * 4, ZEROS, TIME_S, RELAXING, separator="\t"),
        table(
            "CURVE\tTABLE\t4\n\tPt\tT\tVf\tVm\n\t#\ts\tV vs. Ref.\tV",
            *("|||", ZEROS, TIME_S, RELAXING, RELAXING),
            separator="\t",
        ),
        table("Time (s),Voltage (V),Mode", TIME_S, RELAXING, ["Rest"] * 4),
        table("Time (s),Voltage (V),T (°C)", TIME_S, RELAXING, WARM),
    ],
    ids=["BioLogic", "Gamry", "by its state", "by its voltage"],
)
def test_a_rest_needs_no_current_column(read, text):
    log = read(text)
    assert (log.voltage_v.tolist(), log.current_a.tolist()) == (RELAXING, ZEROS)
    assert "read as a rest" in said(log)


@pytest.mark.parametrize(
    "text",
    [
        table("Time (s),Voltage (V)", TIME_S, [4.1, 3.9, 3.7, 3.2]),
        table("Time (s),Voltage (V),Last", TIME_S, RELAXING, CURRENT_A),
        table("Time (s),Voltage (V),Channel A", TIME_S, RELAXING, WARM),
        table("time/s,Ewe/V,control/mA", TIME_S, RELAXING, CURRENT_A),
        table("time/s,Ewe/V,(Q-Qo)/mA.h", TIME_S, RELAXING, WARM),
    ],
)
def test_what_may_not_be_a_rest_is_one_only_on_the_users_word(read, text):
    with pytest.raises(InputError, match=r"(?s)no current column.*--map current=0"):
        read(text)
    assert not read(text, "current=0").current_a.any()
