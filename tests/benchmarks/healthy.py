"""Over 100 simulated hours of healthy profiles at 10 Hz, at all four temperatures."""

import tempfile
from pathlib import Path

from tests.benchmarks.result import Result
from tests.rig.benches import write_campaign
from tests.rig.rehearsal import rehearse

PROFILES = ["hppc", "dst", "dst-cc", "bbdst", "fuds", "udds", "hwfet", "us06"]


def run():
    # The guard sees every tick, however thin the log.
    test = {"profile": PROFILES, "temperature_c": [25, 35, 15, 5], "log_period_s": 10}
    with tempfile.TemporaryDirectory() as name:
        with rehearse(write_campaign(Path(name), test, preparation={}), timed=True) as rig:
            runs = rig.run_until().runs()
            steps = [step for run in runs for step in rig.database.steps(run["id"])]
            alarms = len(rig.events("trip") + rig.events("warning"))
        hours = sum(s["end_s"] - s["start_s"] for s in steps if s["phase"] == "profile") / 3600
    measured = f"{alarms} in {len(runs)} runs, {hours:.0f} h of profiles"
    met = alarms == 0 and hours >= 100 and rig.job.status == "completed"
    return [
        Result("Trips and warnings on a healthy simulated cell", measured, "none in 100 h", met)
    ]
