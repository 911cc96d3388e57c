"""The project of `rig firmware`: its size, its speed, and its errors on the measured logs."""

import json
import tempfile
from collections import defaultdict
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np

from estimators import fit_model
from rig.estimation.cases import CASES
from rig.estimation.recording import ignore, load_recording
from rig.estimation.reference import file_reference
from rig.estimation.replay import choose_conditions, replay
from tests.benchmarks.result import Result
from tests.support import shared
from tests.toolchain import built_project, emulated, run_library, sizes


def trace_of(log):
    """A log with no temperature was at the suite's."""
    trace = load_recording(shared("cells", log["file"]), "", None, ignore).trace
    return replace(
        trace, temperature_c=np.nan_to_num(trace.temperature_c, nan=log["temperature_c"])
    )


def estimates(project, model, file, case, names):
    """The true SOC, and then each one's replay."""
    recording = load_recording(shared("cells", file), "", None, ignore)
    conditions = choose_conditions(recording, model)._replace(
        scenario=case.sensed_as(case.scenario)
    )
    joined, truth = case.apply(recording, file_reference(recording, model, model.capacity_ah))
    yield truth.soc
    for name in names:
        found = replay(joined, name if "//" in name else str(project / name), {}, conditions)
        assert found.failure is None, found.failure
        yield found


def apart(first, second):
    return 100 * np.nanmax(np.abs(first.estimates[:, 0] - second.estimates[:, 0]))


def measure(cell, entry, project):
    model = fit_model([trace_of(log) for log in entry["fit"]], entry["capacity_ah"])
    built_project(model, project, "library", "firmware")
    flash, static, stack = sizes(project / "bms.elf")
    yield Result(f"{cell}: flash", f"{flash:,} bytes", "32,000", flash < 32_000)
    ram = f"{static + stack} bytes, of which {stack} are stack"
    yield Result(f"{cell}: RAM", ram, "1,000", static + stack < 1000)

    worst, errors = 0.0, defaultdict(list)
    for log, case in product(entry["test"], ("wrong-start", "all")):
        names = ["libbms.so", "ekf.py:Ekf"]
        truth, in_c, in_python = estimates(project, model, log["file"], CASES[case], names)
        worst = max(worst, apart(in_c, in_python))
        error = 100 * np.nanmean(np.abs(in_c.estimates[:, 0] - truth))
        errors[log["temperature_c"], case].append(error)
    for (temperature_c, case), found in errors.items():
        judged = cell.startswith("panasonic") and (temperature_c, case) == (25, "wrong-start")
        target = ("0.6", max(found) < 0.6) if judged else ("", None)
        measured = f"{np.mean(found):.2f} points; worst log {max(found):.2f}"
        yield Result(f"{cell}: MAE at {temperature_c} °C, {case}", measured, *target)
    yield Result(f"{cell}: C beside Python, at most", f"{worst:.4f} points", "0.1", worst < 0.1)

    file = entry["test"][-1]["file"]
    with emulated(project / "bms.elf") as board:
        _, host, target = estimates(project, model, file, CASES["all"], ["libbms.so", board.name])
        used = board.stack_used()
    worst = apart(host, target)
    yield Result(f"{file}: QEMU beside the library", f"{worst:.5f} points", "0.1", worst < 0.1)
    yield Result(f"{file}: stack used", f"{used} bytes", str(stack), used < stack)
    mean, most = (f"{seconds / 16e-9:,.0f}" for seconds in target.step_time[1:])
    yield Result(f"{file}: instructions a step", f"{mean}; at worst {most}", "", None)

    samples = np.tile([0.1, -model.capacity_ah / 1000, np.nan, 25], (360_000, 1))
    counted = 0.9 - run_library(project / "libbms.so", 0.9, model.capacity_ah, samples)[-1]
    miss = 100 * abs(counted / 0.01 - 1)
    yield Result(f"{cell}: charge miscounted in 10 h at C/1000", f"{miss:.4f} %", "1 %", miss < 1)


def run():
    for cell, entry in json.loads(shared("cells", "suite.json").read_text()).items():
        with tempfile.TemporaryDirectory() as folder:
            yield from measure(cell, entry, Path(folder))
