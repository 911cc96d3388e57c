import pytest

from rig.estimation.scores import score_run
from tests.rig.readings.lab import campaign
from tests.rig.rehearsal import rehearse

CELLS = [
    ("LCO", (3.0, 3.8, 4.35)),
    ("lmo", (3.0, 3.7, 4.2)),
    ("lto", (1.5, 2.3, 2.8)),
    ("Na-ion", (1.5, 3.1, 4.0)),
    ("other", (1.0, 1.2, 1.45)),
]


@pytest.mark.parametrize(("chemistry", "window_v"), CELLS)
def test_a_cell_cycles_within_its_own_voltages_in_about_the_planned_time(
    tmp_path, chemistry, window_v
):
    cell = {"chemistry": chemistry, "window_v": window_v}
    test = {"profile": "capacity", "temperature_c": 25, "parameters": {"c_rate": 1, "rest_s": 60}}
    path = campaign(
        tmp_path, test, cell=cell, estimators=["default"], rate_hz=1, bench={"thermometer": None}
    )
    with rehearse(path) as rehearsal:
        (run,) = rehearsal.run_until().runs()
        assert (run["status"], run["message"]) == ("completed", None)
        assert run["soh"] == pytest.approx(1, abs=0.05)
        extremes = rehearsal.sim.cells["ch1"].extremes
        assert extremes[:2] == pytest.approx(window_v[::2], abs=0.003)
        assert rehearsal.plan.duration_s == pytest.approx(rehearsal.clock.now(), rel=0.15)
        default, counting = score_run(rehearsal.database, 1)
        assert default.soc.mae < min(0.1, counting.soc.mae)
