import numpy as np
import pytest

from db import DatabaseError
from db.records import Batch, Event
from db.writer import Writer
from tests.db.helpers import execute, outage, start_campaign, ticks, write


def traces(database, *window, **options):
    """With so small a budget, a few thousand samples are a long run."""
    return database.traces(*window, **options, rows=3000)


def imported(database, time_s, voltage_v, events=()):
    log = {"time_s": time_s, "voltage_v": voltage_v}
    return database.import_run("log", "digest", [log], events=events)[0]


def test_a_single_samples_peak_shows_at_every_zoom(database):
    voltage_v = np.full(20_000, 3.5)
    voltage_v[[9_000, 9_003, 19_999]] = 4.25, 2.5, 3.75
    run_id = imported(database, np.arange(20_000) / 10, voltage_v)
    for half_s in (2000, 300, 20, 1):
        found = traces(database, run_id, 900 - half_s, 900 + half_s, points=100)
        line = found.samples
        assert (line["voltage_v"].min(), line["voltage_v"].max()) == (2.5, 4.25)
        assert abs(line["time_s"][line["voltage_v"].argmax()] - 900) <= half_s / 10
        assert len(line["time_s"]) <= 100
        assert (np.diff(line["time_s"]) >= 0).all()
        assert found.raw == (half_s == 1)
    np.testing.assert_array_equal(line["voltage_v"], voltage_v[8989:9012])
    assert 3.75 in traces(database, run_id).samples["voltage_v"]


def test_an_overview_reads_summaries_not_samples(sqlite):
    run_id = imported(sqlite, np.arange(20_000) / 10, np.full(20_000, 3.5))
    execute(sqlite, "UPDATE samples SET voltage_v = 9 WHERE seq BETWEEN 1000 AND 19000")
    assert traces(sqlite, run_id).samples["voltage_v"].max() == 3.5


@pytest.mark.parametrize("stamp_s", [999.9, 1200.0, 1500.0])
def test_a_gap_breaks_the_line_wherever_its_event_is_stamped(sqlite, stamp_s):
    n = np.arange(20_000)
    gap = Event("warning", "gap", "a crash", 500.0, stamp_s)
    run_id = imported(sqlite, n / 10 + 500 * (n >= 10_000), np.ones(20_000), [gap])
    for window in ((None, None), (990, 1510), (1100, 1101)):
        found = traces(sqlite, run_id, *window)
        assert found.gaps == [(999.9, 1500.0)]
        (at,) = np.flatnonzero(np.isnan(found.samples["voltage_v"]))
        assert found.samples["time_s"][[at - 1, at + 1]].tolist() == [999.9, 1500.0]


def test_a_short_gap_is_placed_exactly_in_an_overview(sqlite):
    n = np.arange(20_000)
    gap = Event("warning", "gap", "a crash", 2.0, 1002.0)
    run_id = imported(sqlite, n / 10 + 2 * (n >= 10_000), np.ones(20_000), [gap])
    assert traces(sqlite, run_id).gaps == [(999.9, 1002.0)]


def test_a_thinned_stretch_keeps_its_detail_in_an_overview(sqlite):
    time_s = np.concatenate([np.arange(10_240) / 10, 1024 + np.arange(512) * 30.0])
    time_s = np.concatenate([time_s, time_s[-1] + np.arange(1, 10_000) / 10])
    line = traces(sqlite, imported(sqlite, time_s, time_s)).samples
    assert np.diff(line["time_s"]).max() <= 60
    np.testing.assert_allclose(line["voltage_v"], line["time_s"], rtol=1e-6)


def test_late_and_thinned_estimates_keep_their_error_peaks(database):
    start_campaign(database)
    batches = [ticks(first, 500, estimators=["slow", "thin"]) for first in range(0, 6000, 500)]
    late = Batch(1, "ch1", 1, estimates={"slow": batches[5].estimates["slow"][100:]})
    late.estimates["slow"][0] = (2600, 0.5, 0.01, None, 2.9, None, 4.0)
    del batches[5].estimates["slow"][100:]
    for batch in batches:
        batch.estimates["thin"] = batch.estimates["thin"][::250]
    write(database, *batches[:6], late, *batches[6:])
    slow, thin = traces(database, 1).estimates.values()
    assert slow["soc_error"].min() == pytest.approx(0.5 - (1 - 2600 / 1e6))
    assert slow["soc_error"].max() == pytest.approx(0.02)
    assert slow["time_s"][[0, -1]].tolist() == [0.0, 599.9]
    np.testing.assert_allclose(thin["soc_error"], 0.02, rtol=1e-6)
    assert thin["soc"].min() == pytest.approx(1.02 - 5750 / 1e6)


def test_a_backward_window_is_refused(sqlite):
    with pytest.raises(DatabaseError, match="not after its end"):
        traces(sqlite, imported(sqlite, [0.0], [3.5]), 2.0, 1.0)


@pytest.mark.parametrize("size", [100, 2000])  # summarised by the engine, and from one batch
def test_a_sensor_s_peak_and_gap_outlast_the_spool_and_the_summaries(database, tmp_path, size):
    start_campaign(database)
    writer = Writer(database, tmp_path, threaded=False)
    with outage(database):
        for first in range(0, 2000, size):
            batch = ticks(first, size)
            odd = {800: 9.0, 1300: None}
            rows = [(n, odd.get(n, 1.0), 0.5) for n in range(first, first + size, 10)]
            batch.readings["ah"] = rows  # also the name of an estimator
            writer.put(batch)
    assert writer.close()
    assert database.readings(1, "ah")["seq"].tolist() == list(range(0, 2000, 10))
    traces = database.traces(1, points=100, rows=1000)
    line = traces.readings["ah"]
    assert line["time_s"][np.nanargmax(line["value"])] == pytest.approx(80, abs=25.6)
    assert np.nanmax(line["value"]) == 9
    assert line["time_s"][np.isnan(line["value"])] == pytest.approx(130, abs=25.6)
    assert np.isnan(line["value"]).any() and np.nanmax(traces.estimates["ah"]["soc"]) < 1.1
