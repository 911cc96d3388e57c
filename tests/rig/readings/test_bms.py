import json

import numpy as np
import pytest

from rig.config.bench import load_bench
from rig.errors import InputError
from rig.files import load_run
from rig.plan.loading import load_plan
from rig.report.bms import bms_results
from rig.report.material import History, Material
from rig.report.matrix import caveats
from rig.report.run_summary import summarize_run
from rig.status import Request
from tests.rig.benches import steps
from tests.rig.readings.lab import BMS, bms, campaign
from tests.rig.readings.test_modules import module
from tests.rig.rehearsal import rehearse

DISCHARGE = steps("Discharge at 1C for 20 min")
OPENS = {"open_below_v": 3.3, "open_above_v": 4.1}


def one_cell(folder, *tests, driver="pylontech", flaws=(), keys=(), **top):
    table = bms(driver, simulation=dict(flaws), **dict(keys))
    if "cell_voltages" in table:
        table["cell_voltages"] = table["cell_voltages"][:1]
    return campaign(folder, *tests, pack=table, **{"rate_hz": 1} | top)


def result_of(rehearsal):
    summary = summarize_run(rehearsal.database, rehearsal.runs()[0], 100, 10_000)
    (result,) = bms_results(Material(rehearsal.database, [History("", None, [summary])], ()))
    return result


@pytest.mark.parametrize("driver", BMS)
def test_a_bms_s_errors_of_measurement_are_found(tmp_path, driver):
    flaws = {"current_offset_a": -0.2, "voltage_offset_v": 0.1}
    test = steps("Discharge at 1C for 30 s", "Charge at 1C for 30 s")
    with rehearse(one_cell(tmp_path, test, driver=driver, flaws=flaws)) as rehearsal:
        assert rehearsal.run_until().runs()[0]["status"] == "completed"
        result = result_of(rehearsal)
    errors = {error.what: error.mean for error in result.errors}
    assert errors["Voltage"] == pytest.approx(100, abs=50 if driver == "daly" else 5)
    assert errors["Current"] == pytest.approx(-200, abs=10)
    assert abs(errors.get("temperature_1_c", errors.get("temperature_max_c"))) < 0.6
    assert not result.inverted


def test_a_bms_s_soc_is_scored_like_an_estimator_s_that_cannot_be_replayed(tmp_path, rig):
    test = steps("Hold at 4.2 V until C/20", "Discharge at 1C for 20 min")
    keys = {"flaws": {"current_offset_a": -0.2}, "simulation": {"soc": 0.99}}
    with rehearse(one_cell(tmp_path, test, driver="can", **keys)) as rehearsal:
        result = result_of(rehearsal.run_until())
    # It counts 3.1 A on 2.95 Ah, and the truth 2.9 A on 2.9 Ah.
    assert result.drift_per_h == pytest.approx(100 * (1 - 3.1 / 2.95), abs=0.5)
    (own,) = [each for each in result.summary.scores if each.estimator == "pack"]
    assert result.summary.setup["model"] == "generic"
    assert caveats(result.summary, own) == "r"  # no "g": a BMS is not given the rig's model
    scores = json.loads(rig("compare", 1, "--db", tmp_path / "rig.db", "--json").out)
    (score,) = [each for each in scores if each["estimator"] == "pack"]
    assert score["soc_mae_pct"] == pytest.approx(5.08 / 3 / 2, abs=0.2)
    refused = rig(
        "compare",
        1,
        "--db",
        tmp_path / "rig.db",
        "--estimator",
        "pack",
        "--scenario",
        "wrong-start",
    )
    assert "cannot be replayed" in refused.err


@pytest.mark.parametrize(
    ("gain", "positive", "inverted"), [(-1, "charge", True), (1, "discharge", False)]
)
def test_an_inverted_current_is_flagged(tmp_path, gain, positive, inverted):
    test = steps("Discharge at 1C for 20 s")
    path = one_cell(tmp_path, test, flaws={"current_gain": gain}, keys={"positive": positive})
    with rehearse(path) as rehearsal:
        assert result_of(rehearsal.run_until()).inverted == inverted


@pytest.mark.parametrize(
    ("driver", "fault"),
    [*((d, "garbage") for d in BMS), ("can", "dropped-link"), ("jbd", "timeout")],
)
def test_silence_or_garbage_is_an_event_and_never_a_stale_value(tmp_path, driver, fault):
    with rehearse(
        one_cell(tmp_path, steps("Discharge at 1C for 90 s"), driver=driver)
    ) as rehearsal:
        rehearsal.fault(fault, "pack", 20, duration_s=40)
        assert rehearsal.run_until().runs()[0]["status"] == "completed"
        assert rehearsal.kinds().count("no-reading") == 1
        table = load_run(1, tmp_path / "rig.db", estimates=True)
    time_s = table["time_s"].to_numpy()
    for name in ("sensor:pack.voltage_v", "pack.soc"):
        gap_s = time_s[np.isnan(table[name].to_numpy())]
        assert (gap_s[0], gap_s[-1]) == pytest.approx((25, 60), abs=2)
    assert np.nanmax(table["age_s:pack.voltage_v"].to_numpy()) <= 5


@pytest.mark.parametrize("tester", ["keithley", "ea-modbus-tcp", "itech", "rigol"])
@pytest.mark.parametrize(
    ("test", "word", "voltage_v"),
    [
        (steps("Discharge at 1C until 2.5 V"), "discharge", 3.3),
        (steps("Charge at 1C until 4.2 V"), "charge", 4.1),
        (
            steps("Charge at 1C until 4.2 V", "Hold at 4.2 V until C/20", "Rest for 1 h"),
            "charge",
            4.1,
        ),
    ],
)
def test_a_switch_that_opens_stops_the_rig_with_its_values(tmp_path, tester, test, word, voltage_v):
    keys = {"bench": {"tester": tester}, "simulation": {"soc": 0.785 if word == "charge" else 0.22}}
    with rehearse(one_cell(tmp_path, test, flaws=OPENS, rate_hz=5, **keys)) as rehearsal:
        (trip,) = rehearsal.run_until().events("trip")
        assert trip["kind"] == "bms-opened" and f"switch to {word};" in trip["message"]
        assert trip["value"] == pytest.approx(voltage_v, abs=0.02)
        assert "_voltage" in trip["message"].partition("alarms:")[2]
        assert not rehearsal.sim.output_on("ch1")
        assert rehearsal.lane().checkpoint.truth.full_ah is None


@pytest.mark.parametrize("source", ["can", "modbus", "jbd", "daly"])
def test_an_expected_opening_completes_the_test_and_the_next_one_runs(tmp_path, source):
    pack = bms(source, simulation={"open_below_v": 2.9})
    tests = (
        steps("Discharge at 1C until 10 V", expect="bms-opens"),
        steps("Charge at 1C for 1 min"),
    )
    with rehearse(module(tmp_path, *tests, pack=pack)) as rehearsal:
        runs = rehearsal.run_until().runs()
        assert [(run["status"], run["message"]) for run in runs] == [("completed", None)] * 2
        assert rehearsal.database.steps(1)[0]["ended_by"] == "bms-opened"
        (event,) = [e for e in rehearsal.events("info") if e["kind"] == "bms-opened"]
        assert "its cell voltages 2.9" in event["message"]


def test_a_switch_that_stays_closed_against_expectation_is_remarked_on(tmp_path):
    with rehearse(
        one_cell(tmp_path, steps("Discharge at 1C for 20 s", expect="bms-opens"))
    ) as rehearsal:
        assert "did not open its switch" in rehearsal.run_until().runs()[0]["message"]


def test_a_trip_that_the_bms_does_not_explain_stands_whatever_is_asked_meanwhile(tmp_path):
    with rehearse(one_cell(tmp_path, DISCHARGE | {"expect": "bms-opens"})) as rehearsal:
        rehearsal.fault("open-sense", "ch1", 20)
        rehearsal.run_until(for_s=10).run_until(lambda: not rehearsal.sim.output_on("ch1"))
        assert rehearsal.clock.now() < 22
        rehearsal.lane().ask(Request.PAUSE)
        assert rehearsal.run_until(for_s=60).kinds("trip") == ["under-voltage"]
        assert rehearsal.runs()[0]["status"] == "tripped"


def test_a_reading_of_a_bms_can_trip(tmp_path):
    with rehearse(one_cell(tmp_path, DISCHARGE, keys={"trip_below": {"soc": 0.58}})) as rehearsal:
        (trip,) = rehearsal.run_until().events("trip")
        assert trip["message"] == "pack.soc reads 0.57, below its limit of 0.58"


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"soc": "State.Sco"}, "did you mean 'State.Soc'"),
        ({"dbc": "none.dbc"}, "none.dbc cannot be read"),
        ({"dbc": "cell.toml"}, "not a readable DBC file"),
        ({"address": "can0"}, "no CAN address"),
        ({"address": "slcam://x"}, "no interface 'slcam'"),
        ({"channel": "ch2"}, "unknown channel"),
        ({"trip_above": {"temperature": 50.0}}, "did you mean 'temperature_1_c'"),
        ({"others": {"cell_2_v": "Cell2"}}, "name of a standard reading"),
    ],
)
def test_a_wrong_table_is_refused(tmp_path, keys, words):
    with pytest.raises(InputError, match=words):
        load_plan(one_cell(tmp_path, DISCHARGE, driver="can", keys=keys))


def test_an_opening_cannot_be_expected_of_no_bms(tmp_path):
    with pytest.raises(InputError, match="has no BMS that reports"):
        load_plan(campaign(tmp_path, DISCHARGE | {"expect": "bms-opens"}))


def test_the_bench_that_rig_stop_needs_loads_without_its_dbc_file(tmp_path):
    one_cell(tmp_path, DISCHARGE, driver="can", keys={"dbc": "gone.dbc"})
    assert list(load_bench(tmp_path / "bench.toml").channels) == ["ch1"]
