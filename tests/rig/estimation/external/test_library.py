import math
import struct
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from db.records import Batch
from estimators import EstimatorError
from rig.config.campaign import _located
from rig.errors import InputError
from rig.estimation import worker
from rig.estimation.bank import Bank
from rig.estimation.external.period import Resampler
from rig.estimation.names import check_estimators, label
from rig.estimation.scenario import Scenario
from tests.rig.estimation.states import saved
from tests.toolchain import compile_library

INIT = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
static double soc, capacity; static int steps;
int cellrig_init(double soc0, double ah) { soc = soc0; capacity = ah; return ah > 1e4 ? 7 : 0; }
"""
SAVING = """
size_t cellrig_save(void *to, size_t size) { if (size >= 8) memcpy(to, &soc, 8); return 8; }
int cellrig_restore(const void *from, size_t size) { memcpy(&soc, from, 8); return 0; }
"""
PERIODIC = "double cellrig_get_period_s(void) { return 0.25; }"


@pytest.fixture
def library(tmp_path):
    """A counter of charge. `first` runs at the start of each step."""

    def build(more="", first="", dt="dt", name="lib.so"):
        step = f"""double cellrig_step(double dt, double i, double v, double t)
            {{ steps++; {first}; return soc += i * {dt} / 3600 / capacity; }}"""
        return compile_library(tmp_path / name, INIT + more + step)

    return build


def run_bank(model, names, seqs, state=None):
    """1C at 10 Hz from 90 %."""
    batch, scenario = Batch(1, "ch1", 1), Scenario.exact(soc0=0.9)
    estimators = {str(name): {} for name in names}
    with closing(Bank(estimators, model, scenario, 2.0, False, state=state)) as bank:
        for seq in seqs:
            bank.step(seq, seq / 10, -2.0, 3.9, math.nan)
        bank.finish(batch)
        return batch, saved(bank)


def test_a_library_named_without_a_folder_is_replayed_and_gated(
    rig, library, model_file, discharge
):
    library(first='printf("noise\\n")', name="a,b.so")
    done = rig("compare", discharge, "--model", model_file, "-e", "a,b.so", "--fail-above", 39)
    assert done.code == 1
    assert "a,b.so on log.bdf.csv, wrong-start: SOC MAE 40.000 is above 39" in done.err


def test_a_crash_and_a_hang_are_named_and_the_others_go_on(library, model, monkeypatch):
    monkeypatch.setattr(worker, "ANSWER_LIMIT_S", 2.0)
    crash = library(first="if (steps == 4) *(volatile int *)0 = 1", name="crash.so")
    hang = library(first="while (steps == 6) sleep(1)", name="hang.so")
    batch, _ = run_bank(model, [crash, hang, "ah"], range(10))
    assert {name: len(rows) for name, rows in batch.estimates.items()} == {
        "crash.so": 3,
        "hang.so": 5,
        "ah": 10,
    }
    first, second = (event.message for event in batch.events)
    assert first.startswith("estimator crash.so is retired: it crashed with a segmentation fault")
    assert second == "estimator hang.so is retired: it did not answer within 2 s"


def test_many_periods_in_one_gap_are_not_taken_for_a_hang(library, model, monkeypatch):
    monkeypatch.setattr(worker, "ANSWER_LIMIT_S", 1.5)
    batch, _ = run_bank(model, [library(PERIODIC, first="usleep(20000)")], [0, 250])
    assert not batch.events
    assert batch.estimates["lib.so"][-1][1] == pytest.approx(0.9 - 25 / 3600)


def test_a_resumed_library_keeps_its_state_and_its_part_of_a_period(library, model):
    path = library(SAVING + PERIODIC, dt="0.25")
    _, state = run_bank(model, [path], range(8))
    batch, _ = run_bank(model, [path], range(8, 11), state)
    assert not batch.events
    seconds = [3600 * (0.9 - row[1]) for row in batch.estimates["lib.so"]]
    assert seconds == pytest.approx([0.75, 0.75, 1.0])


def test_firmware_that_ignores_dt_counts_every_coulomb_at_its_own_period(library, load):
    code = load(library(PERIODIC, dt="0.25")).start(None, 0.5, 2.0)
    assert code.step(0.0, 5.0, 3.7, 25.0) == {"soc": 0.5}
    for dt_s, current_a in [(0.1, 1), (0.1, -3), (0.7, 2), (0.0, 9), (0.099, 4), (0.001, -4)]:
        soc = code.step(dt_s, current_a, 3.7, 25.0)["soc"]
    assert (soc - 0.5) * 7200 == pytest.approx(0.1 - 0.3 + 1.4 + 0.396 - 0.004)


def test_rounding_in_time_stamps_never_skips_or_doubles_a_step():
    resampler, times_s = Resampler(10**8), 5000 + np.arange(20_000) * 0.1
    assert {len(list(resampler.steps(dt_s, [1.0]))) for dt_s in np.diff(times_s).tolist()} == {1}


def test_settings_convert_units_and_reach_the_library(library, load):
    more = """static double bias, seen;
        int cellrig_set(const char *name, double x) { bias = x; return strcmp(name, "bias"); }
        double cellrig_get_soc_std(void) { return bias; }
        double cellrig_get_r0_ohm(void) { return seen; }"""
    path = library(more, first="seen = t")
    units = {"current_a_scale": -100, "initial_soc_scale": 100, "soc_scale": 100}
    code = load(path, bias=0.03, temperature_c_offset=273.15, **units).start(None, 0.5, 2.0)
    expected = {"soc": 0.4, "soc_std": 0.03, "r0_ohm": 298.15}
    assert code.step(360.0, 2.0, 3.7, 25.0) == pytest.approx(expected)
    with pytest.raises(EstimatorError, match="cellrig_set refused the setting gain = 1"):
        load(path, gain=1)


def test_its_own_function_called_step_is_not_taken_for_glibc_s(library, load):
    path = library("double step(void) { return 0.25; }", first="soc = step()")
    assert load(path).start(None, 0.5, 2.0).step(0.0, 0.0, 3.7, 25.0) == {"soc": 0.25}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"period": 1}, "unknown setting 'period'; did you mean 'period_s'"),
        ({"period_s": 0}, "give a number from 0.0001 to 3600"),
        ({"period_s": "fast"}, "give a number"),
        ({"soc_scale": 0}, "any other number"),
        ({"voltage_v_offset": math.nan}, "give a number"),
    ],
)
def test_a_bad_setting_is_refused(library, load, settings, message):
    with pytest.raises(EstimatorError, match=message):
        load(library(), **settings)


def test_a_refused_start_and_an_soc_that_is_no_number_are_named(library, load):
    code = load(library(first="soc = 0.0 / 0.0"))
    with pytest.raises(EstimatorError, match=r"cellrig_init\(0.5, 20000\) returned 7"):
        code.start(None, 0.5, 2e4)
    with pytest.raises(EstimatorError, match="it gave an SOC of nan"):
        code.start(None, 0.5, 2.0).step(0.0, 0.0, 3.7, 25.0)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (INIT, "it exports no function cellrig_step"),
        ("int _Z12cellrig_initdd(void) { return 0; }", 'a C\\+\\+ name; declare it extern "C"'),
        (INIT + "int HAL_Read(void); int f(void) { return HAL_Read(); }", "it uses HAL_Read"),
        (INIT + "void cellrig_step() {} void cellrig_save() {}", "no function cellrig_restore"),
    ],
    ids=["missing", "mangled", "unresolved", "half of a pair"],
)
def test_a_missing_symbol_is_named(tmp_path, load, source, message):
    with pytest.raises(EstimatorError, match=message):
        load(compile_library(tmp_path / "lib.so", source))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x7fELF\1\1\1".ljust(16, b"\0") + struct.pack("<HH", 3, 40), "built for 32-bit ARM"),
        (b"MZ".ljust(60, b"\0") + b"\x40\0\0\0PE\0\0\x64\x86", "built for Windows on x86-64"),
        (b"\xcf\xfa\xed\xfe\x0c\0\0\1", "built for macOS on 64-bit ARM"),
        (b"int main() {}", "it is not a shared library"),
        (b"", "it is not a shared library"),
    ],
    ids=["ARM", "Windows", "macOS", "text", "empty"],
)
def test_a_file_for_another_platform_is_named(tmp_path, load, content, message):
    (tmp_path / "lib.DLL").write_bytes(content)
    with pytest.raises(EstimatorError, match=message):
        load(tmp_path / "lib.DLL")


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("bms.elf", "name it as serial:PORT"),
        ("soc.c", "build it into a shared library"),
        ("gone/lib.so", "estimator lib.so cannot be used: there is no file gone/lib.so"),
    ],
)
def test_a_name_that_cannot_run_is_refused_before_the_run(name, message):
    with pytest.raises(InputError, match=message):
        check_estimators({name: {}})


def test_a_file_is_found_beside_the_campaign_and_labelled_without_its_folder(tmp_path):
    port = "serial:/dev/serial/by-id/usb-board.so"
    assert [label(name) for name in ("a/lib.so.2", r"C:\a\m.FMU", port)] == [
        "lib.so.2",
        "m.FMU",
        port,
    ]
    assert Path(_located("a/m.fmu", tmp_path)) == tmp_path.resolve() / "a" / "m.fmu"
    assert _located(port, tmp_path) == port
