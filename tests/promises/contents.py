"""What a database holds, as plain data. Run as a script, it prints that of one as JSON."""

import hashlib
import json
import sys

import numpy as np

from db import Database


def read(url):
    """Checkpoints are left out: a release may rewrite them, as long as they resume."""
    with Database(url, create=False) as database:
        runs = database.runs()
        models = sorted({run["model_id"] for run in runs} - {None})
        found = {
            "cells": database.cells(),
            "campaigns": database.campaigns(),
            "lanes": [lane | {"checkpoint": bool(lane["checkpoint"])} for lane in database.lanes()],
            "events": database.events(),
            "models": {model: _digest(database.model(model).encode()) for model in models},
            "runs": {run["id"]: _run(database, run) for run in runs},
        }
    return plain(found)


def series(database, run_id):
    """A run's tables of numbers, each as a dict of columns."""
    tables = {"samples and truth": database.samples(run_id)}
    for name in database.estimator_names(run_id):
        tables[f"estimates {name}"] = database.estimates(run_id, name)
        tables[f"parameters {name}"] = database.parameters(run_id, name)
    return tables


def plain(value):
    """As JSON gives it back, but with NaN as text, which equals itself."""
    return json.loads(json.dumps(value, default=lambda time: time.isoformat()), parse_constant=str)


def lost(old, new, path=""):
    """Where `new` does not have all of `old`. It may add keys."""
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if not (isinstance(old, dict) and isinstance(new, dict)):
        return [] if old == new else [f"{path}: {old!r:.200} became {new!r:.200}"]
    return [
        problem
        for key, value in old.items()
        for problem in (
            lost(value, new[key], f"{path}/{key}") if key in new else [f"{path}/{key} is gone"]
        )
    ]


def _run(database, run):
    tables = {} if run["archive"] else series(database, run["id"])
    return {
        "run": run,
        "steps": database.steps(run["id"]),
        "pulses": database.pulses(run["id"]),
        "series": {
            name: {column: _summary(values) for column, values in columns.items()}
            for name, columns in tables.items()
        },
    }


def _summary(values):
    values = np.asarray(values, float)
    known = ~np.isnan(values)
    exact = known.tobytes() + values[known].astype("<f8").tobytes()
    return f"{known.sum()} of {len(values)} known, {_digest(exact)}"


def _digest(data):
    return hashlib.sha256(data).hexdigest()[:16]


if __name__ == "__main__":
    print(json.dumps(read(sys.argv[1])))
