"""The project of `rig firmware`, built and run: on this computer, and on a Cortex-M4F in QEMU."""

import re
import socket
import struct
import subprocess
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from estimators import CellModel, EstimatorError
from estimators.columns import HYSTERESIS_SOC, LAGS, TAU_S
from estimators.grids import interpolate
from estimators.response import advance_branch, advance_lags, respond
from rig.estimation.external import frames
from rig.estimation.external.adapter import External
from rig.estimation.external.frames import Frame
from rig.estimation.fitting import fit
from rig.estimation.recording import ignore, load_recording
from rig.firmware import ekf
from tests.support import require, shared
from tests.toolchain import built_project, emulated, run_library, sizes

CAPACITY_AH = 3.0
MODEL = replace(
    generic := CellModel.generic("nmc", CAPACITY_AH), uncertainty_v=generic.uncertainty_v / 20
)


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    return built_project(MODEL, tmp_path_factory.mktemp("my bms"), "library", "fmu")


@pytest.fixture(scope="module")
def board(tmp_path_factory):
    with emulated(
        built_project(MODEL, tmp_path_factory.mktemp("bms"), "firmware") / "bms.elf"
    ) as b:
        yield b


@pytest.fixture(scope="module")
def drive():
    """Pulses at 1 Hz from 80 % and 12 °C, with the voltages of the estimators' own full model."""
    rng, table = np.random.default_rng(1), MODEL.full_table()
    soc, branch, lags, samples, socs = 0.8, 0.0, np.zeros(1 + LAGS), [], []
    for n, current_c in enumerate([0.0, *np.repeat(rng.uniform(-2, 0.8, 60), 15)]):
        dt_s, temperature_c = float(n > 0), 12 + n / 100
        soc += current_c * dt_s / 3600
        advance_lags(lags, dt_s, current_c)
        branch = advance_branch(branch, current_c * dt_s / 3600, soc)
        voltage_v = sum(respond(table, soc, temperature_c, branch, lags)[:3])
        samples.append([dt_s, current_c * CAPACITY_AH, voltage_v, temperature_c])
        socs.append(soc)
    return np.array(samples), np.array(socs)


def in_c(project, samples, soc0=0.3):
    return run_library(project / "libbms.so", soc0, CAPACITY_AH, samples)


def stepped(estimator, samples):
    return np.array([estimator.step(*sample)["soc"] for sample in np.asarray(samples).tolist()])


def started(name, scratch=None):
    return External(str(name), {}, scratch, lambda: None).start(None, 0.3, CAPACITY_AH)


def troubled(samples):
    """With a false first voltage, holes, a step back in time, and a gap that hides a discharge."""
    samples = np.delete(samples, slice(500, 800), axis=0)
    samples[0, 2], samples[500, 0], samples[300, 0] = 3.3, 4000, -5
    samples[200:230, 2] = samples[250, 1] = samples[260:280, 3] = np.nan
    return samples


def test_it_finds_and_follows_a_cell_that_obeys_the_model(project, drive):
    samples, truth = drive
    error = np.abs(in_c(project, samples) - truth)
    assert error.max() < 0.01
    assert error[-300:].max() < 0.003


def test_it_recovers_from_a_false_first_voltage_and_from_a_gap(project, drive):
    error = in_c(project, troubled(drive[0])) - np.delete(drive[1], slice(500, 800))
    assert abs(error[0]) > 0.5
    assert np.abs(error[[499, -1]]).max() < 0.02


def test_the_python_filter_is_the_same_filter(project, drive):
    for samples in (drive[0], troubled(drive[0])):
        expected = stepped(ekf.Ekf(MODEL, 0.3, CAPACITY_AH), samples)
        assert in_c(project, samples) == pytest.approx(expected, abs=1e-3)
    source = (project / "ekf.c").read_text() + (project / "model.h").read_text()
    constants = dict(re.findall(r"#define (?!MODEL)(\w+) ([\d.e-]+)f?\n", source))
    assert len(constants) > 30
    assert {name: getattr(ekf, name) for name in constants} == {
        name: float(text) for name, text in constants.items()
    }
    assert "{" + ", ".join(f"{tau_s}f" for tau_s in TAU_S) + "}" in source
    assert f"MODEL_HYSTERESIS_SOC {HYSTERESIS_SOC}f" in source


@pytest.mark.parametrize("with_voltage", [False, True])
def test_it_still_counts_at_a_thousandth_of_1c(project, with_voltage):
    truth = 0.9 - np.arange(72_001) / 36e6  # two hours at 10 Hz
    samples = np.tile([0.1, -CAPACITY_AH / 1000, np.nan, 25], (len(truth), 1))
    if with_voltage:
        samples[:, 2] = MODEL.ocv(truth)
    soc = in_c(project, samples, 0.9)
    assert soc[36_000] - soc[-1] == pytest.approx(0.001, rel=0.05 if with_voltage else 1e-3)


def test_no_sample_leaves_it_without_an_soc_or_lost_for_good(project):
    rng = np.random.default_rng(0)
    odd = [np.nan, np.inf, -np.inf, 0, 1e-30, 1e30, -1e30, 0.1, 3.6, -3, 9.9, 2900, 400, 1e6]
    rest = np.tile([1, 0, MODEL.ocv(0.7), 25], (3000, 1))
    for _ in range(20):
        soc = in_c(project, np.vstack([rng.choice(odd, (100, 4)), rest]))
        assert ((soc >= 0) & (soc <= 1)).all()
        assert soc[-1] == pytest.approx(0.7, abs=0.05)


def test_the_fmu_is_valid_gives_the_library_s_estimates_and_resumes(project, drive, tmp_path):
    require(find_spec("fmpy"), "needs FMPy")
    from fmpy.validation import validate_fmu

    assert validate_fmu(str(project / "bms.fmu")) == []
    first, second = (started(project / "bms.fmu", tmp_path / name) for name in "ab")
    before = stepped(first, drive[0][:405])
    second.restore(first.state())
    assert [*before, *stepped(second, drive[0][405:])] == list(in_c(project, drive[0]))


def test_the_firmware_gives_the_library_s_estimates_within_its_memory(project, board, drive):
    samples, processor = troubled(drive[0]), started(board.name)
    assert stepped(processor, samples) == pytest.approx(in_c(project, samples), abs=1e-5)
    steps, mean_s, worst_s = processor.step_time
    assert steps == len(samples)
    assert 500 * 16e-9 < mean_s < worst_s < 0.1  # QEMU's clock counts instructions
    flash, static, stack = sizes(board.elf)
    assert flash < 32_000
    assert static + stack < 1000
    assert 200 < board.stack_used() <= stack - 32
    symbols = subprocess.check_output(["arm-none-eabi-nm", board.elf], text=True)
    assert not re.search("malloc|sbrk|__aeabi_ddiv", symbols)

    board.command("system_reset")
    with pytest.raises(EstimatorError, match="the processor has restarted"):
        processor.step(1.0, 0.0, 3.7, 25.0)
    processor._code._port.close()


def test_the_firmware_never_steps_twice_or_on_a_damaged_frame(board):
    sample = struct.pack("<4f", 36, -CAPACITY_AH, np.nan, 25)
    start = struct.pack("<Bff", 1, 0.5, CAPACITY_AH)
    with (
        socket.create_connection(("127.0.0.1", board.port), 30) as link,
        link.makefile("rb") as file,
    ):

        def ask(kind, sequence, payload=sample, before=b""):
            link.sendall(before + frames.encode(Frame(kind, sequence, payload)))
            assert file.read(1) == frames.END
            reply = frames.decode(b"".join(iter(lambda: file.read(1), frames.END)))
            assert reply.sequence == sequence
            return struct.unpack_from("<If", reply.payload)[1] if reply.kind == b"s" else reply[::2]

        assert ask(b"I", 0xFFFE, start) == (b"i", bytes(8))
        assert [ask(b"S", n) for n in (0xFFFF, 0xFFFF, 0)] == pytest.approx([0.49, 0.49, 0.48])
        damaged = frames.encode(Frame(b"S", 1, sample)).replace(b"\x10\x42", b"\x11\x42")
        assert ask(b"S", 1, before=damaged + b"x" * 300) == pytest.approx(0.47)
        assert ask(b"S", 0xC0DB) == (b"e", b"\2")
        assert ask(b"I", 5, b"\2" + start[1:]) == ask(b"?", 6) == (b"e", b"\3")


def test_a_model_with_too_many_knots_is_thinned_to_fit(project, drive, tmp_path):
    socs = np.union1d(MODEL.soc, np.arange(0.0007, 1, 0.0025))
    temperatures_c = np.arange(-30.0, 61, 2.5)
    fields = {"soc": socs, "temperature_c": temperatures_c}
    for name, values in vars(MODEL).items():
        if np.ndim(values) > 1 and len(values) == len(MODEL.temperature_c):
            values = interpolate(MODEL.temperature_c, values, temperatures_c)
            if values.shape[1] == len(MODEL.soc):
                values = interpolate(MODEL.soc, values.swapaxes(0, 1), socs).swapaxes(0, 1)
            fields[name] = values
    large = built_project(replace(MODEL, **fields), tmp_path, "library", "firmware")
    assert sizes(large / "bms.elf")[0] < 32_000
    assert in_c(large, drive[0]) == pytest.approx(in_c(project, drive[0]), abs=1e-3)


def test_on_measured_drives_it_is_within_0_6_points_and_follows_python(tmp_path):
    def log(name):
        return shared("cells", "panasonic_18650pf", f"25C_{name}.bdf.parquet")

    model = fit([log("HPPC"), log("Cycle_1"), log("Cycle_2")], 2.9).model
    library = built_project(model, tmp_path, "library") / "libbms.so"
    for name in ("UDDS", "HWFET_a", "US06"):
        trace = load_recording(log(name), "", None, ignore).trace
        samples = np.c_[trace.dt_s, trace.current_a, trace.voltage_v, trace.temperature_c]
        soc = run_library(library, 0.6, 2.9, samples)
        assert np.abs(soc - (1 + (trace.charge_ah() - trace.charge_ah()[0]) / 2.9)).mean() < 0.006
    assert np.abs(stepped(ekf.Ekf(model, 0.6, 2.9), samples) - soc).max() < 0.001


def test_the_command_never_replaces_code_and_can_renew_the_tables(rig):
    MODEL.save("model.json")
    CellModel.generic("lfp", 100).save("other.json")
    assert "no project yet" in rig("firmware", "model.json", "-o", "a/bms", "--tables-only").err
    assert "is a file" in rig("firmware", "model.json", "-o", "model.json").err
    assert rig("firmware", "gone.json", "-o", "a/bms").code == 2
    assert not Path("a").exists()
    assert "a generic nmc model" in rig("firmware", "model.json", "-o", "a/bms").err
    Path("a/bms/ekf.c").write_text("mine")
    again = rig("firmware", "other.json", "-o", "a/bms")
    assert (again.code, "nothing was written" in again.err) == (2, True)
    assert rig("firmware", "other.json", "-o", "a/bms", "--tables-only").code == 0
    assert Path("a/bms/ekf.c").read_text() == "mine"
    assert "model_capacity_ah = 100.0f" in Path("a/bms/model.c").read_text()
