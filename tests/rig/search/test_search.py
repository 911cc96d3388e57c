"""The first few hundred schedules of the random search; `make bench` runs 10,000."""

import pytest

from tests.rig.search.judge import try_schedule
from tests.rig.search.schedule import MACCOR_SEEDS

SCHEDULES = 300
ONCE_FAILED = (2052, 2775, 3292, 5841)
ON_A_MACCOR = range(MACCOR_SEEDS + 20, MACCOR_SEEDS + 40)


@pytest.fixture(scope="module")
def db(tmp_path_factory):
    return tmp_path_factory.mktemp("search") / "rig.db"


@pytest.mark.parametrize("seed", [*range(SCHEDULES), *ONCE_FAILED, *ON_A_MACCOR])
def test_a_random_schedule_is_safe_and_true_and_stops_only_with_cause(seed, tmp_path, db):
    assert try_schedule(seed, tmp_path, db) in ("completed", "tripped", "interrupted")


@pytest.mark.parametrize(
    ("where", "defect", "verdict"),
    [
        ("bench.tester.Output.switch_off", lambda self: setattr(self, "live", False), "on while"),
        ("channel.truth.Truth.count", lambda *_: None, "is counted"),
        ("safety.electrical.ElectricalGuard._follows", lambda *_: False, "without cause|still"),
    ],
)
def test_the_judge_notices_a_planted_defect(monkeypatch, tmp_path, db, where, defect, verdict):
    monkeypatch.setattr(f"rig.{where}", defect)
    with pytest.raises(AssertionError, match=verdict):
        for seed in range(20):
            try_schedule(seed, tmp_path, db)
