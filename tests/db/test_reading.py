import math
from datetime import timedelta, timezone

import numpy as np
import pytest

from db.errors import NotFoundError
from db.records import Batch, Event
from tests.db.helpers import NOON, execute, finished_run, start_campaign, ticks, write


def test_rows_come_back_exactly_with_null_for_what_is_missing(database):
    start_campaign(database)
    batch = ticks(0, 250)
    del batch.truth[:100]
    batch.samples[3] = (np.int64(3), 0.3, np.int32(1), np.float64(1 / 3), -3.6, 5, 25.0, None, 12)
    write(database, batch)
    samples, estimates, n = database.samples(1), database.estimates(1, "ah"), np.arange(250)
    np.testing.assert_array_equal(samples["seq"], n)
    np.testing.assert_array_equal(samples["voltage_v"], np.where(n == 3, 1 / 3, 4 - n / 1e6))
    np.testing.assert_array_equal(samples["soc"], np.where(n < 100, np.nan, 1 - n / 1e6))
    np.testing.assert_array_equal(estimates["soc"], 1.02 - n / 1e6)
    assert list(database.estimates(1, "ah", ["soe"])) == ["seq", "soe"]
    assert execute(database, "SELECT count(cell_temperature_c) FROM samples") == [(1,)]
    assert execute(database, "SELECT count(r0_ohm), count(soe) FROM estimates") == [(0, 0)]
    assert database.run(1)["samples"] == 250


def test_charge_is_counted_between_stored_values_wherever_a_chunk_starts(database):
    start_campaign(database)
    write(database, ticks(0, 100))
    whole = database.samples(1)["net_ah"]
    np.testing.assert_allclose(whole, -np.arange(100) / 1e4, rtol=0, atol=1e-15)
    chunks = list(database.sample_chunks(1, first_seq=9, size=13))
    assert [len(chunk["seq"]) for chunk in chunks] == [13] * 7
    np.testing.assert_array_equal(np.concatenate([c["net_ah"] for c in chunks]), whole[9:])


def test_a_run_without_rows_has_empty_columns(database):
    write(database, Batch(start_campaign(database), "ch1", 1))
    assert database.samples(1)["soc"].shape == database.parameters(1, "ah")["r0_ohm"].shape == (0,)
    assert database.estimator_names(1) == []
    assert database.traces(1).samples["voltage_v"].shape == (0,)


def test_records_are_updated_in_place_and_text_stays_text(database):
    odd = "'); DROP TABLE runs; -- 100% µ\\N\t"
    start_campaign(database, odd)
    first = ticks(0, 1, estimators=[odd], cell={"serial": odd, "simulated": False})
    first.run = {"name": odd, "started_at": NOON.astimezone(timezone(timedelta(hours=9)))}
    first.steps = [{"number": 1, "text": odd}, {"number": 1, "end_s": 2.0}, {"number": 2}]
    first.model = ("digest", "{}")
    first.lane = {"checkpoint": {"state": [math.inf, 0.1]}}
    second = Batch(1, "ch1", 1, model=first.model, run={"soh": math.nan, "status": "tripped"})
    second.steps, second.pulses = [{"number": 1, "valid": False}], [{"number": 1, "soc": 0.5}]
    second.events = [Event("trip", "garbage", "got \0\udcff", 4.3, 0.1, NOON)]
    write(database, first, second)
    (run,) = database.runs(cell=odd)
    assert (run["name"], run["started_at"], run["status"]) == (odd, NOON, "tripped")
    assert run["soh"] is None
    steps = [(step["text"], step["end_s"], step["valid"]) for step in database.steps(1)]
    assert steps == [(odd, 2.0, False), (None, None, True)]
    assert database.events(1)[0]["message"] == r"got \x00\udcff"
    assert database.lanes(1)[0]["checkpoint"] == {"state": [math.inf, 0.1]}
    assert (database.model("digest"), database.pulses(1)[0]["soc"]) == ("{}", 0.5)
    assert database.estimator_names(1) == [odd]


def test_a_cell_keeps_its_history_apart_from_other_cells(database):
    for serial, capacity_ah in (("A", 2.9), ("A", 2.8), ("B", 1.0)):
        finished_run(database, 1, serial, capacity_ah=capacity_ah, energy_wh=10.0, soh=0.9)
    finished_run(database, 1, "A", capacity_ah=0.1)
    assert [run["id"] for run in database.runs(cell="A")] == [1, 2, 4]
    assert [run["id"] for run in database.runs(limit=2, before_id=4)] == [3, 2]
    assert database.last_capacity("A", simulated=True) == (2.8, 10.0)
    assert database.last_capacity("A", simulated=False) is None
    assert [lane["campaign_id"] for lane in database.current_lanes()] == [4]


def test_what_does_not_exist_is_named(database):
    for read in (database.run, database.samples, database.traces, database.campaign):
        for number in (7, 10**30):
            with pytest.raises(NotFoundError, match=f"there is no .* {number}"):
                read(number)


def test_an_import_is_stored_once_and_exactly_as_given(database):
    log = {"time_s": [0.0, 1.0], "current_a": [1.0, 1.0], "net_ah": [0.0, math.nan], "step": None}
    later = {"time_s": [2.0, 3.0], "step": [2.0, math.nan]}
    assert database.import_run("a.csv", "digest", iter([log, later])) == (1, True)
    assert database.import_run("copy.csv", "digest", [log]) == (1, False)
    (run,) = database.runs()
    assert (run["name"], run["status"], run["samples"]) == ("a.csv", "imported", 4)
    np.testing.assert_array_equal(database.samples(1)["net_ah"], [0, np.nan, np.nan, np.nan])
    np.testing.assert_array_equal(database.samples(1)["step"], [np.nan, np.nan, 2, np.nan])


def test_a_failed_import_stores_nothing(database):
    def chunks():
        yield {"time_s": np.arange(600.0)}
        raise ValueError("line 601 is broken")

    with pytest.raises(ValueError, match="line 601"):
        database.import_run("a.csv", "digest", chunks(), cell={"serial": "A"})
    for table in ("runs", "cells", "samples", "peaks"):
        assert execute(database, f"SELECT count(*) FROM {table}") == [(0,)]


def test_an_outline_has_every_sample_where_asked_and_the_extremes_elsewhere(database):
    time_s = np.arange(2000.0)
    chunk = {"time_s": time_s, "voltage_v": 4 - time_s / 1000, "cell_temperature_c": time_s}
    run_id, _ = database.import_run("log", "digest", [chunk])
    outline = database.outline(run_id, [(512, 520)])
    ends = [768, 1023, 1024, 1279, 1280, 1535, 1536, 1791]
    assert outline["seq"].tolist() == [0, 255, *range(256, 768), *ends, *range(1792, 2000)]
    assert outline["voltage_v"][:3] == pytest.approx([3.745, 4, 3.744])
    assert database.outline(run_id, None)["time_s"].tolist() == time_s.tolist()
    (run,) = database.with_cell_temperatures([database.run(run_id)])
    assert run["cell_temperature_c"] == pytest.approx(999.5, abs=1)
