import json
import math
import re
import sys
import tempfile
import zipfile
from importlib.util import find_spec
from pathlib import Path

import pytest

from estimators import EstimatorError
from tests.support import require, wait_for
from tests.toolchain import compile_library

# An FMI 3 counter as another tool might export it: mA of discharge in, percent out.
SOURCE = """
#include <stdlib.h>
#include <string.h>
static struct { double value[6], time_s; } s = {{0, 0, 50, 2000, 1, 298}, 0};
static void (*say)(void *, int, const char *, const char *);
void *fmi3InstantiateCoSimulation(char *name, char *token, char *path, _Bool a, _Bool b, _Bool c,
    _Bool d, void *required, size_t count, void *environment, void *logger)
{ say = logger; return &s; }
int fmi3ExitInitializationMode(void) { s.value[1] = s.value[2]; return 0; }
#define SET(name, type, allowed) int name(void *c, unsigned *r, size_t n, type *v) \\
    { s.value[*r] = *v; return allowed ? 0 : 3; }
SET(fmi3SetFloat32, float, *r == 0)
SET(fmi3SetFloat64, double, *r == 2 || *r == 3 || *r == 4)
SET(fmi3SetUInt16, unsigned short, *r == 5)
int fmi3GetFloat64(void *c, unsigned *r, size_t n, double *v) { *v = s.value[*r]; return 0; }
int fmi3GetUInt16(void *c, unsigned *r, size_t n, unsigned short *v) { *v = s.value[*r]; return 0; }
int fmi3DoStep(void *c, double time_s, double dt_s, _Bool a, _Bool *b, _Bool *end) {
    if (dt_s != 0.5 || time_s != s.time_s) return 3;
    if (s.value[0] > 9000) { say(0, 3, "error", "overcurrent"); return 3; }
    *end = s.value[0] < -9000;
    s.value[1] -= s.value[4] * 100 * s.value[0] * 0.5 / 3600 / s.value[3];
    s.time_s += dt_s;
    return 0;
}
int fmi3GetFMUState(void *c, void **state) { *state = memcpy(malloc(99), &s, sizeof s); return 0; }
int fmi3SetFMUState(void *c, void *state) { memcpy(&s, state, sizeof s); return 0; }
int fmi3SerializedFMUStateSize(void *c, void *state, size_t *n) { *n = sizeof s; return 0; }
int fmi3SerializeFMUState(void *c, void *state, char *to) { memcpy(to, state, sizeof s); return 0; }
int fmi3DeserializeFMUState(void *c, char *from, size_t n, void **state)
{ *state = memcpy(malloc(n), from, n); return 0; }
"""
DESCRIPTION = """<fmiModelDescription fmiVersion="3.0" modelName="m" instantiationToken="1">
<CoSimulation modelIdentifier="m" fixedInternalStepSize="0.5" canSerializeFMUState="true"/>
<ModelVariables>
<Float32 name="I" valueReference="0" causality="input" start="0"/>
<Float64 name="SOC" valueReference="1" causality="output"/>
<Float64 name="SOC_init" valueReference="2" causality="parameter" variability="fixed" start="50"/>
<Float64 name="Q" valueReference="3" causality="parameter" variability="fixed" start="2000"/>
<Float64 name="count.gain" valueReference="4" causality="parameter" variability="fixed" start="1"/>
<UInt16 name="T" valueReference="5" causality="input" start="298"/>
</ModelVariables><ModelStructure/></fmiModelDescription>"""
WIRING = {
    "current_a": "I",
    "current_a_scale": -1000,
    "temperature_c": "T",
    "temperature_c_offset": 273.15,
    "soc": "SOC",
    "soc_scale": 100,
    "initial_soc": "SOC_init",
    "initial_soc_scale": 100,
    "initial_capacity_ah": "Q",
    "initial_capacity_ah_scale": 1000,
}


@pytest.fixture(scope="module")
def binary(tmp_path_factory):
    require(find_spec("fmpy"), "needs FMPy")
    import fmpy

    header = Path(fmpy.__file__).with_name("c-code") / "fmi3Functions.h"
    names = re.findall(r"#define (fmi3\w+) +fmi3FullName", header.read_text())
    stubs = [f"int {name}(void) {{ return 0; }}" for name in names if f"{name}(" not in SOURCE]
    stubs = [stub for stub in stubs if f"SET({stub[4:].partition('(')[0]}," not in SOURCE]
    path = compile_library(tmp_path_factory.mktemp("m") / "m.so", "\n".join([SOURCE, *stubs]))
    return f"binaries/{fmpy.platform_tuple}/m{fmpy.sharedLibraryExtension}", path.read_bytes()


@pytest.fixture
def fmu(tmp_path, binary):
    def pack(description=DESCRIPTION, member=binary[0], content=binary[1]):
        with zipfile.ZipFile(tmp_path / "m.fmu", "w") as archive:
            archive.writestr("modelDescription.xml", description)
            archive.writestr(member, content)
        return tmp_path / "m.fmu"

    return pack


def test_settings_map_names_signs_and_scales_and_its_own_period_is_kept(fmu, load):
    code = load(fmu(), **WIRING, count={"gain": 2}).start(None, 0.8, 1.0)
    socs = [code.step(dt_s, -3.6, 3.7, math.nan)["soc"] for dt_s in (0, 0.3, 0.3, 0.9)]
    assert socs == pytest.approx([0.8, 0.8, 0.799, 0.797])


def test_a_saved_state_goes_on_in_a_new_instance(fmu, load):
    first, second = (load(fmu(), **WIRING).start(None, soc0, 1.0) for soc0 in (0.8, 0.1))
    first.step(1.25, -3.6, 3.7, 25.0)
    second.restore(json.loads(json.dumps(first.state())))
    assert second.step(0.75, -3.6, 3.7, 25.0)["soc"] == pytest.approx(0.798)


@pytest.mark.parametrize(
    ("sample", "message"),
    [
        ((-10, 3.7, 25), r"fmi3DoStep failed with status 3 \(error\): overcurrent"),
        ((10, 3.7, 25), "it asked to end the simulation"),
        ((0, 3.7, -300), "-26.85 does not fit its UInt16 variable T"),
    ],
)
def test_a_failed_step_gives_the_reason(fmu, load, sample, message):
    with pytest.raises(EstimatorError, match=message):
        load(fmu(), **WIRING).start(None, 0.8, 1.0).step(1.0, *sample)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"soc": None}, "it has no output soc; set soc to one of SOC"),
        ({"current_a": None}, "it has no input current_a; set current_a to one of I, or to false"),
        ({"initial_soc": None}, "no parameter soc0; set initial_soc to one of SOC_init"),
        ({"current_a": "i"}, "it has no such parameter or input variable; it has I, "),
        ({"count.gian": 2}, "did you mean 'count.gain'"),
        ({"T": 0.5}, "does not fit a UInt16"),
    ],
)
def test_wiring_that_would_give_a_wrong_score_is_refused(fmu, load, change, message):
    settings = {key: value for key, value in (WIRING | change).items() if value is not None}
    with pytest.raises(EstimatorError, match=message):
        load(fmu(), **settings)


@pytest.mark.parametrize(
    ("packed", "message"),
    [
        ({"member": "binaries/x86_64-windows/m.dll"}, "it is built for x86_64-windows, and this"),
        ({"member": "sources/m.c"}, "it holds no binary.*fmpy compile"),
        ({"content": b"text"}, "does not load: it is not a shared library"),
        ({"description": "<fmi"}, "modelDescription.xml cannot be read"),
        ({"description": DESCRIPTION.replace("CoSimulation", "ModelExchange")}, "co-simulation"),
        ({"description": DESCRIPTION.replace("fixedInternal", "other")}, "set period_s"),
    ],
    ids=["Windows", "sources", "no library", "bad XML", "model exchange", "no period"],
)
def test_an_fmu_that_cannot_run_here_says_why(fmu, load, packed, message):
    with pytest.raises(EstimatorError, match=message):
        load(fmu(**packed), **WIRING)


def test_a_missing_function_a_cut_file_and_a_missing_extra_are_named(
    fmu, load, tmp_path, monkeypatch
):
    path = fmu(content=compile_library(tmp_path / "m.so", SOURCE).read_bytes())
    with pytest.raises(EstimatorError, match=r"its binary lacks fmi3\w+, which the FMI standard"):
        load(path, **WIRING)
    path.write_bytes(path.read_bytes()[:-50])
    with pytest.raises(EstimatorError, match="not a whole ZIP archive"):
        load(path)
    monkeypatch.setitem(sys.modules, "fmpy", None)
    with pytest.raises(EstimatorError, match=r"cellrig\[fmu\]"):
        load(path)


def test_an_fmu_is_replayed_and_leaves_no_files(rig, fmu, model_file, discharge, monkeypatch):
    Path("temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(Path("temporary").resolve()))
    settings = [f"--set={key}={value}" for key, value in WIRING.items()]
    words = ["--model", model_file, "--soc0", 1, "-e", fmu(), *settings, "-o", "out.csv"]
    assert rig("estimate", discharge, *words).code == 0
    assert float(Path("out.csv").read_text().split(",")[-1]) == pytest.approx(0.5)
    wait_for(lambda: not any(Path("temporary").iterdir()), 20)
