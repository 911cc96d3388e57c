import json
import tomllib

import pytest

from estimators import ESTIMATOR_NAMES
from rig.papers import rebuild
from rig.plan.loading import load_plan
from tests.support import ROOT, shared

PAPERS = tomllib.loads((rebuild.FOLDER / "published.toml").read_text(encoding="utf-8"))


def planned(path):
    tables = load_plan(path).campaign.file.test
    return {(name, at) for table in tables for name in table.profile for at in table.temperature_c}


@pytest.mark.parametrize("name", PAPERS)
def test_a_papers_campaign_is_valid_and_runs_every_test_of_its_table(name):
    rows = PAPERS[name]["rows"]
    others = [row for table in PAPERS[name]["tables"] for row in table["rows"]]
    tests = {(row["profile"], row["temperature_c"]) for row in (*rows, *others)}
    assert tests <= planned(rebuild.FOLDER / "campaigns" / f"{name}.toml")
    assert {name} <= {row["estimator"] for row in rows} <= set(ESTIMATOR_NAMES)


def test_the_spme_example_is_valid():
    assert ("udds", 25) in planned(ROOT / "docs" / "examples" / "spme.toml")


def test_the_measured_table_stands_beside_the_published_one(rig):
    rows = json.loads(rig("compare", "--paper", "dacdhf", "--data", shared("cells"), "--json").out)
    by_name = {row["estimator"]: row for row in rows if row["profile"] == "udds"}
    assert by_name["dacdhf"]["published_capacity_mae_pct"] == 0.542
    assert by_name["dacdhf capacity_ratio=1.1"]["capacity_error_pct"] < 3
    assert by_name["dacdhf"]["ocv_mape_pct"] < 1 and by_name["dacdhf"]["cpu_s"] > 0
    assert by_name["identifier inner-loop inner_updates=8"]["voltage_mae_v"] < 0.02
    assert by_name["dacdhf"]["published_soc_mae_pct"] == 0.501
    assert by_name["dacdhf"]["soc_mae_pct"] < 2 and by_name["dacdhf"]["data"].startswith("measured")
    assert by_name["ah"]["soc_mae_pct"] == pytest.approx(40)


def test_a_simulated_table_says_so_and_rests_on_a_model_of_that_cell(rig, monkeypatch, tmp_path):
    (tmp_path / "campaigns").mkdir()
    (tmp_path / "published.toml").write_text("""
        [tiny]
        source = "A paper"
        published_on = "a cell"
        soc0 = 0.95
        figures = ["soc_mae_pct"]
        rows = [{ profile = "dst", temperature_c = 25, estimator = "ah", published = [4.99] }]
    """)
    (tmp_path / "campaigns" / "tiny.toml").write_text(f"""
        bench = '{ROOT / "docs" / "examples" / "spme-bench.toml"}'
        cell = "panasonic-18650pf"
        estimators = []
        test = [
            {{ profile = "capacity", estimate = false }},
            {{ profile = "hppc", estimate = false, parameters = {{ rest_s = 600 }} }},
            {{ profile = "dst", temperature_c = 25, parameters = {{ laps = 1 }} }},
        ]
    """)
    monkeypatch.setattr(rebuild, "FOLDER", tmp_path)
    lines = rig("compare", "--paper", "all").out.splitlines()
    assert lines[1].startswith("Here: simulated panasonic-18650pf")
    assert lines[3].split() == ["dst", "25", "ah", "5.00", "4.99"]
    assert lines[4].split()[2] == "default" and float(lines[4].split()[3]) < 0.5


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["dacdkf"], "did you mean 'dacdhf'"),
        (["dacdhf", "--data", "absent"], "no such folder"),
        (["dacdhf", "--data", "."], "25C_UDDS"),
    ],
)
def test_an_unknown_paper_or_a_folder_without_the_logs_is_refused(rig, words, cause):
    done = rig("compare", "--paper", *words)
    assert done.code == 2 and cause in done.err
