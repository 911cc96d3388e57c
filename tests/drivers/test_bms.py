"""The drivers on frames that were captured from real units, and on the emulators' own sockets."""

import math
from contextlib import closing

import pytest

from drivers import BadReadingError, LinkError, Wire, lookup
from drivers.bms import daly
from drivers.bms.dbc import load_dbc
from drivers.links.wire import RealClock
from drivers.sim.bench import SimBench
from drivers.sim.cell_series import SeriesModule
from drivers.sim.cell_types import NCM_LAB, PANASONIC_18650PF
from drivers.sim.faults import Fault
from tests.drivers.benches import Clock
from tests.rig.readings.lab import BMS, DBC, placed
from tests.support import free_port, shared, wait_for


class Script:
    """A port that answers each request from a table."""

    def __init__(self, replies):
        self.replies, self.waiting, self.sent = replies, b"", []

    def send(self, data):
        self.sent.append(data.hex().upper())
        self.waiting += self.replies[self.sent[-1]]

    def receive(self, timeout_s):
        piece, self.waiting = self.waiting[:5], self.waiting[5:]
        return piece

    def close(self):
        pass


def read(driver, port, **keys):
    spec = lookup("bms", driver)
    address = "slcan://can" if driver in ("can", "pylontech") else "COM3"
    with closing(
        spec.build(spec.options(address=address, **keys), Wire(local=lambda _: port))
    ) as bms:
        bms.open()
        return bms.read()


def on_can(driver, *lines, **keys):
    return read(driver, Script({"4F0D": "".join(f"{line}\r" for line in lines).encode()}), **keys)


PYLONTECH = ("t35181402740E740ECC01", "t35541A006400", "t3566021300004A01", "t35C2C000")


def test_pylontech_captures():
    assert on_can("pylontech", *PYLONTECH) == {
        "charge_limit_v": 53.2,
        "charge_limit_a": 370,
        "discharge_limit_a": 370,
        "discharge_limit_v": 46,
        "soc": 0.26,
        "soh": 1,
        "voltage_v": 48.66,
        "current_a": 0,
        "temperature_1_c": 33,
        "charge_allowed": 1,
        "discharge_allowed": 1,
    }
    byd = on_can("pylontech", "t3568BE14F9FF8C000000")
    assert byd == {"voltage_v": 53.1, "current_a": -0.7, "temperature_1_c": 14}
    discover = on_can("pylontech", "t35680A0211FFBE000000", voltage_step_v=0.1)
    assert discover["voltage_v"] == 52.2
    raised = [name for name, on in on_can("pylontech", "t359404010000").items() if on]
    assert raised == ["alarm_under_voltage", "alarm_charge_current"]


def test_the_same_captures_through_a_dbc_file():
    keys = {"soc": "Soc", "voltage": "Measurements.Voltage", "charge_allowed": "ChargeAllowed"}
    values = on_can("can", *PYLONTECH, dbc=shared("bms/dbc/pylontech_lv.dbc"), **keys)
    assert values == {"soc": 0.26, "voltage_v": 48.66, "charge_allowed": 1}


def test_foxbms_frames():
    keys = {
        "dbc": shared("bms/dbc/foxbms.dbc"),
        "soc": "f_PackStateEstimation.MinimumSoc",
        "soh": "f_PackStateEstimation.Soh",
        "others": {"highest": "f_PackStateEstimation.MaximumSoc"},
        "cell_voltages": {
            "signal": "f_CellVoltages.CellVoltage_000",
            "valid": "CellVoltage_000_invalidFlag",
        },
    }
    assert on_can("can", "t23589927A9626CC4000C", **keys) == {
        "soc": 0.612,
        "soh": 0.98,
        "highest": 63.4,
    }
    assert math.isnan(on_can("can", "t2358" + "F" * 16, **keys)["soc"])  # 102.3 %
    assert on_can("can", "t25080017080000000000", **keys) == {"cell_1_v": 3.6}
    assert math.isnan(on_can("can", "t25080007080000000000", **keys)["cell_1_v"])
    assert on_can("can", "t2508FF17080000000000", "t7FF0", "t235199", **keys) == {}


@pytest.mark.parametrize(
    "name", ["overlapping-signals", "tesla_can", "gm_global_a_high_voltage_management"]
)
def test_real_dbc_files_load(name):
    assert load_dbc(shared(f"bms/dbc/{name}.dbc")).messages


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16"])
def test_a_dbc_file_in_any_encoding_gives_its_units_and_marks(tmp_path, encoding):
    path = tmp_path / "x.dbc"
    path.write_text(DBC.read_text(encoding="utf-8"), encoding=encoding, newline="\r\n")
    assert load_dbc(path).messages[0].get_signal_by_name("Temperature").unit == "°C"
    keys = {"dbc": path, "temperatures": "Temperature", "current": "Current"}
    values = on_can("can", "t1008000000006400FF00", positive="discharge", **keys)
    assert values["current_a"] == -1 and math.isnan(values["temperature_1_c"])


def test_an_error_is_a_state_of_a_flag_but_no_value_of_a_measurement(tmp_path):
    marks = 'VAL_ 256 Mode 0 "No Error" 1 "Error" 15 "MODE_SNA" ;\nVAL_ 256 Voltage 0 "Error" ;\n'
    (path := tmp_path / "x.dbc").write_text(DBC.read_text("utf-8") + marks, "utf-8")
    keys = {"dbc": path, "voltage": "Voltage", "others": {"mode": "Mode"}}
    *states, missing = (on_can("can", f"t1008{mode:016X}", **keys) for mode in (0, 1, 15))
    assert [values["mode"] for values in states] == [0, 1]
    assert math.isnan(missing["mode"]) and math.isnan(missing["voltage_v"])
    path.write_text(
        path.read_text("utf-8").replace('(0.01,0) [0|0] "V"', '(1,0) [0|0] ""'), "utf-8"
    )
    count = on_can("can", "t1008" + "0" * 16, dbc=path, others={"count": "Voltage"})["count"]
    assert math.isnan(count)


JBD = {
    "DDA50300FFFD77": "DD03001D0618000001F201F400002C7C00000000000080640304030B8B0B8A0B84FA8D77",
    "DDA50400FFFC77": "DD0400080F450F3D0F370F3DFEC677",
}


def test_jbd_captures():
    values = read("jbd", Script({key: bytes.fromhex(reply) for key, reply in JBD.items()}))
    assert {name: value for name, value in values.items() if value} == {
        "voltage_v": 15.6,
        "soc": 1,
        "remaining_ah": 4.98,
        "charge_allowed": 1,
        "discharge_allowed": 1,
        **{f"cell_{n}_v": v for n, v in enumerate((3.909, 3.901, 3.895, 3.901), 1)},
        **{f"temperature_{n}_c": c for n, c in enumerate((22.4, 22.3, 21.7), 1)},
    }


def test_a_jbd_reply_with_a_wrong_checksum_is_not_believed():
    with pytest.raises(LinkError, match="garbled"):
        read("jbd", Script({k: bytes.fromhex(v.replace("0F45", "0F46")) for k, v in JBD.items()}))


@pytest.mark.parametrize("before", [b"", b"\x00\xa5", daly.frame(1, 0x95, b"\x05\x11\x11")])
def test_daly_captures_even_after_stale_frames(before):
    replies = {command: daly.frame(1, command) for command in (0x92, 0x93, 0x98)}
    replies[0x94] = daly.frame(1, 0x94, b"\3")
    replies[0x90] = before + bytes.fromhex("A501900801010000753001462C")
    replies[0x95] = before + bytes.fromhex("A5019508010CD10CD00CCEA077") + before
    port = Script({daly.frame(0x40, key).hex().upper(): reply for key, reply in replies.items()})
    values = read("daly", port)
    assert "A540900800000000000000007D" in port.sent
    names = ("voltage_v", "current_a", "soc", "cell_1_v", "cell_2_v", "cell_3_v")
    assert [values[name] for name in names] == [25.7, 0, 0.326, 3.281, 3.28, 3.278]


def emulated(driver, cell, **keys):
    sim, spec = SimBench(Clock()), lookup("bms", driver)
    sim.add_channel("ch1", "keithley-24x0", {"address": "TCPIP::127.0.0.1::5025::SOCKET"}, cell)
    sim.add_bms("pack", driver, keys := placed(BMS[driver]) | keys, "ch1")
    with closing(spec.build(spec.options(**keys), Wire(local=sim.local))) as bms:
        bms.open()
        return bms.read()


def test_the_emulator_sets_the_top_bit_of_a_signed_register_alone():
    flags = {"register": 40, "type": "int16"}
    keys = {"charge_allowed": flags | {"bit": 15}, "alarms": {"under_voltage": flags | {"bit": 3}}}
    values = emulated("modbus", SeriesModule(PANASONIC_18650PF, 0.5, 25, 1, [1] * 4), **keys)
    assert (values["charge_allowed"], values["alarm_under_voltage"]) == (1, 0)


@pytest.mark.parametrize(("driver", "most"), [("jbd", 127), ("daly", 255)])
def test_an_emulated_bms_on_too_large_a_module_reports_the_cells_that_fit(driver, most):
    values = emulated(driver, SeriesModule(PANASONIC_18650PF, 0.5, 25, 1, [1] * 260))
    assert f"cell_{most}_v" in values and f"cell_{most + 1}_v" not in values


def test_every_cell_of_an_unformed_module_has_its_first_cycle_loss_to_come():
    cells = SeriesModule(NCM_LAB, 0.0, 25, 1, [1, 0.95]).cells
    assert [cell.state()["unformed"] for cell in cells] == [NCM_LAB.first_cycle_loss] * 2


def polled(bms):
    try:
        return bms.read()
    except BadReadingError as error:
        return {"refused": str(error)}


@pytest.mark.parametrize(
    ("driver", "address"),
    [
        *((driver, None) for driver in BMS),
        ("can", "slcan://{}?bitrate=500000"),
        ("jbd", "{}"),
        ("daly", "{}"),
    ],
)
def test_an_emulator_answers_over_a_socket_or_a_serial_port(tmp_path, driver, address):
    keys = placed(BMS[driver]) | {"timeout_s": 5} | ({"dbc": DBC} if driver == "can" else {})
    keys |= {"address": address.format(tmp_path / "port")} if address else {}
    sim, cell = SimBench(RealClock()), SeriesModule(PANASONIC_18650PF, 0.5, 25, 1, [1] * 4)
    sim.add_channel(
        "ch1", "keithley-24x0", {"address": f"TCPIP::127.0.0.1::{free_port()}::SOCKET"}, cell
    )
    sim.add_bms("pack", driver, keys, "ch1")
    spec = lookup("bms", driver)
    with sim.serve(), closing(spec.build(spec.options(**keys), Wire())) as bms:
        bms.open()
        assert wait_for(lambda: bms.read().get("soc"), 20) == 0.5
        if driver == "can" and address:
            fault = Fault(kind="garbage", target="pack", at_s=0)
            sim.switch(fault, on=True)
            # Frames from before each switch may still be on the cable.
            assert "garbage" in wait_for(lambda: polled(bms).get("refused"), 20)
            sim.switch(fault, on=False)
            cell_v = wait_for(lambda: polled(bms).get("cell_4_v"), 20)
            assert cell_v == pytest.approx(3.667, abs=0.003)
