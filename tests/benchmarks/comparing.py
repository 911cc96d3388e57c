"""The first `rig compare`, scoring on every core, and how long commands stay silent.

Set RIG_RELEASE to the `rig` of an installation of commit 4e70df7, to time its first compare too.
The logs are made up: ten samples a second from a cell that is like the model.
"""

import os
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from estimators import CellModel
from estimators.methods.published import PUBLISHED
from rig.estimation.cores import usable_cores
from tests.benchmarks.result import Result
from tests.benchmarks.watching import watch
from tests.support import RIG

CAPACITY_AH = 2.9
LOGS, SAMPLES, LONG_SAMPLES = 4, 60_000, 2_000_000
ALL = ("--model", "model.json", "-e", ",".join(PUBLISHED))


def run():
    with TemporaryDirectory() as name:
        folder = Path(name)
        logs = [write_log(folder / f"{n}.bdf.csv", SAMPLES, n) for n in range(LOGS)]
        watched = {"fit": watch([*RIG, "fit", logs[0], *fitting(folder / "model.json")], folder)}
        yield from first_compare(folder, logs[0], watched)
        yield speed_up(folder, logs, watched)
        yield silence(folder, watched)


def write_log(path, samples, seed):
    """Pulses that take the cell from full to about a fifth, however long the log."""
    random, model = np.random.default_rng(seed), CellModel.generic("nmc", CAPACITY_AH)
    mean_a = -0.8 * CAPACITY_AH * 36_000 / samples
    pulses_a = random.uniform(-1, 1, samples // 200)
    current_a = mean_a + np.repeat(np.ravel([-abs(pulses_a), abs(pulses_a)], "F"), 100)
    soc = 1 + np.cumsum(current_a) / 36_000 / CAPACITY_AH
    voltage_v = model.ocv(soc) + 0.04 * current_a + random.normal(0, 0.001, samples)
    columns = np.transpose([np.arange(samples) / 10, voltage_v, current_a])
    header = "Test Time / s,Voltage / V,Current / A"
    np.savetxt(path, columns, "%.5f", ",", header=header, comments="")
    return path


def fitting(output):
    return "--capacity", CAPACITY_AH, "-o", output


def first_compare(folder, log, watched):
    ours = watched["first compare"] = watch(
        [*RIG, "compare", log, *ALL], folder, NUMBA_CACHE_DIR=str(folder / "cold")
    )
    what = f"First `rig compare` of the {len(PUBLISHED)} published methods"
    measured, met = f"{ours.took_s:.0f} s ({ours.cpu_s:.0f} s of CPU)", None
    if release := os.environ.get("RIG_RELEASE"):
        old = folder / "release"
        old.mkdir()
        watch([release, "fit", log, *fitting("model.json")], old, PYTHONPATH="")
        theirs = watch(
            [release, "compare", log, *ALL], old, NUMBA_CACHE_DIR=str(old / "cold"), PYTHONPATH=""
        )
        measured += f"; the release {theirs.took_s:.0f} s ({theirs.cpu_s:.0f} s of CPU)"
        met = ours.took_s <= theirs.took_s / 2
    yield Result(what, measured, "Half the release's", met)


def speed_up(folder, logs, watched):
    command, cache = [*RIG, "compare", *logs, *ALL, "-s", "every", "--csv"], str(folder / "cold")
    one, two = (
        watch([*command, "-o", f"{cores}.csv"], folder, NUMBA_CACHE_DIR=cache, RIG_CORES=cores)
        for cores in ("1", "2")
    )
    watched["compare"], ratio = two, one.took_s / two.took_s
    scores = (folder / "1.csv").read_text(encoding="utf-8")
    assert scores == (folder / "2.csv").read_text(encoding="utf-8")
    return Result(
        f"{len(scores.splitlines()) - 1} scores of {LOGS} logs of {SAMPLES:,} samples, two cores",
        f"{ratio:.2f}× ({two.took_s:.1f} s against {one.took_s:.1f} s; CPU {two.cpu_s:.1f} s "
        f"against {one.cpu_s:.1f} s; {max(two.tree_mb):.0f} MB against {max(one.tree_mb):.0f} MB)",
        "1.7×",
        ratio >= 1.7 if usable_cores() > 1 else None,
    )


def silence(folder, watched):
    long = write_log(folder / "long.bdf.csv", LONG_SAMPLES, 0)
    for words in (
        ("init", "lab"),
        ("check", "lab/campaign.toml"),
        ("commission", "lab/bench.toml", "--sim"),
        ("firmware", "model.json", "-o", "board"),
        ("estimate", long, "--model", "model.json", "-o", "estimates.csv"),
        ("import", long),
        ("cycles", 1),
        ("export", 1, "-o", "out.bdf.csv"),
        ("report", 1),
        ("archive", 1),
    ):
        watched[words[0]] = watch([*RIG, *words], folder)
    worst = max(watched, key=lambda name: watched[name].longest_silence_s)
    silence_s = watched[worst].longest_silence_s
    what = f"Longest silence of {len(watched)} commands, cold or on {LONG_SAMPLES:,} samples"
    return Result(what, f"{silence_s:.1f} s ({worst})", "3 s", silence_s <= 3)
