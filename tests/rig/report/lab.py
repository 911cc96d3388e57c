"""Made-up runs whose every figure has a closed form, stored as the controller stores them."""

from datetime import UTC, datetime

import numpy as np

from db.queue import Queue
from db.records import Batch
from db.writer import Writer
from estimators import CellModel
from tests.rig.cycles.made import cycling

RATED_AH = 2.0
SPIKE_V = 4.321
_BATCH_ROWS = 20_000


class Lab:
    def __init__(self, database):
        self.database = database
        self._writer = Writer(database, database.path.parent / "spool", threaded=False)
        self._model = ("generic", CellModel.generic("nmc", RATED_AH).to_json())

    def campaign(self, name="trial", channel="ch1", serial="A1", virtual=True, owner="pc", **more):
        """Running, or queued if `owner` is None. Later calls go to its channel."""
        self.id = Queue(self.database).submit(
            name, "bench", {channel: serial}, {}, 3600, virtual=virtual, owner=owner, **more
        )
        self.channel, self.serial, self.number = channel, serial, 0
        return self.id

    def put(self, **parts):
        self._writer.put(Batch(self.id, self.channel, self.number or None, **parts))
        assert self._writer.flush(10)

    def run(self, name="dst", samples=600, errors=None, setup=None, gap=None, **columns):
        """A 10 Hz discharge from 100 to 0 % SOC, with one spike a third of the way through.

        `errors` holds each estimator's constant SOC error; every one reckons on 1.9 Ah.
        `gap` is (sample, seconds). Gives the run's id.
        """
        errors = {"default": 0.01, "ah": -0.4} if errors is None else errors
        self.number += 1
        run = {"name": name, "profile": name, "temperature_c": 25.0, "status": "completed"}
        run |= {"simulated": True, "started_at": datetime(2030, 1, 2, 3, 4, tzinfo=UTC)}
        run |= {"rate_hz": 10.0, "profile_seq": 0, "late_ticks": 0, "missed_ticks": 0}
        run |= {"model_id": self._model[0], "setup": _setup(errors) | (setup or {})} | columns
        cell = {"serial": self.serial, "simulated": run["simulated"], "type": "made-up"}
        step = {"number": 1, "phase": "profile", "text": name, "start_s": 0.0}
        step |= {"end_s": samples / 10, "charge_ah": -RATED_AH}
        cell |= {"rated_capacity_ah": RATED_AH}
        self.put(cell=cell, run=run, model=self._model, steps=[step])
        for first in range(0, samples, _BATCH_ROWS):
            seq = np.arange(first, min(first + _BATCH_ROWS, samples))
            self.put(**_rows(seq, samples, errors, gap))
        return self.database.find_run(self.id, self.channel, self.number)["id"]

    def cycles(self, *arguments, name="ageing", status="completed", **options):
        """A run of `tests.rig.cycles.made.cycling`, which takes the arguments. Gives its id."""
        rated_ah = options.get("capacity_ah", RATED_AH)
        return self.steps(cycling(*arguments, **options), name, status, rated_ah)

    def steps(self, made, name="steps", status="completed", rated_ah=RATED_AH):
        """A run of a `tests.rig.cycles.made.Made`. Gives its id."""
        self.number += 1
        run = {"name": name, "temperature_c": 25.0, "status": status, "simulated": True}
        run |= {"profile_seq": 0, "setup": {"rated_capacity_ah": rated_ah}}
        cell = {"serial": self.serial, "simulated": True, "rated_capacity_ah": rated_ah}
        self.put(cell=cell, run=run, steps=made.steps)
        columns = made.columns()
        names = ("time_s", "step", "voltage_v", "current_a", "cell_temperature_c")
        for first in range(0, len(columns["time_s"]), _BATCH_ROWS):
            part = {name: values[first : first + _BATCH_ROWS] for name, values in columns.items()}
            rows = zip(*(part[name].tolist() for name in (*names, "net_ah")), strict=True)
            self.put(samples=[(n, *r[:-1], 25.0, r[-1], None) for n, r in enumerate(rows, first)])
        return self.database.find_run(self.id, self.channel, self.number)["id"]


def _setup(errors):
    tester = {"maker": "Acme", "model": "T-1", "serial": "SIM-7", "firmware": "", "simulated": True}
    return {
        "estimators": {name: {} for name in errors},
        "scenario": {"soc0": 0.6},
        "rated_capacity_ah": RATED_AH,
        "model": "fitted",
        "truth": {"capacity_ah": RATED_AH, "energy_wh": 7.2, "measured": True},
        "instruments": {"tester": tester},
    }


def _rows(seq, samples, errors, gap):
    def rows(*columns):
        return list(zip(*(np.broadcast_to(c, seq.shape).tolist() for c in columns), strict=True))

    time_s = seq / 10 + (gap[1] * (seq >= gap[0]) if gap else 0)
    soc, ripple = 1 - seq / samples, np.sin(seq / 37)
    voltage_v = np.where(seq == samples // 3, SPIKE_V, 3 + soc + 0.01 * ripple)
    return {
        "samples": rows(
            seq, time_s, 1, voltage_v, ripple - 1, 26 + ripple, 25.0, (soc - 1) * RATED_AH, None
        ),
        "truth": rows(seq, soc, soc),
        "estimates": {
            name: rows(seq, soc + error, 0.005, soc + error, 1.9, 0.03, voltage_v)
            for name, error in errors.items()
        },
    }
