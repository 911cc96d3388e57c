"""Limits, relaxation, soaks, logging, time limits, built-in profiles as steps, and branches."""

import json
from math import exp, nan

import pytest
from pytest import approx

from profiles import Position, Profile, ProfileError, Sequencer, parse_step, parse_steps, summarize
from profiles.summary import needs
from tests.profiles.bucket import CELL, by_step, custom, run


def texts(ticks):
    return [step[0].step.text for step in by_step(ticks)]


@pytest.mark.parametrize(
    ("text", "fields"),
    [
        ("Charge at 50 µA for 2 d", {"value": 50e-6, "duration_s": 172_800}),
        ("Discharge at 50 uA for 1 day", {"value": -50e-6, "duration_s": 86_400}),
        ("Hold at 4.2 V up to 1 A until C/20", {"limit_a": 1, "limit_c": None}),
        ("Hold at 4.2 V up to C/2 for 1 h", {"limit_a": None, "limit_c": 0.5}),
        ("Soak at -10 °C for 1 h", {"mode": "rest", "soak_c": -10, "duration_s": 3600}),
        (
            "Rest for 1 h (log every 60 s or 5 mV or 10 mA)",
            {"period_s": 60, "log_v": 0.005, "log_a": 0.01},
        ),
    ],
)
def test_a_sentence_is_read(text, fields):
    step = parse_step(text)
    assert {name: getattr(step, name) for name in fields} == fields


@pytest.mark.parametrize(
    ("item", "words"),
    [
        ("Charge at 1 A up to 2 A for 1 s", "limits a hold's current"),
        ("Soak at 10 V for 1 h", "not a temperature"),
        ("Rest until dV/dt > 2 mV/h", "not a rate of change"),
        ("Rest until 2 h", "with 'for'"),
        ("Rest for 1 h (log every 5 mV or 6 mV)", "write the logging"),
        ({"repeat": 1, "steps": ["Rest for 1 s"], "until": "dV/dt < 1 mV/h"}, "single step"),
        ({"if": "3 V", "steps": ["Stop"]}, "is no test"),
        ({"if": "ended by temprature", "steps": ["Stop"]}, "did you mean 'temperature'"),
        ({"if": "< 3 V", "steps": ["Stop"], "els": []}, "did you mean 'else'"),
        ({"repeat": 9, "steps": [{"if": "< 3 V", "steps": ["Stop"]}]}, "always runs"),
        ({"profile": "uds"}, "did you mean 'udds'"),
    ],
)
def test_a_mistake_is_named(item, words):
    with pytest.raises(ProfileError, match=f"step 1.*{words}"):
        parse_steps([item], CELL)


def test_a_holds_own_limit_goes_before_that_of_its_charge():
    ticks = run(custom("Charge at 1 A for 2 s", "Hold at 4.2 V up to C/10 for 2 s"), soc=0.2)
    assert ticks[-1].current_a == approx(0.2)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_rest_ends_once_its_voltage_has_relaxed(sign):
    sequencer, time_s = Sequencer(custom("Rest until dV/dt < 2 mV/h"), CELL), 0
    while sequencer.advance(time_s, 3.7 + sign * 0.05 * exp(-time_s / 1800), 0, 0, 0, 0.5, 25, nan):
        time_s += 1
    # 100 mV/h falls to 2 in 1800 s x ln 50, and the window's middle is 5 minutes back.
    assert (time_s, sequencer.ended_by) == (approx(7042 + 300, abs=70), "slope")


def test_a_group_ends_on_its_time_in_mid_step():
    lap = ["Discharge at 1C for 50 s", "Rest for 20 s"]
    profile = custom({"repeat": 99, "steps": lap, "until": "2 min"}, "Rest for 7 s")
    assert [len(step) for step in by_step(run(profile))] == [50, 20, 50, 7]
    assert summarize(profile, CELL).duration_s == approx(127)


def test_a_drive_cycle_runs_until_its_condition_and_the_steps_go_on():
    udds = {"profile": "udds", "parameters": {"peak_w": 12}, "until": "3.9 V"}
    *_, last, rest = by_step(run(Profile("", parse_steps([udds, "Rest for 3 s"], CELL))))
    assert (last[-1].ended_by, last[-1].voltage_v <= 3.9, len(rest)) == ("voltage", True, 3)


@pytest.mark.parametrize(
    ("test", "taken"),
    [
        ("ended by temperature", True),
        ("ended by voltage", False),
        ("> 28 °C", True),
        ("< 3.5 V", False),
        ("SOC < 85 %", True),
        ("> 0.39 Ah", True),
        ("> 0.41 Ah", False),
        ("> C/2", True),
    ],
)
def test_a_branch_takes_the_arm_that_its_test_picks_and_resumes_in_it(test, taken):
    branch = {"if": test, "steps": ["Rest for 2 s", "Rest for 3 s"], "else": ["Rest for 4 s"]}
    profile = custom("Discharge at 1C until 29 °C or until 3 V", branch, "Rest for 1 s")

    def restored(sequencer):
        stored = json.loads(json.dumps(sequencer.position.to_dict()))
        return Sequencer(profile, CELL, Position.from_dict(stored))

    arm = branch["steps" if taken else "else"]
    assert texts(run(profile, through=restored))[1:] == [*arm, "Rest for 1 s"]


def test_stop_ends_the_test_from_inside_a_repeat():
    lap = ["Discharge at 1C for 360 s", {"if": "SOC < 75 %", "steps": ["Stop"]}]
    assert len(texts(run(custom({"repeat": 9, "steps": lap}, "Rest for 1 s")))) == 3


def test_each_step_knows_every_temperature_that_a_soak_may_have_left():
    maybe = {"if": "> 4 V", "steps": ["Soak at 40 °C for 1 s"]}
    lap = ["Charge at 1 A for 1 s", "Soak at 0 °C for 1 s"]
    profile = custom(maybe, {"repeat": 2, "steps": lap}, "Charge at 2 A for 1 s")
    found = {need.text: need.soaks_c for need in needs(profile, CELL)}
    assert found["Charge at 1 A for 1 s"] == {None, 40, 0}
    assert found["Charge at 2 A for 1 s"] == {0}
