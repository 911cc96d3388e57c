"""The docs' examples work: Python runs, TOML loads, commands exist, and links lead somewhere.

A block whose first line is a file's name in a comment is written to that file. `sh` blocks in the
README and the walk-throughs are run; other commands need a bench or a terminal, and are only
parsed.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import textwrap
import tomllib
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

import pytest
import typer

from rig.cli import app
from rig.config.bench import load_bench
from rig.config.cell import load_cell
from rig.config.faults import load_faults
from rig.plan.loading import load_plan
from rig.starter import write_starter_files
from tests.support import ROOT, free_port, require
from tests.toolchain import CROSS, need

README = ROOT / "README.md"
PAGES = [README, *sorted((ROOT / "docs").glob("*.md"))]
STORIES = [("walkthrough-lab",), ("walkthrough-research", "walkthrough-ci")]
QEMU_PORT = 5555
BLOCK = re.compile(r"^( *)```(\w+)\n(.*?)^\1```", re.S | re.M)
FILE_NAME = re.compile(r"(?:#|//) ([\w-]+\.(?:py|toml|dbc))\n")


def text_of(page):
    return page.read_text(encoding="utf-8")


def blocks(page):
    for _, language, body in BLOCK.findall(text_of(page)):
        body = textwrap.dedent(body)
        named = FILE_NAME.match(body)
        yield language, named and named[1], body


def load_toml(name, body):
    path = Path(name or "example.toml")
    path.write_text(body, encoding="utf-8")
    keys = tomllib.loads(body)
    load = load_bench if "channels" in keys else load_faults if "fault" in keys else load_plan
    assert load_cell(str(path)) if "chemistry" in keys else load(path)


def run_python(name, body, tmp_path):
    if name:
        Path(name).write_text(body, encoding="utf-8")
    names = {"__name__": "example"}
    exec(body, names)
    for key, value in names.items():
        if key.startswith("test_"):
            value(tmp_path)


def run_make(words, background):
    if words[-1] != "&":
        subprocess.run(["make", *words], check=True)
        return
    job = background.enter_context(subprocess.Popen(["make", *words[:-1]], start_new_session=True))
    background.callback(os.killpg, job.pid, signal.SIGKILL)


def run_shell(body, rig, background):
    for program, *words in map(shlex.split, body.splitlines()):
        if program == "cd":
            os.chdir(*words)
        elif program == "make":
            run_make(words, background)
        else:
            done = rig(*words)
            assert done.code == 0, done.err


def follow(page, rig, tmp_path):
    port = str(free_port())
    with ExitStack() as background:
        for language, name, body in blocks(page):
            body = re.sub(rf"(?<=[:=]){QEMU_PORT}\b", port, body)
            if language == "toml":
                load_toml(name, body)
            elif language == "dbc":
                Path(name).write_text(body, encoding="utf-8")
            elif language == "python":
                run_python(name, body, tmp_path)
            elif language == "sh" and page.stem.startswith("walkthrough"):
                run_shell(body, rig, background)


def without_figures(text):
    return [re.sub(r"\d+\.\d+", "N", line).split() for line in text.splitlines()]


def test_the_readme_s_campaign_prints_what_the_readme_shows(rig):
    example = {language: (name, body) for language, name, body in blocks(README)}
    (name, campaign), (_, commands), (_, shown) = (example[key] for key in ("toml", "sh", "text"))
    Path(name).write_text(campaign, encoding="utf-8")
    printed = ""
    for line in commands.splitlines():
        done = rig(*shlex.split(line, comments=True)[1:])
        assert done.code == 0, done.err
        printed += done.out
    expected, actual = without_figures(shown), without_figures(printed)
    assert [line for line in expected if line not in actual] == []
    default, counting = map(float, re.findall(r"as-run +\w+ +([\d.]+)", printed)[:2])
    assert default < 1
    assert counting == pytest.approx(40, abs=0.5)


@pytest.mark.parametrize("story", STORIES, ids=" ".join)
def test_a_walk_through_works(story, rig, tmp_path):
    for name in story:
        follow(ROOT / "docs" / f"{name}.md", rig, tmp_path)
        if not Path("bench.toml").exists():
            shutil.copy("lab/bench.toml", ".")


def test_the_bms_walk_through_scores_three_builds_alike_beside_default(rig, tmp_path):
    need("make", "cc", *CROSS)
    require(find_spec("fmpy"), "needs FMPy")
    follow(ROOT / "docs/walkthrough-bms.md", rig, tmp_path)
    library, fmu, firmware, default, _ = json.loads(rig("compare", 3, "--json").out)
    names = [score["estimator"].partition(":")[0] for score in (library, fmu, firmware, default)]
    assert names == ["libbms.so", "bms.fmu", "serial", "default"]
    assert library["soc_mae_pct"] == fmu["soc_mae_pct"] < 1
    assert firmware["soc_mae_pct"] == pytest.approx(library["soc_mae_pct"], abs=1e-3)
    assert 0 < firmware["step_mean_s"] < firmware["step_worst_s"]
    assert library["step_mean_s"] is None


def test_the_module_walk_through_scores_a_bms_and_ends_on_the_weak_cell(rig, tmp_path):
    follow(ROOT / "docs/walkthrough-module.md", rig, tmp_path)
    shown = json.loads(rig("show", 2, "--json").out)
    (ending,) = [event for event in shown["events"] if event["kind"] == "cell-limit"][-1:]
    assert ending["message"].startswith("cell 3, the weakest")
    assert ending["value"] == pytest.approx(2.5, abs=0.03)
    scores = {each["estimator"]: each for each in json.loads(rig("compare", 2, "--json").out)}
    # It counts 2.85 A out of the mean cell's 2.84 Ah, while 2.9 A empty the module.
    left = 1 - 2.85 / 2.9 * shown["setup"]["truth"]["capacity_ah"] / 2.84
    assert scores["pack"]["soc_largest_pct"] == pytest.approx(100 * left, abs=0.5)
    assert "The BMS against the rig" in text_of(Path("module.html"))


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if not page.stem.startswith(("README", "walkthrough"))
        and any(language in ("toml", "python") for language, *_ in blocks(page))
    ],
    ids=lambda page: page.stem,
)
def test_a_page_s_examples_work(page, rig, tmp_path):
    write_starter_files(tmp_path)
    follow(page, rig, tmp_path)


@pytest.mark.parametrize(
    "path", sorted((ROOT / "docs/examples").glob("*.toml")), ids=lambda p: p.stem
)
def test_an_example_file_loads(path):
    assert (load_bench if path.stem.endswith("bench") else load_plan)(path)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_command_and_option_exists(page):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?:^ *|`)rig ([a-z]+)([^`#\n]*)", text_of(page), re.M):
        assert name in commands
        options = {option for parameter in commands[name].params for option in parameter.opts}
        assert set(re.findall(r"(?<= )--?[a-z][\w-]*", rest)) <= {*options, "--help"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text_of(page)):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(path), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
