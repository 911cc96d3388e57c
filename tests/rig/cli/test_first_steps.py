import json
import re
import shutil
import subprocess
import sys
from itertools import product

from rig import starter
from rig.cli.terminal import Terminal
from tests.rig.benches import steps, write_campaign
from tests.rig.rehearsal import rehearse
from tests.support import rig_process


def test_the_demo_runs_four_profiles_at_four_temperatures_and_scores_them(
    rig, tmp_path, monkeypatch
):
    shutil.copytree(starter._HERE / "demo", tmp_path / "demo")
    for path in (tmp_path / "demo").glob("*-short.toml"):  # the benchmark runs them at 10 Hz
        path.write_text(f"rate_hz = 2\n{path.read_text(encoding='utf-8')}", encoding="utf-8")
    monkeypatch.setattr(starter, "_HERE", tmp_path)
    done = rig("demo")
    assert done.code == 0
    assert "SIMULATED" in done.out
    assert "shortened" in done.out
    runs = json.loads(rig("runs", "--json").out)
    assert {run["status"] for run in runs} == {"completed"}
    ran = {(run["profile"], run["temperature_c"]) for run in runs}
    assert ran >= set(product(["hppc", "dst", "bbdst", "udds"], [5, 15, 25, 35]))
    assert {run["serial"] for run in runs} == {"DEMO-18650", "DEMO-70AH"}
    means = next(line for line in done.out.splitlines() if " mean " in line)
    default, _, counting = map(float, means.split()[-3:])
    assert default < 2 < 30 < counting
    assert "DEMO-70AH" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_the_starter_files_run_as_they_are_and_are_never_overwritten(rig):
    assert rig("init", "lab").code == 0
    assert rig("init", "lab").code == 2
    assert len(json.loads(rig("check", "lab/campaign.toml", "--json").out)["runs"]) == 5
    done = rig("run", "lab/campaign.toml", "--sim", "--faults", "lab/faults.toml")
    assert done.code == 1
    assert "rode out" in done.err
    assert "TRIP (temperature-rise)" in done.err


def test_help_loads_nothing_heavy():
    code = "import sys, rig.cli; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "typer" in loaded.split()
    assert not {"numpy", "pydantic", "rich", "sqlalchemy"} & set(loaded.split())


def test_a_terminal_with_no_degree_sign_gets_no_traceback(rig, tmp_path, monkeypatch):
    rig("init", ".")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    done = rig_process("check", "campaign.toml", cwd=tmp_path)
    assert (done.returncode, "?C" in done.stdout) == (0, True)


def test_the_live_table_keeps_its_figures_whole_in_80_columns(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv("COLUMNS", "80")
    test = steps("Discharge at 1C for 100 seconds or until 2.75 V or until 1.5 Ah", name="n" * 40)
    with rehearse(write_campaign(tmp_path, test), real_batches=True) as rig, Terminal() as terminal:
        terminal.lanes([rig.run_until(for_s=50).lane()])
    assert re.search(r"3\.\d{3} +-2\.900 A +25\.\d", capsys.readouterr().out)


def test_a_retired_estimator_is_announced_and_the_run_goes_on(rig, tmp_path):
    source = "class Bad:\n    def __init__(*_, **__): pass\n    def step(*_): return 1 / 0\n"
    (tmp_path / "bad.py").write_text(source, encoding="utf-8")
    path = write_campaign(tmp_path, steps("Rest for 1 s"), estimators=["bad.py:Bad"])
    done = rig("run", path, "--sim")
    assert done.code == 0
    assert done.err.count("bad.py:Bad is retired") == 1
