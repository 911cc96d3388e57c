"""Benches with a cycler, and campaigns that follow it."""

from contextlib import contextmanager

import pytest

from tests.rig.benches import SENSORS, serials, write_campaign, write_toml
from tests.rig.rehearsal import rehearse
from tests.support import free_port

MAKERS = ("arbin-cti", "neware-bts", "maccor")
every_maker = pytest.mark.parametrize("maker", MAKERS)
SCHEDULES = {
    "drain": ["Rest for 2 s", "Discharge at 1C for 200 s", "Rest for 10 s"],
    "brief": ["Rest for 1 s", "Discharge at 1C for 3 s", "Charge at 0.5C for 2 s"],
    "drive": [{"profile": "udds", "parameters": {"laps": 1}, "until": "400 s"}],
    "too much": ["Rest for 5 s", "Discharge at 12 A for 10 min"],
}


def write_cycler(folder, maker, channels=1, thermometer=True, keys=(), **simulation):
    """Channels ch1... are the cycler's 3..., and all on one address."""
    shared = {"driver": maker, "address": f"tcp://127.0.0.1:{free_port()}", **dict(keys)}
    shared |= {"max_current_a": 20} if maker == "maccor" else {}
    shared["simulation"] = {"schedules": SCHEDULES} | simulation
    shared["acknowledge"] = ["no-temperature-sensor"]
    bench = {f"ch{n}": shared | {"channel_number": n + 2} for n in range(1, channels + 1)}
    sensor = SENSORS["modbus"] | {"address": f"tcp://127.0.0.1:{free_port()}", "channel": "ch1"}
    sensors = {"t1": sensor} if thermometer else {}
    return write_toml(folder / "bench.toml", {"channels": bench, "sensors": sensors})


@contextmanager
def following(folder, maker, *tests, channels=1, simulated=(), keys=(), real_cell=True, **top):
    write_cycler(folder, maker, channels, keys=keys, **dict(simulated))
    tests = [{"schedule": test} if isinstance(test, str) else test for test in tests]
    top = {"rate_hz": 1, "serials": serials(channels)} | top
    with rehearse(write_campaign(folder, *tests, **top), real_cell=real_cell) as rig:
        yield rig


def miscounted_ah(rig, channel="ch1"):
    return abs(rig.lane(channel).checkpoint.truth.net_ah - rig.sim.cells[channel].net_ah)
