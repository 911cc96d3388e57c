"""Following over a socket, with the controller and the commands as processes of their own."""

import json

from db import Database
from tests.rig.benches import serials, write_campaign
from tests.rig.following.cyclers import write_cycler
from tests.rig.sockets import Started, served
from tests.support import rig_process


def samples(folder):
    with Database(folder / "rig.db") as database:
        return sum(run["samples"] for run in database.runs())


def test_only_a_stop_or_a_cancel_ends_the_schedule(tmp_path):
    bench = write_cycler(tmp_path, "maccor", 2, thermometer=False, keys={"timeout_s": 5})
    path = write_campaign(tmp_path, {"schedule": "capacity"}, serials=serials(2))

    def running():
        return [sim.output_on(name) for name in serials(2)]

    with served(bench) as sim:
        with Started(tmp_path, "run", path) as run:
            run.until(lambda: all(running()) and samples(tmp_path) > 10)
            run.kill()
        before = samples(tmp_path)
        with Started(tmp_path, "serve", bench) as serve:
            serve.until(lambda: samples(tmp_path) > before + 10)
            serve.terminate()
            serve.wait()
        found = json.loads(rig_process("probe", bench, "--json").stdout)
        assert [row["error"] for row in found] == [None, None]
        assert running() == [True, True]
        ended = rig_process("cancel", 1, "--channel", "ch1", cwd=tmp_path)
        assert (ended.returncode, running()) == (0, [False, True]), ended.stderr
        ended = rig_process("stop", bench)
        assert (ended.returncode, running()) == (0, [False, False]), ended.stderr
