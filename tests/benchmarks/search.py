"""10,000 schedules of the random search, on every core."""

import os
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from tests.benchmarks.result import Result
from tests.rig.search.judge import try_schedule

SCHEDULES, CHUNK = 10_000, 100


def try_chunk(first):
    endings = Counter()
    with tempfile.TemporaryDirectory() as name:
        # All schedules use one bench's name, so each process needs its own guardian's notes.
        os.environ["RIG_STATE_DIR"] = name
        for seed in range(first, first + CHUNK):
            try:
                endings[str(try_schedule(seed, Path(name), Path(name, "rig.db")))] += 1
            except Exception as error:
                print(f"seed {seed}: {error!r:.300}", file=sys.stderr, flush=True)
                endings["failed the judge"] += 1
    return endings


def run():
    with ProcessPoolExecutor() as pool:
        endings = sum(pool.map(try_chunk, range(0, SCHEDULES, CHUNK)), Counter())
    failed = endings.pop("failed the judge", 0)
    how = ", ".join(f"{count:,} {ending}" for ending, count in endings.most_common())
    measured = f"{SCHEDULES - failed:,} pass ({how})"
    return [Result("Random schedules, judged at the simulated cell", measured, "all", not failed)]
