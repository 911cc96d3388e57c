"""Store what a release writes and offers, for the tests to hold every later one to.

    python tests/promises/make_fixtures.py RELEASE_BIN tests/promises/v2

RELEASE_BIN is the bin folder of an environment with that release installed. The tests find each
`v*` folder by themselves. Never make an existing one again: it stands for what users have.
"""

import json
import lzma
import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import chdir, closing
from pathlib import Path

HERE = Path(__file__).resolve().parent

# The invented PC on which the fixtures seem to have been made.
HOST, FOLDER = "fixture-pc", "/lab"
OWNER = f"{HOST}:1:0"

# The ids, which follow from the order of the work below.
FINISHED, TRIPPED, QUEUED, KILLED = 1, 2, 3, 4
HPPC_RUN, DRIVE_RUN, ARCHIVED_RUN, IMPORTED_RUN, TRIPPED_RUN, KILLED_RUN = 1, 2, 3, 4, 5, 6

BENCH = """
[chambers.oven]
driver = "watlow-f4t"
address = "tcp://127.0.0.1:15020"

[channels.ch1]
driver = "keithley-24x0"
address = "TCPIP::127.0.0.1::15025::SOCKET"
chamber = "oven"
acknowledge = ["no-watchdog"]

[sensors.ch1-surface]
driver = "modbus"
address = "tcp://127.0.0.1:15021"
value_register = 0
type = "float32"
channel = "ch1"
"""
SHARED = """
cell = "panasonic-18650pf"
rate_hz = 1
preparation = { rest_s = 600, soak_s = 60, log_period_s = 120 }
simulation = { soc = 0.97 }
"""
CAMPAIGNS = {
    "finished": """
        estimators = ["default", "ah", "rls-ekf"]
        [[test]]
        profile = "hppc"
        parameters = { points = 3, rest_s = 120 }
        [[test]]
        steps = ["Discharge at 1C for 40 s", "Rest for 10 s"]
        [[test]]
        prepare = false
        steps = ["Discharge at 5 W for 30 s", "Rest for 10 s"]
    """,
    "tripped": """
        [[test]]
        prepare = false
        steps = ["Discharge at 1C for 90 s"]
    """,
    "queued": """
        model = "model.json"
        settings = { default = { soc0_std = 0.3 } }
        [[test]]
        prepare = false
        trace = "load.csv"
        positive = "charge"
        parameters = { laps = 1 }
        [[test]]
        repeat = 2
        [[test.test]]
        prepare = false
        steps = ["Discharge at 1C for 10 s"]
    """,
    "killed": """
        estimators = ESTIMATORS
        estimates_every = 10
        model = "model.json"
        [[test]]
        profile = "dst"
        parameters = { laps = 1 }
    """,
}
FILES = {
    "log.csv": "Test Time / s,Voltage / V,Current / A\n0,3.9,0\n1,3.8,-1\n2,3.79,-1\n",
    "load.csv": "Test Time / s,Current / A\n0,-1\n5,-2\n10,0\n",
    "faults.toml": '[[fault]]\nkind = "open-sense"\ntarget = "ch1"\nat_s = 30\nduration_s = 5\n',
}

RIG = f"""
import socket
socket.gethostname = lambda: {HOST!r}
from rig.cli import main
main()
"""
# The database goes away once the estimators are under way, and two batches later the process dies.
# Batches are cut by `perf_counter`, which here counts its calls, so that any PC dies at one place.
CRASH = """
import itertools, os, time
import db.spool, db.writer
from db.errors import UnavailableError

time.perf_counter = itertools.count(0, 0.005).__next__
deliver, append, delivered, spooled = db.writer.deliver, db.spool.Spool.append, [], []

def deliver_for_a_while(engine, spool, entries):
    if sum(len(entry.batch.estimates.get("ah", ())) for entry in delivered) >= 10:
        raise UnavailableError("the database is away")
    delivered.extend(entries)
    return deliver(engine, spool, entries)

def append_and_die(spool, entries):
    append(spool, entries)
    spooled.extend(entries)
    if len(spooled) >= 2:
        os._exit(9)

db.writer.deliver, db.spool.Spool.append = deliver_for_a_while, append_and_die
"""


class Release:
    def __init__(self, bin_folder):
        self._python = bin_folder / "python"

    def python(self, *words, code=0):
        settings = {key: value for key, value in os.environ.items() if key != "RIG_DB"}
        settings |= {"RIG_STATE_DIR": "state", "PYBAMM_DISABLE_TELEMETRY": "true"}
        command = [self._python, "-I", *map(str, words)]
        done = subprocess.run(command, env=settings, capture_output=True, text=True)
        if done.returncode != code:
            sys.exit(f"{words[2:]} exited {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    def rig(self, *words, code=0, prelude=""):
        return self.python("-c", prelude + RIG, *words, code=code)

    def contents(self):
        return json.loads(self.python(HERE / "contents.py", "rig.db"))


def write_inputs(release):
    names = release.python("-c", "import estimators; print(list(estimators.ESTIMATOR_NAMES))")
    for name, tests in CAMPAIGNS.items():
        # A bench each, since a stopped campaign holds its channel.
        Path(f"{name}-bench.toml").write_text(f'name = "{name}"\n{BENCH}')
        head = f'bench = "{name}-bench.toml"\nserials = {{ ch1 = "CELL-{name}" }}{SHARED}'
        Path(f"{name}.toml").write_text(head + tests.replace("ESTIMATORS", names))
    for name, text in FILES.items():
        Path(name).write_text(text)


def disown():
    """Put the invented PC in this one's place, and leave no trace in the file's free pages."""
    paths = (str(Path.cwd()), FOLDER)
    with closing(sqlite3.connect("rig.db", isolation_level=None)) as connection:
        connection.execute("UPDATE campaigns SET owner = ? WHERE owner IS NOT NULL", [OWNER])
        connection.execute("UPDATE campaigns SET config = replace(config, ?, ?)", paths)
        connection.execute("UPDATE runs SET archive = replace(archive, ?, ?)", paths)
        connection.execute("VACUUM")


def pack(source, target):
    target.write_bytes(lzma.compress(source.read_bytes()))


def make(release, target):
    write_inputs(release)
    release.rig("run", "finished.toml", "--sim")
    release.rig("fit", HPPC_RUN, "--capacity", 2.9, "-o", "model.json")
    release.rig("import", "log.csv", "--serial", "CELL-imported")
    restored = release.contents()["runs"][str(ARCHIVED_RUN)]
    release.rig("archive", ARCHIVED_RUN)
    release.rig("run", "tripped.toml", "--sim", "--faults", "faults.toml", code=1)
    release.rig("submit", "queued.toml", "--sim")
    release.rig("run", "killed.toml", "--sim", code=9, prelude=CRASH)
    disown()

    target.mkdir()
    pack(Path("rig.db"), target / "database.sqlite.xz")
    (spool,) = Path("state", "spool").glob("*.spool")
    pack(spool, target / f"{spool.name}.xz")
    pack(Path("model.json"), target / "model.json.xz")
    shutil.copytree("rig-archive", target / "archive")
    shutil.copy("queued-bench.toml", target)

    stored = release.contents()
    release.rig("queue")  # delivers the spool
    delivered = release.contents()["runs"][str(KILLED_RUN)]
    expected = {"stored": stored, "restored": restored, "delivered": delivered}
    Path("expected.json").write_text(json.dumps(expected, indent=1))
    pack(Path("expected.json"), target / "expected.json.xz")
    (target / "surface.txt").write_text(release.python(HERE / "surface.py"))


if __name__ == "__main__":
    if len(sys.argv) != 3 or Path(sys.argv[2]).exists():
        sys.exit(__doc__)
    bin_folder, target = (Path(word).absolute() for word in sys.argv[1:])
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        make(Release(bin_folder), target)
