import textwrap

import numpy as np
import pytest

from estimators import CellModel

CAPACITY_AH = 2.0
R0_OHM = 0.05

COUNTER = """
class Counter:
    def __init__(self, model, soc0, capacity_ah, bias=0.0):
        self.soc, self.capacity_ah, self.steps = soc0 + bias, capacity_ah, 0

    def step(self, dt_s, current_a, voltage_v, temperature_c):
        self.steps += 1
        self.soc += current_a * dt_s / 3600 / self.capacity_ah
        return self.soc
"""


@pytest.fixture(scope="session")
def model():
    return CellModel.generic("nmc", CAPACITY_AH)


@pytest.fixture
def model_file(tmp_path, model):
    model.save(tmp_path / "model.json")
    return tmp_path / "model.json"


@pytest.fixture
def mine(tmp_path):
    """Write classes, which may build on Counter, to mine.py. Gives the prefix of their names."""

    def write(source=""):
        path = tmp_path / "mine.py"
        text = "import os, sys, time\n" + COUNTER + textwrap.dedent(source)
        path.write_text(text, encoding="utf-8")
        return f"{path}:"

    return write


@pytest.fixture
def write_log(tmp_path, model):
    """A log at 1 Hz of a cell that is an OCV curve behind one resistor."""

    def write(current_a, name="log.bdf.csv", soc0=1.0):
        current_a = np.concatenate([[0.0], current_a])
        soc = soc0 + np.cumsum(current_a) / 3600 / CAPACITY_AH
        columns = [np.arange(len(soc)), model.ocv(soc) + R0_OHM * current_a, current_a]
        header = "Test Time / s,Voltage / V,Current / A"
        np.savetxt(tmp_path / name, np.transpose(columns), "%.9f", ",", header=header, comments="")
        return tmp_path / name

    return write


@pytest.fixture
def discharge(write_log):
    """Half an hour at 1C: from full to 50 %."""
    return write_log(np.full(1800, -CAPACITY_AH))
