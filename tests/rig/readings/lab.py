"""Benches with further sensors or a BMS, and cell files of other kinds."""

import shutil
import tomllib
from pathlib import Path

from rig.config.cell import BUILT_IN
from tests.rig.benches import TCP, write_bench, write_campaign, write_toml
from tests.support import free_port

DBC = Path(__file__).with_name("module.dbc")
SLCAN, UART = "slcan://127.0.0.1:{port}", "socket://127.0.0.1:{port}"
BMS = {
    "can": {
        "address": SLCAN,
        "dbc": "module.dbc",
        "soc": "State.Soc",
        "voltage": "Voltage",
        "current": "State.Current",
        "temperatures": "Temperature",
        "cell_voltages": ["Cell1", "Cell2", "Cell3", "Cell4"],
        "switch_closed": {"signal": "Mode", "true_when": [7, 8]},
        "alarms": {"under_voltage": "Low"},
    },
    "modbus": {
        "address": TCP,
        "soc": {"register": 9, "scale_register": 54},
        "voltage": {"register": 10, "type": "float32"},
        "current": {"register": 12, "type": "int16", "scale": 0.01},
        "temperatures": [{"register": 0, "table": "input", "scale": 0.1, "offset": -40}],
        "cell_voltages": [{"register": 20 + n, "scale": 0.001} for n in range(4)],
        "charge_allowed": {"register": 30, "bit": 0},
        "discharge_allowed": {"register": 30, "bit": 1},
        "alarms": {"under_voltage": {"register": 30, "bit": 15}},
    },
    "pylontech": {"address": SLCAN},
    "jbd": {"address": UART},
    "daly": {"address": UART},
}


def placed(table):
    return table | {"address": table["address"].format(port=free_port())}


def sensor(**keys):
    return placed({"driver": "modbus", "address": TCP, "channel": "ch1"} | keys)


def bms(driver="can", **keys):
    return placed({"driver": driver, "channel": "ch1"} | BMS[driver] | keys)


def cell_sensors(count=4):
    return {f"v{n}": sensor(quantity="voltage", cell=n) for n in range(1, count + 1)}


def write_cell(folder, like="panasonic-18650pf", window_v=None, **keys):
    cell = tomllib.loads(BUILT_IN[like].read_text(encoding="utf-8")) | keys
    if window_v:
        low_v, cell["nominal_voltage_v"], high_v = window_v
        cell["limits"] |= {"min_voltage_v": low_v, "max_voltage_v": high_v}
        cell["trips"] |= {"min_voltage_v": low_v - 0.1, "max_voltage_v": high_v + 0.05}
        del cell["simulate_as"]
    return write_toml(folder / "cell.toml", cell)


def campaign(folder, *tests, sensors=(), pack=None, series=1, bench=(), cell=(), **top):
    """`sensors` come after the thermometer t1, and `pack` is a BMS's table."""
    path = write_bench(folder, **{"chamber": None} | dict(bench))
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    tables["sensors"] |= dict(sensors)
    write_toml(path, tables | ({"bms": {"pack": pack}} if pack else {}))
    shutil.copy(DBC, folder)
    write_cell(folder, cells_in_series=series, **dict(cell))
    return write_campaign(folder, *tests, cell="cell.toml", **top)
