import numpy as np
import pyarrow.csv
import pytest

from db.archive import archive_run, restore_run
from rig.errors import InputError
from rig.files import export_log, load_run, read_log
from rig.plan.loading import load_plan
from rig.report.traces import run_figure
from tests.rig.benches import steps
from tests.rig.readings.lab import campaign, sensor
from tests.rig.rehearsal import rehearse

DISCHARGE = steps("Discharge at 1C for 10 min")


def force(**keys):
    simulation = {"value": 100.0, "per_soc": 60.0}
    return sensor(quantity="force", measured_in="N", simulation=simulation, **keys)


def trip_of(rehearsal):
    (trip,) = rehearsal.run_until().events("trip")
    assert not rehearsal.sim.output_on("ch1")
    return trip


def test_named_sensors_are_stored_plotted_exported_and_archived(tmp_path):
    sensors = {
        "=tab": sensor(simulation={"offset": 2.0}),
        "swelling": force(),
        "air": sensor(on_cell=False),
        "anode": sensor(quantity="voltage", on_cell=False, simulation={"value": 0.1}),
    }
    test = DISCHARGE | {"estimate": True}
    with rehearse(campaign(tmp_path, test, sensors=sensors, rate_hz=2)) as rehearsal:
        (run,) = rehearsal.run_until().runs()
        database, db = rehearsal.database, tmp_path / "rig.db"
        assert run["status"] == "completed"
        table = load_run(1, db)
        column = {name: table[name].to_numpy() for name in table.column_names}
        assert column["sensor:t1"] == pytest.approx(column["cell_temperature_c"])
        assert column["sensor:=tab"] == pytest.approx(column["sensor:t1"] + 2, abs=0.2)
        assert column["sensor:anode"] == pytest.approx(0.1, abs=1e-3)
        soc = 0.6 + column["net_ah"] / 2.95
        assert column["sensor:swelling"] == pytest.approx(100 + 60 * soc, abs=0.05)
        assert len(database.readings(1, "swelling")["seq"]) == pytest.approx(600, abs=3)

        def panels(rows):
            figure = run_figure(run, database.traces(1, points=50, rows=rows), [])
            return {panel.label: panel.series for panel in figure.panels}

        assert [s.name for s in panels(10**5)["Sensors / °C"]] == ["t1", "=tab", "air"]
        for rows in (10**5, 100):  # sample by sample, and from the summaries
            (line,) = panels(rows)["Force / N"]
            assert (max(line.y), min(line.y)) == pytest.approx((136, 126.17), abs=0.05)

        export_log(1, tmp_path / "x.bdf.csv", db)
        exported = pyarrow.csv.read_csv(tmp_path / "x.bdf.csv")
        assert exported["Sensor (swelling) / N"].equals(table["sensor:swelling"])
        again = read_log(tmp_path / "x.bdf.csv")
        assert again.cell_temperature_c == pytest.approx(column["cell_temperature_c"])
        assert again.voltage_v == pytest.approx(column["voltage_v"])

        archive_run(database, 1, tmp_path / "archive")
        restore_run(database, 1)
        assert load_run(1, db).equals(table)


def test_a_lone_thermometer_is_stored_once(tmp_path):
    with rehearse(campaign(tmp_path, DISCHARGE)) as rehearsal:
        assert rehearsal.run_until().database.sensor_names(1) == []


@pytest.mark.parametrize(
    ("words", "keys", "test"),
    [
        ("below its limit of 130 N", {"trip_below": 130.0}, DISCHARGE),
        ("above its limit of 139 N", {"trip_above": 139.0}, steps("Charge at 1C for 10 min")),
    ],
)
def test_a_sensor_trips_at_its_limit(tmp_path, words, keys, test):
    with rehearse(campaign(tmp_path, test, sensors={"swelling": force(**keys)})) as rehearsal:
        trip = trip_of(rehearsal)
        assert trip["kind"] == "sensor-limit" and words in trip["message"]
        assert trip["value"] == pytest.approx(*keys.values(), abs=0.2)


def test_a_sensor_beyond_its_limit_lets_no_current_flow(tmp_path):
    sensors = {"swelling": force(trip_above=50.0)}
    with rehearse(campaign(tmp_path, DISCHARGE, sensors=sensors)) as rehearsal:
        assert trip_of(rehearsal)["kind"] == "sensor-limit"
        assert rehearsal.sim.cells["ch1"].net_ah == 0


@pytest.mark.parametrize("fault", ["timeout", "overflow"])
@pytest.mark.parametrize(
    ("table", "kind", "after_s"),
    [
        (force(trip_above=500.0), "stale-reading", 15),
        (force(stale_s=40.0), "stale-reading", 40),
        (sensor(), "stale-temperature", 15),
    ],
)
def test_a_stale_sensor_that_guards_something_trips(tmp_path, fault, table, kind, after_s):
    test = DISCHARGE | {"estimate": True}
    with rehearse(campaign(tmp_path, test, sensors={"x": table}, rate_hz=1)) as rehearsal:
        rehearsal.fault(fault, "x", 20)
        trip = trip_of(rehearsal)
        assert (trip["kind"], trip["time_s"]) == (kind, pytest.approx(20 + after_s, abs=2))


def test_a_sensor_that_is_only_recorded_leaves_a_gap_and_an_event(tmp_path):
    test = steps("Discharge at 1C for 5 min", estimate=True)
    with rehearse(campaign(tmp_path, test, sensors={"x": force()}, rate_hz=1)) as rehearsal:
        rehearsal.fault("dropped-link", "x", 100, duration_s=100)
        assert rehearsal.run_until().runs()[0]["status"] == "completed"
        assert rehearsal.kinds().count("no-reading") == 1
        table = load_run(1, tmp_path / "rig.db").to_pydict()
        gap_s = [t for t, v in zip(table["time_s"], table["sensor:x"], strict=True) if v is None]
        assert (gap_s[0], gap_s[-1]) == pytest.approx((105, 200), abs=2)
        assert np.isnan(rehearsal.database.traces(1).readings["x"]["value"]).any()


@pytest.mark.parametrize(("reads_c", "kind"), [(61, "cell-temperature"), (35, "temperature-rise")])
def test_a_second_thermometer_trips_as_the_first_does(tmp_path, reads_c, kind):
    with rehearse(
        campaign(tmp_path, DISCHARGE, sensors={"tab": sensor()}, bench={"chamber": "f4"})
    ) as rehearsal:
        rehearsal.fault("open-sense", "tab", 60, value=reads_c)
        trip = trip_of(rehearsal)
        assert trip["kind"] == kind and "tab" in trip["message"]
        assert rehearsal.setpoint_c() == 20


def test_a_thermometer_off_the_cell_is_not_held_to_its_limits(tmp_path):
    sensors = {"heater": sensor(on_cell=False, simulation={"offset": 60.0})}
    with rehearse(campaign(tmp_path, DISCHARGE, sensors=sensors)) as rehearsal:
        assert rehearsal.run_until().runs()[0]["status"] == "completed"


def test_the_coldest_thermometer_limits_the_charge(tmp_path):
    sensors = {"base": sensor(simulation={"offset": -20.0})}
    with rehearse(
        campaign(tmp_path, steps("Hold at 4.2 V for 20 s"), sensors=sensors)
    ) as rehearsal:
        rehearsal.run_until()
        allowed_at_5_c = (0.29 + 1.45) / 2
        assert 0.9 < rehearsal.sim.cells["ch1"].extremes.max_current_a / allowed_at_5_c < 1


def test_a_second_thermometer_is_watched_after_the_work_has_stopped(tmp_path):
    sensors = {"tab": sensor(), "x": force(trip_below=135.0)}
    with rehearse(campaign(tmp_path, DISCHARGE, sensors=sensors)) as rehearsal:
        rehearsal.run_until().fault("open-sense", "tab", value=90)
        rehearsal.idle(10)
        assert rehearsal.kinds("trip") == ["sensor-limit", "cell-temperature"]


def test_readings_go_on_after_a_crash(tmp_path):
    path = campaign(tmp_path, steps("Discharge at 1C for 1 min"), sensors={"x": force()})
    with rehearse(path, real_batches=True) as rehearsal:
        rehearsal.run_until(for_s=30).crash(1, 60).run_until()
        assert rehearsal.runs()[0]["status"] == "completed"
        assert load_run(1, tmp_path / "rig.db")["sensor:x"].null_count == 0


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"quantity": "temprature"}, "did you mean quantity = 'temperature'"),
        ({"quantity": "pressure", "unit": "kPa"}, "write the reading's as measured_in"),
        ({"measured_in": "K"}, "a cell's temperature is in °C"),
        ({"trip_below": 5.0, "trip_above": 5.0}, "must be below trip_above"),
        ({"poll_period_s": 60.0}, "stale after 15 s at most"),
        ({"quantity": "flow", "stale_s": 2.0}, "5 poll periods"),
        ({"quantity": "voltage", "trip_above": 4.0}, "is the voltmeter of ch1"),
        ({"quantity": "voltage", "cell": 2}, "cells_in_series = 1"),
    ],
)
def test_a_sensor_that_would_not_guard_as_meant_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        load_plan(campaign(tmp_path, DISCHARGE, sensors={"x": sensor(**keys)}))
