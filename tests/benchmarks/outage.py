"""PostgreSQL stopped for 30 s in the middle of a real-time run."""

import tempfile
import time
from pathlib import Path

from db import Database
from tests.benchmarks.result import Result
from tests.postgres import Postgres
from tests.rig.benches import steps, write_campaign
from tests.rig.sockets import Started, discharging, served


def run():
    with tempfile.TemporaryDirectory() as name, Postgres() as server:
        folder = Path(name)
        test = steps("Discharge at 1C for 50 s")
        path = write_campaign(folder, test, estimators=["default", "ah"])
        with (
            served(folder / "bench.toml") as sim,
            Started(folder, "run", path, "--db", server.url) as rig,
        ):
            rig.until(lambda: discharging(sim))
            time.sleep(5)
            server.stop()
            time.sleep(30)
            server.start()
            assert rig.wait(120) == 0, rig.said
        with Database(server.url) as database:
            lost = 501 - len(database.samples(1)["seq"])
            late = database.run(1)["late_ticks"]
    measured = f"{lost} of 501 samples lost, {late} ticks over 10 ms late"
    return [Result("PostgreSQL stopped for 30 s", measured, "none", lost == late == 0)]
