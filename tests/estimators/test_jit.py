import math
import subprocess
import sys

import numba
import numpy as np
from numba.core.caching import CacheImpl

from estimators.jit import jit
from estimators.parts import part
from estimators.trace import Array


def test_a_kernel_runs_where_no_folder_can_hold_its_cache(monkeypatch):
    monkeypatch.setattr(CacheImpl, "_locator_classes", [])

    def double(value):
        return 2 * value

    assert jit(double)(2.0) == 4.0


def test_a_part_gives_a_kernel_what_it_gives_python():
    @part
    def second_row(table: Array) -> Array:
        return table[1]

    @part
    def ratio(row, column, by):
        return row[column] / by

    def kernel(table, by):
        return ratio(second_row(table), 0, by) + ratio(table[0], by=by, column=1)

    table, compiled = np.array([[1.0, 2.0], [4.0, 8.0]]), numba.njit(kernel)
    assert compiled(table, 2.0) == kernel(table, 2.0) == 3.0
    assert compiled(table, 0.0) == math.inf


def test_a_kernel_that_one_process_compiled_for_replay_serves_the_next_for_steps(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    start = "from estimators import *; e=create_estimator('ah', CellModel.generic('nmc', 1), 1, 1)"
    for use in ("e.replay([], [], [], [])", "e.step(1., 0., 4., 25.)"):
        subprocess.run([sys.executable, "-c", f"{start}; {use}"], check=True)
    assert len(list(tmp_path.rglob("ah._step*.nbc"))) == 1
