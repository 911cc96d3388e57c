import numpy as np
import pytest

from estimators import CellModel, Estimate, EstimatorError, create_estimator

MODEL = CellModel.generic("nmc", 2.0)
SOURCE = """\
from estimators import Estimate

class Mine:
    def __init__(self, model, soc0, capacity_ah, gain=1.0):
        self.soc, self.per_as = soc0, gain / capacity_ah / 3600

    def step(self, dt_s, current_a, voltage_v, temperature_c):
        self.soc += current_a * dt_s * self.per_as
        return {result}

    def state(self):
        return self.soc

    def restore(self, data):
        self.soc = data
"""


@pytest.fixture
def mine(tmp_path):
    def create(result="self.soc", name="mine.py:Mine", **settings):
        (tmp_path / "mine.py").write_text(SOURCE.format(result=result), encoding="utf-8")
        return create_estimator(str(tmp_path / name), MODEL, 0.5, 2.0, **settings)

    return create


@pytest.mark.parametrize("result", ["self.soc", "{'soc': self.soc}", "Estimate(self.soc)"])
def test_a_users_class_replays_like_ours(mine, result):
    estimator = mine(result, gain=2.0)
    estimate = Estimate(*estimator.replay([0, 360], [0, -1], [3.7, 3.6], [25, 25]).T)
    assert estimate.soc == pytest.approx([0.5, 0.4])
    assert np.isnan(estimate[1:]).all()
    estimator.restore(0.9)
    assert (estimator.state(), estimator.parameters()) == (0.9, None)


@pytest.mark.parametrize(
    ("result", "cause"),
    [
        ("1 / 0", r"ZeroDivisionError.*mine\.py, line 9"),
        ("float('nan')", "SOC of nan"),
        ("None", "SOC of None"),
        ("'half'", "must return the SOC"),
        ("{'soc': 1, 'sco_std': 1}", "did you mean 'soc_std'"),
        ("__import__('sys').exit(3)", "SystemExit"),
        ("(", "SyntaxError"),
    ],
)
def test_a_failure_in_a_users_class_is_one_clear_error(mine, result, cause):
    with pytest.raises(EstimatorError, match=cause):
        mine(result).step(0.0, 0.0, 3.7, 25.0)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("mine.py:Mien", "mean 'Mine'"), ("other.py:Mine", "no file"), ("mine.py", "name the class")],
)
def test_a_wrong_file_or_class_is_named(mine, name, cause):
    with pytest.raises(EstimatorError, match=cause):
        mine(name=name)


def test_an_installed_package_adds_an_estimator_by_entry_point(tmp_path, monkeypatch):
    (tmp_path / "plugged.py").write_text(SOURCE.format(result="self.soc"), encoding="utf-8")
    (info := tmp_path / "plugged-1.0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugged\nVersion: 1.0\n", encoding="utf-8")
    points = "[cellrig.estimators]\nplugged = plugged:Mine\n"
    (info / "entry_points.txt").write_text(points, encoding="utf-8")
    monkeypatch.syspath_prepend(tmp_path)
    assert create_estimator("plugged", MODEL, 0.5, 2.0).step(0.0, 0.0, 3.7, 25.0)[0] == 0.5


@pytest.mark.parametrize(
    ("name", "soc0", "capacity_ah", "settings", "cause"),
    [
        ("defualt", 0.5, 2, {}, "did you mean 'default'"),
        ("default", 50, 2, {}, "fraction from 0 to 1"),
        ("default", 0.5, 0, {}, "above zero"),
        ("default", 0.5, 2, {"soc_std": 1}, "did you mean 'soc0_std'"),
        ("default", 0.5, 2, {"capacity_std": 8}, "from 0 to 0.5"),
    ],
)
def test_a_bad_name_start_or_setting_is_refused(name, soc0, capacity_ah, settings, cause):
    with pytest.raises(EstimatorError, match=cause):
        create_estimator(name, MODEL, soc0, capacity_ah, **settings)
