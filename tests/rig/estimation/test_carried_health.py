import pytest

from tests.rig.benches import steps, write_campaign
from tests.rig.rehearsal import rehearse


@pytest.mark.parametrize("carry", [False, True])
def test_health_goes_from_run_to_run_only_if_asked_and_replay_stays_exact(tmp_path, carry):
    test = steps("Discharge at 1C for 60 s", repeat=2)
    path = write_campaign(tmp_path, test, estimators=["default"], carry_health=carry, rate_hz=1)
    with rehearse(path) as rig:
        first, second = rig.run_until().runs()
        learnt = rig.database.estimates(first["id"], "default")["capacity_ah"][-1]
        carried = second["setup"]["health"].get("default", {}).get("capacity_ah")
        assert carried == (learnt if carry else None)
        assert rig.replays_exactly(second, "default")
