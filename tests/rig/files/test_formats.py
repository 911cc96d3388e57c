"""Each vendor's ways of writing the same test."""

import pytest

from tests.rig.files.samples import CURRENT_A, TIME_S, VOLTAGE_V, assert_is_the_test, said, table

ROWS = [1, 2, 3, 4]
HOURS = "0|0.025|0.5|1.5"
HMS = "00:00:00|00:01:30|00:30:00|01:30:00"
DATES = "5/11/2021 11:00:00 PM|5/11/2021 11:01:30 PM|5/11/2021 11:30:00 PM|5/12/2021 12:30:00 AM"
MV, MA, UNSIGNED = "3700|3650|3625|3750", "0|-1250|-1250|500", "0|1.25|1.25|0.5"
COMMA_V, COMMA_A = "3,7|3,65|3,625|3,75", "0|-1,25|-1,25|0,5"

# fmt: off
EXPORTS = {
    "BDF machine names": table(
        "current_ampere,test_time_second,voltage_volt", CURRENT_A, TIME_S, VOLTAGE_V),
    "Arbin without units": table(
        "Data_Point,Test_Time,Current,Voltage", ROWS, TIME_S, CURRENT_A, VOLTAGE_V),
    "Arbin in capitals": table(
        "DATA POINT,TEST TIME (S),CURRENT (MA),VOLTAGE (V)", ROWS, TIME_S, MA, VOLTAGE_V),
    "Neware with step time first": table(
        "DataPoint;Step Type;Time;Total Time;Current(mA);Voltage(V)", ROWS,
        "Rest|CC DChg|CC DChg|CCCV Chg", ["00:00:00"] * 4, HMS, "0|1250|1250|500", COMMA_V,
        separator=";"),
    "Neware in Chinese": table("数据序号,总时间,电流(A),电压(V)", ROWS, HMS, CURRENT_A, VOLTAGE_V),
    "Neware nested, with step time only": (
        "Cycle ID,Cap_Chg(mAh)\n,Step ID,Step Name,Step Time(h:min:s.ms)\n"
        ",,Record ID,Time(H:M:S:ms),Vol(mV),Cur(mA),Realtime\n1,500,7,8,9,10,11,12\n,1,Rest,0,1,2\n"
        ",,1,0:00:00:000,3700,0,2021-05-11 23:00:00\n,2,CC_DChg,0:30:00:000,4,5\n"
        ",,2,0:01:30:000,3650,-1250,2021-05-11 23:01:30\n"
        ",,3,0:30:00:000,3625,-1250,2021-05-11 23:30:00\n,3,CC_Chg,0:00:10:000,4,5\n"
        ",,4,0:00:10:000,3750,500,2021-05-12 00:30:00\n"),
    "Maccor with days": table(
        "Today's Date:\t14 December 2020\nRec#\tTestTime\tAmps\tVolts\tState", ROWS,
        "  0d 00:00:0|  0d 00:01:30.0|  0d 00:30:0|  0d 01:30:0.00", UNSIGNED, VOLTAGE_V, "R|D|D|C",
        separator="\t"),
    "Maccor in minutes, with millivolts called Volts": table(
        "Rec#\tStep (Sec)\tTestTime\tmAmps\tVolts\tState\tDPt Time", ROWS, ROWS, "0|1.5|30|90",
        "0|1250|1250|500", MV, "R|D|O|C", DATES, separator="\t"),
    "Maccor as CSV": table(
        "Date of Test:,23-Nov-23\nRec,Test Time (sec),Current,Voltage", ROWS, TIME_S, CURRENT_A,
        VOLTAGE_V),
    "BioLogic with decimal commas": table(
        "EC-Lab ASCII FILE\nNb header lines : 5\nE range min (V)   0,000\n\n"
        "time/s\t|I|/A\tEwe/V\t<I>/mA\t", "0,0E+000|9,0E+001|1,8E+003|5,4E+003", ROWS, COMMA_V, MA,
        separator="\t"),
    "BioLogic with date-times as time/s": table(
        "time/s\tEcell/V\tI/µA", DATES, VOLTAGE_V, "0|-1250000|-1250000|500000", separator="\t"),
    "Digatron with a row of units": table(
        "Nominal Voltage, 3.7\n\0\nProg Time,Voltage,Current,\n,[mV],[mA],", HMS, MV, MA, "|||"),
    "Digatron with milliseconds called seconds": table(
        "Timestamp,Program Duration#s,Voltage#V,Current#A",
        "2024-03-31 01:00:00+01:00|2024-03-31 01:01:30.0+01:00|2024-03-31 01:30:00+01:00"
        "|2024-03-31 03:30:00+02:00", [1000 * t for t in TIME_S], VOLTAGE_V, CURRENT_A),
    "Digatron in German": table(
        "Zustand;Programmdauer;Spannung;Strom", "PAU|ELA|ELA|LAD", HMS, COMMA_V, COMMA_A,
        separator=";"),
    "Basytec with spaces": table(
        "~Resultfile\n~Time[h] DataSet DateTime Command U[V] I[A] State", HOURS, ROWS,
        ["05.05.2025 14:36"] * 4, "Pause|Discharge|Discharge|Charge", VOLTAGE_V, CURRENT_A, ROWS,
        separator=" "),
    "Landt with days": table(
        "Record,TestTime,Voltage/V,Current/mA,State,SysTime", ROWS,
        "0-00:00:00|0-00:01:30|0-00:30:00|0-01:30:00", VOLTAGE_V, "0|1250|1250|500",
        "R|D_CC|D_CC|C_CC", DATES),
    "Novonix": table(
        "[Summary]\nNovonix\n[Data]\nCycle Number, Run Time (h),Current (A),Potential (V)", ROWS,
        HOURS, CURRENT_A, VOLTAGE_V),
    "Bitrode with units after commas": table(
        'Exclude,"Total Time, S","Current, A","Voltage, V",Mode', ["No"] * 4, TIME_S, UNSIGNED,
        VOLTAGE_V, "REST|DCHG|DCHG|CHRG"),
}
# fmt: on


@pytest.mark.parametrize("name", EXPORTS)
def test_a_vendors_export_is_read_with_no_options(read, name):
    log = read(EXPORTS[name])
    assert_is_the_test(log)
    assert log.format == name.split()[0]


@pytest.mark.parametrize(
    ("name", "notice"),
    [
        ("Arbin without units", "'Current' shows no unit; read as A"),
        ("Maccor with days", "sign of the current is taken from 'State'"),
        (
            "Maccor in minutes, with millivolts called Volts",
            "'TestTime' shows no unit; read as min",
        ),
        ("Maccor in minutes, with millivolts called Volts", "read as mV"),
        ("Digatron with milliseconds called seconds", "is not in s; read as ms"),
        ("Neware nested, with step time only", "there is no test time"),
    ],
)
def test_what_is_inferred_is_announced(read, name, notice):
    assert notice in said(read(EXPORTS[name]))
