"""The simulated Panasonic cell against measured logs that it was not fitted on."""

import numpy as np
import pyarrow.parquet as pq

from drivers.sim.cell import make_cell
from tests.benchmarks.result import Result
from tests.support import shared

TARGETED = ("25C_UDDS", "25C_HWFET_a")
OTHERS = ("25C_US06", "10C_HWFET", "10C_US06", "0C_UDDS", "0C_US06")
TEMPERATURE = "Surface Temperature T1 / degC"


def replay(name, folder="panasonic_18650pf", cell_type="panasonic-18650pf"):
    """Drive a full cell with a log's current: the log, and the cell's voltage and temperature."""
    table = pq.read_table(shared("cells", folder, f"{name}.bdf.parquet"))
    log = {column: table[column].to_numpy() for column in table.column_names}
    air_c = float(name.partition("C")[0])
    cell = make_cell(cell_type, 1.0, log[TEMPERATURE][0] if TEMPERATURE in log else air_c)
    dt_s = np.diff(log["Test Time / s"], prepend=log["Test Time / s"][0])
    log["removed_ah"] = -np.cumsum(log["Current / A"] * dt_s) / 3600
    rows = []
    for step_s, amps in zip(dt_s.tolist(), log["Current / A"].tolist(), strict=True):
        cell.advance(step_s, air_c, 9.0 if amps > 0 else 0.0, max(amps, 0), max(-amps, 0))
        rows.append((cell.voltage_v, cell.temperature_c))
    return log, *np.transpose(rows)


def error_mv(name, rated_ah=2.9, **cell):
    """The RMS voltage error above 20 % SOC."""
    log, voltage_v, _ = replay(name, **cell)
    errors_v = (voltage_v - log["Voltage / V"])[log["removed_ah"] < 0.8 * rated_ah]
    return 1000 * float(np.sqrt(np.mean(errors_v**2)))


def run() -> list[Result]:
    errors = {name: error_mv(name) for name in TARGETED}
    return [
        Result(f"Simulated cell against {name}", f"{mv:.1f} mV RMS", "25 mV", mv <= 25)
        for name, mv in errors.items()
    ]


if __name__ == "__main__":
    for log_name in (*TARGETED, *OTHERS):
        print(f"{log_name:12} {error_mv(log_name):5.1f} mV RMS")
