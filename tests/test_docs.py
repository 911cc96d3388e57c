"""The docs' examples work: Python runs, TOML loads, commands exist, and links lead somewhere.

A block whose first line is a file's name in a comment is written to that file. `sh` blocks in the
walk-throughs are run; other commands need a bench or a terminal, and are only parsed.
"""

import os
import re
import shlex
import shutil
import textwrap
import tomllib
from pathlib import Path

import pytest
import typer

from rig.cli import app
from rig.config.bench import load_bench
from rig.config.faults import load_faults
from rig.plan.loading import load_plan
from rig.starter import write_starter_files
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STORIES = [("walkthrough-lab",), ("walkthrough-research", "walkthrough-ci")]
BLOCK = re.compile(r"^( *)```(\w+)\n(.*?)^\1```", re.S | re.M)
FILE_NAME = re.compile(r"# ([\w-]+\.(?:py|toml))\n")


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
    assert load(path)


def run_python(name, body, tmp_path):
    if name:
        Path(name).write_text(body, encoding="utf-8")
    names = {"__name__": "example"}
    exec(body, names)
    for key, value in names.items():
        if key.startswith("test_"):
            value(tmp_path)


def run_shell(body, rig):
    for program, *words in map(shlex.split, body.splitlines()):
        if program == "cd":
            os.chdir(*words)
        else:
            done = rig(*words)
            assert done.code == 0, done.err


def follow(page, rig, tmp_path):
    for language, name, body in blocks(page):
        if language == "toml":
            load_toml(name, body)
        elif language == "python":
            run_python(name, body, tmp_path)
        elif language == "sh" and page.stem.startswith("walkthrough"):
            run_shell(body, rig)


@pytest.mark.parametrize("story", STORIES, ids=" ".join)
def test_a_walk_through_works(story, rig, tmp_path):
    for name in story:
        follow(ROOT / "docs" / f"{name}.md", rig, tmp_path)
        if not Path("bench.toml").exists():
            shutil.copy("lab/bench.toml", ".")


@pytest.mark.parametrize(
    "page",
    [
        page
        for page in PAGES
        if not page.stem.startswith("walkthrough")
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
