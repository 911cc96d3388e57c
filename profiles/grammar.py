"""One step from a sentence: PyBaMM's wording, with more end conditions."""

import re
from dataclasses import replace
from typing import Literal

from profiles.errors import ProfileError, quote, suggest, within
from profiles.steps import Condition, Ending, Mode, Quantity, Step

LONGEST_TEXT = 300
LONGEST_STEP_S = 366 * 86400.0
LARGEST_VALUE = 1e6
MOST_RUN = 1_000_000
_SMALLEST_VALUE = 1e-9
_DEFAULT_DURATION_S = 86400.0
_DEFAULT_DURATION_AT_1C_S = 7200.0

_VERBS = ("Charge", "Discharge", "Hold", "Rest", "Soak")
_SECONDS = {
    **dict.fromkeys(("s", "sec", "second", "seconds"), 1.0),
    **dict.fromkeys(("m", "min", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
    **dict.fromkeys(("d", "day", "days"), 86400.0),
}
_MODES: dict[str, Mode] = {
    "A": "current", "C": "c_rate", "W": "power", "Ohm": "resistance", "V": "voltage",
}  # fmt: skip
_QUANTITIES: dict[str, Quantity] = {
    "V": "voltage", "A": "current", "C": "c_rate", "Ah": "charge", "Wh": "energy",
    "°C": "temperature", "degC": "temperature",
}  # fmt: skip
_PREFIXED = {f"m{unit}": (unit, 1e3) for unit in (*_MODES, "Ah", "Wh")} | {
    f"{micro}{unit}": (unit, 1e6) for micro in "uµ\u03bc" for unit in ("A", "Ah", "V", "W", "Wh")
}
_ENDINGS = {"SOC": Ending.SOC, "estimated SOC": Ending.ESTIMATED_SOC, "dV/dt": Ending.SLOPE} | {
    name: Ending(name)
    for name in ("time", "voltage", "current", "charge", "energy", "temperature", "limit")
}
_OPERATORS: dict[str, Literal["<", ">"]] = {"<": "<", ">": ">"}

_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_AMOUNT = re.compile(rf"(?P<number>{_NUMBER}) ?(?P<unit>[^ 0-9]+)|C ?/ ?(?P<hours>{_NUMBER})")
_SOC = re.compile(rf"(?P<estimated>estimated )?SOC ?(?P<operator>[<>]?) ?(?P<number>{_NUMBER}) ?%")
_STEP = re.compile(
    r"(?P<verb>\S+)(?: at (?P<amount>.+?))?(?: up to (?P<limit>.+?))?(?: for (?P<time>.+?))?"
    r"(?:(?: or)? until (?P<until>.+?))?(?: ?\((?:(?P<period>.+) period|log every (?P<log>.+))\))?"
)
_SLOPE = re.compile(r"dV/dt ?< ?(?P<volts>[^/]+)/ ?(?P<per>[a-z]+)")


def parse_step(text: str) -> Step:
    """Read a sentence such as "Discharge at 1C for 10 s or until 2.75 V"."""
    with within(quote(text)):
        return _step(_tidy(text))


def parse_conditions(text: str) -> tuple[Condition, ...]:
    """Read what ends a group of steps, such as "2.5 V or until 45 °C or 2 h"."""
    conditions = _conditions(text)
    if any(each.quantity == "slope" for each in conditions):
        raise ProfileError("dV/dt can end a single step, but not a group")
    return conditions


def parse_branch_test(text: str) -> Ending | Condition:
    """Read what follows "if", such as "ended by temperature" or "< 3.6 V"."""
    text = _tidy(text)
    if text.startswith("ended by "):
        if (name := text.removeprefix("ended by ")) not in _ENDINGS:
            raise ProfileError(f"a step is not ended by {quote(name)}; {suggest(name, _ENDINGS)}")
        return _ENDINGS[name]
    if (soc := _SOC.fullmatch(text)) and soc["operator"]:
        return _soc_condition(soc)
    value, unit = _amount(text[1:].lstrip())
    if text[:1] not in _OPERATORS or unit not in _QUANTITIES:
        raise ProfileError(
            f"{quote(text)} is no test; write it like 'ended by temperature', '< 3.6 V', "
            "'> 40 °C' or 'SOC < 20 %'"
        )
    return Condition(_QUANTITIES[unit], value, _OPERATORS[text[0]])


def _conditions(text: str) -> tuple[Condition, ...]:
    parts = re.split(" or (?:until )?", _tidy(text).removeprefix("until "))
    return tuple(map(_condition, parts))


def _tidy(text: str) -> str:
    if len(text) > LONGEST_TEXT:
        raise ProfileError(f"it has {len(text)} characters; the limit is {LONGEST_TEXT}")
    return " ".join(text.split())


def _step(text: str) -> Step:
    verb = text.partition(" ")[0]
    if verb not in _VERBS:
        raise ProfileError(f"a step cannot start with {quote(verb)}; {suggest(verb, _VERBS)}")
    parts = _STEP.fullmatch(text)
    if not parts or (verb == "Rest") != (parts["amount"] is None):
        example = {"Rest": "Rest", "Hold": "Hold at 4.2 V", "Soak": "Soak at 10 °C"}.get(
            verb, f"{verb} at 1C"
        )
        raise ProfileError(f"write it like '{example} for 10 minutes'")
    mode, value = _setting(verb, parts["amount"])
    if not parts["time"] and not parts["until"]:
        raise ProfileError("it never ends; add 'for' and a time, or 'until' and a condition")
    until = _conditions(parts["until"]) if parts["until"] else ()
    if any(each.quantity == "time" for each in until):
        raise ProfileError("give a step's time with 'for'")
    step = Step(
        mode,
        value,
        _seconds(parts["time"]) if parts["time"] else _default_duration_s(mode, value),
        until,
        _seconds(parts["period"]) if parts["period"] else None,
        text,
        timed=bool(parts["time"]),
        soak_c=_soak_c(parts["amount"]) if verb == "Soak" else None,
    )
    step = _with_limit(step, parts["limit"]) if parts["limit"] else step
    return _with_logging(step, parts["log"]) if parts["log"] else step


def _soak_c(text: str) -> float:
    value, unit = _amount(text)
    if _QUANTITIES.get(unit) != "temperature":
        raise ProfileError(f"{quote(text)} is not a temperature; write it like 10 °C or 10 degC")
    return value


def _with_limit(step: Step, text: str) -> Step:
    value, unit = _amount(text)
    if step.mode != "voltage" or unit not in ("A", "C") or value <= 0.0:
        raise ProfileError("'up to' limits a hold's current; write 'Hold at 4.2 V up to 1 A'")
    limit_a, limit_c = (value, None) if unit == "A" else (None, value)
    return replace(step, limit_a=limit_a, limit_c=limit_c, limit_stated=True)


def _with_logging(step: Step, text: str) -> Step:
    found: dict[str, float] = {}
    for part in text.split(" or "):
        value, unit = _amount(part)
        value, unit = (_seconds(part), "s") if unit in _SECONDS else (value, unit)
        if unit not in ("s", "V", "A") or unit in found or value <= 0.0:
            raise ProfileError("write the logging like '(log every 60 s or 5 mV or 10 mA)'")
        found[unit] = value
    period_s = found.get("s", LONGEST_STEP_S)
    return replace(step, period_s=period_s, log_v=found.get("V"), log_a=found.get("A"))


def _default_duration_s(mode: Mode, value: float) -> float:
    """How long a step with no stated time may last, as in PyBaMM."""
    if mode == "c_rate":
        return min(_DEFAULT_DURATION_AT_1C_S / abs(value), LONGEST_STEP_S)
    return _DEFAULT_DURATION_S


def _setting(verb: str, text: str) -> tuple[Mode, float]:
    if verb in ("Rest", "Soak"):
        return "rest", 0.0
    value, unit = _amount(text)
    if unit not in _MODES:
        raise ProfileError(
            f"{quote(text)} is not a setting; write a number with A, C, W, Ohm or V, "
            "such as 200 mA, 0.5C or C/20"
        )
    mode = _MODES[unit]
    if verb == "Hold" and mode != "voltage":
        raise ProfileError("'Hold' takes a voltage; say 'Charge at' or 'Discharge at'")
    if verb != "Hold" and mode == "voltage":
        raise ProfileError(f"a voltage is held; write 'Hold at {text}'")
    if verb == "Charge" and mode == "resistance":
        raise ProfileError("a resistance can only discharge a cell")
    if value == 0.0 and mode not in ("voltage", "resistance"):
        return "rest", 0.0
    if value <= 0.0:
        raise ProfileError(f"{text} must be above zero; the verb gives the direction")
    return mode, -value if verb == "Discharge" and mode != "resistance" else value


def _amount(text: str) -> tuple[float, str]:
    """A number and its unit, with any "m" taken out. The unit is empty if the text is neither."""
    parts = _AMOUNT.fullmatch(text)
    if not parts:
        return 0.0, ""
    if parts["hours"]:
        hours = _number(parts["hours"])
        if hours <= 0.0:
            raise ProfileError(f"the number in {text} must be above zero")
        return 1.0 / hours, "C"
    value, unit = _number(parts["number"]), parts["unit"]
    unit, divisor = _PREFIXED.get(unit, (unit, 1.0))
    return value / divisor, unit


def _number(text: str, largest: float = LARGEST_VALUE) -> float:
    value = float(text)
    if value and not _SMALLEST_VALUE <= abs(value) <= largest:
        raise ProfileError(f"{text} is outside the range {_SMALLEST_VALUE:g} to {largest:g}")
    return value


def _seconds(text: str) -> float:
    if " at " in text:
        raise ProfileError("a temperature belongs to the test (temperature_c), or to a Soak step")
    parts = _AMOUNT.fullmatch(text)
    if not parts or parts["unit"] not in _SECONDS:
        raise ProfileError(
            f"{quote(text)} is not a time; write one number with seconds, minutes, hours or days"
        )
    duration_s = _number(parts["number"], LONGEST_STEP_S) * _SECONDS[parts["unit"]]
    if not 0.0 < duration_s <= LONGEST_STEP_S:
        raise ProfileError(f"a time must be above zero and at most a year, not {text}")
    return duration_s


def _condition(text: str) -> Condition:
    if soc := _SOC.fullmatch(text):
        return _soc_condition(soc)
    if text.startswith("dV/dt"):
        return _slope_condition(text)
    if _amount(text)[1] in _SECONDS:
        return Condition("time", _seconds(text))
    if " for " in f" {text}":
        raise ProfileError("put 'for' and the time before 'until'")
    operator = _OPERATORS.get(text[:1])
    value, unit = _amount(text[1:].lstrip() if operator else text)
    if unit not in _QUANTITIES:
        raise ProfileError(
            f"{quote(text)} is not an end condition; write it like 2.5 V, 50 mA, C/20, 1.2 Ah, "
            "4 Wh, 45 °C, SOC 20 % or estimated SOC 20 %"
        )
    quantity = _QUANTITIES[unit]
    if quantity == "current" and operator:
        # PyBaMM compares the signed current here, and its discharge is positive.
        return Condition(quantity, -value, ">" if operator == "<" else "<")
    if quantity != "temperature" and value <= 0.0:
        raise ProfileError(f"the end condition {text} must be above zero")
    if quantity in ("voltage", "temperature"):
        return Condition(quantity, value, operator)
    if operator == ("<" if quantity in ("charge", "energy") else ">"):
        raise ProfileError(f"{text} would be met at the wrong end; leave out the '{operator}'")
    return Condition(quantity, value)


def _slope_condition(text: str) -> Condition:
    parts = _SLOPE.fullmatch(text)
    volts, unit = _amount(parts["volts"].strip()) if parts else (0.0, "")
    if not parts or unit != "V" or volts <= 0.0 or parts["per"] not in _SECONDS:
        raise ProfileError(f"{quote(text)} is not a rate of change; write it like dV/dt < 2 mV/h")
    return Condition("slope", volts / _SECONDS[parts["per"]], "<")


def _soc_condition(parts: re.Match[str]) -> Condition:
    percent = _number(parts["number"])
    if not 0.0 <= percent <= 100.0:
        raise ProfileError(f"an SOC lies between 0 and 100 %, not at {percent:g} %")
    quantity: Quantity = "estimated_soc" if parts["estimated"] else "soc"
    return Condition(quantity, percent / 100.0, _OPERATORS.get(parts["operator"]))
