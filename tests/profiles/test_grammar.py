import json
from contextlib import suppress
from math import isfinite

import pytest
from hypothesis import given
from hypothesis import strategies as st

from profiles import ProfileError, Repeat, parse_step, parse_steps
from profiles.steps import Condition
from tests.support import shared

MODES = {"CRate": "c_rate"}
ENDS = {
    "VoltageTermination": "voltage",
    "CurrentTermination": "current",
    "CRateTermination": "c_rate",
}
EXTENSIONS = {
    "Discharge at 1C until 2 Ah",
    "Discharge at 1C until 3 V or until 1 A",
    "Rest for 1 day",
}


@pytest.fixture
def pybamm_says():
    return json.loads(shared("profiles", "pybamm_steps.json").read_text(encoding="utf-8"))


def test_every_valid_pybamm_step_means_the_same(pybamm_says):
    assert len(pybamm_says["valid"]) == 30
    for known in pybamm_says["valid"]:
        step = parse_step(known["text"])
        assert step.mode == MODES.get(known["step_class"], known["step_class"].lower())
        sign = 1 if step.mode in ("voltage", "resistance") else -1
        assert step.value == pytest.approx(sign * known["value"])
        assert step.duration_s == pytest.approx(known["duration_s"])
        assert step.period_s == known["period_s"]
        assert step.until == tuple(
            Condition(ENDS[end["type"]], pytest.approx(end["value"]), end["operator"])
            for end in known["termination"]
        )


def test_what_pybamm_rejects_or_misreads_is_refused(pybamm_says):
    texts = {
        known["text"] for known in pybamm_says["rejected"] + pybamm_says["accepted_but_suspect"]
    }
    assert len(texts - EXTENSIONS) == 17
    for text in texts - EXTENSIONS:
        with pytest.raises(ProfileError, match=text[:8]):
            parse_step(text)


@pytest.mark.parametrize(
    ("ending", "conditions"),
    [
        ("1.2 Ah", [("charge", 1.2)]),
        ("500 mWh", [("energy", 0.5)]),
        ("SOC 20 %", [("soc", 0.2)]),
        ("estimated SOC < 20%", [("estimated_soc", 0.2, "<")]),
        ("45 °C or until < -5 degC", [("temperature", 45), ("temperature", -5, "<")]),
        ("3 V or C/20", [("voltage", 3), ("c_rate", 0.05)]),
        ("< 1 A", [("current", -1, ">")]),
        ("> -50 mA", [("current", 0.05, "<")]),
    ],
)
def test_end_conditions_are_read(ending, conditions):
    step = parse_step(f"Discharge at 1C until {ending}")
    assert step.until == tuple(Condition(*fields) for fields in conditions)


def test_no_current_is_a_rest():
    assert parse_step("Charge at 0C until 3 V").mode == "rest"


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ("discharge at 1C for 1 hour", "did you mean 'Discharge'"),
        ("", "choose from Charge"),
        ("Discharge for 1 hour", "Discharge at 1C for 10 minutes"),
        ("Rest at 1 A for 1 hour", "'Rest for 10 minutes'"),
        ("Discharge at 1C", "never ends"),
        ("Charge at 4.2 V for 1 hour", "Hold at 4.2 V"),
        ("Discharge at nan A for 1 s", "not a setting"),
        ("Discharge at 1e999 A for 1 s", "outside the range"),
        ("Discharge at C/0 for 1 s", "above zero"),
        ("Discharge at 0 Ohm for 1 s", "above zero"),
        ("Rest for inf s", "not a time"),
        ("Rest for 9000 hours", "at most a year"),
        ("Rest for 1 s (0 s period)", "above zero"),
        ("Rest for 1 hour at 25oC", "temperature_c"),
        ("Rest until 3 V for 1 hour", "before 'until'"),
        ("Rest until SOC 120 %", "between 0 and 100"),
        ("Rest until SOC 0.2", "SOC 20 %"),
        ("Hold at 4 V until 0 A", "above zero"),
        ("Hold at 4 V until > 1C", "leave out the '>'"),
        ("Charge at 1C until < 1 Ah", "leave out the '<'"),
        ("Rest for " + "1" * 10_000, "the limit is 300"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_step_is_refused_with_a_hint(text, hint):
    with pytest.raises(ProfileError, match=hint) as refusal:
        parse_step(text)
    assert len(str(refusal.value)) < 300


WORDS = "at for until or < > 1 -1 0 1e400 C/ C A V s Ohm SOC % ( period) ٣ \0".split()  # noqa: SIM905


@given(st.sampled_from(["Rest", "Hold at", "Charge at 1C"]), st.lists(st.sampled_from(WORDS)))
def test_any_sentence_is_refused_or_gives_a_finite_step(start, words):
    with suppress(ProfileError):
        step = parse_step(" ".join([start, *words]))
        assert isfinite(step.value)
        assert 0 < step.duration_s < 4e7


REST = "Rest for 1 s"


def nested(depth, times=2):
    return [{"repeat": times, "steps": nested(depth - 1, times)}] if depth else [REST]


def test_repeats_nest_and_take_conditions():
    rest = parse_step(REST)
    assert parse_steps([{"repeat": 3, "until": "3 V", "steps": [REST, *nested(1)]}]) == (
        Repeat((rest, Repeat((rest,), 2)), 3, (Condition("voltage", 3),)),
    )


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ([REST, {"repeat": 2, "steps": [REST, "Rest"]}], r"^step 2\.2: 'Rest': it never ends"),
        ([], "needs a list of steps"),
        (REST, "needs a list of steps"),
        ([5], "step 1: 5 is neither"),
        ([{"repeat": 2}], "step 1: needs a list"),
        ([{"steps": [REST]}], "whole number"),
        ([{"repeat": True, "steps": [REST]}], "whole number"),
        ([{"repeat": 0, "steps": [REST]}], "whole number"),
        ([{"repaet": 2, "steps": [REST]}], "did you mean 'repeat'"),
        ([{"repeat": 2, "steps": [REST], "until": 3}], "needs a text"),
        (nested(6), "5 deep"),
        (nested(3, 1000), "limit is 1,000,000"),
        ([REST] * 10_001, "limit is 10,000"),
    ],
)
def test_a_bad_list_is_refused_by_step_number(items, words):
    with pytest.raises(ProfileError, match=words):
        parse_steps(items)
