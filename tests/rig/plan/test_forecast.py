import pytest

from rig.plan.loading import load_plan
from rig.plan.planned_run import SAMPLE_BYTES
from tests.rig.benches import steps, write_campaign

THINNED = "Rest for 1000 s (100 s period)"


@pytest.mark.parametrize(
    ("test", "rows"),
    [
        (steps("Rest for 1000 s"), 10_000),
        (steps("Rest for 10 s", THINNED), 110),
        (steps("Rest for 100 s", THINNED, log_period_s=500), 10.2),
        (steps("Rest for 1 s", {"repeat": 50, "steps": ["Rest for 2 s", THINNED]}), 1510),
        (steps(THINNED, until="500 s"), 5),
    ],
)
def test_the_disk_that_a_plan_needs_follows_each_steps_log_period(tmp_path, test, rows):
    plan = load_plan(write_campaign(tmp_path, test, rate_hz=10, estimators=[]))
    assert plan.disk_bytes == pytest.approx(rows * SAMPLE_BYTES)
