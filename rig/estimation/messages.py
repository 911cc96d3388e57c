"""What passes between the rig and the process of a user's estimator."""

from typing import Any, Literal, NamedTuple

Values = tuple[float, ...]
Sample = tuple[float, float, float, float]
"""dt_s, current_a, voltage_v and temperature_c: the arguments of an estimator's step."""
Purpose = Literal["check", "replay", "online"]
"""A check only imports the class. Only online must it keep pace and report its state."""


class Recipe(NamedTuple):
    """How to build an estimator, in any process. The model is its JSON text."""

    name: str
    settings: dict[str, Any]
    model: str = ""
    soc0: float = 0.0
    capacity_ah: float = 0.0


class Order(NamedTuple):
    """The first message to the child; lists of samples follow."""

    recipe: Recipe
    purpose: Purpose
    state: str | None
    lag_limit_s: float
    frozen_limit_s: float


class Answer(NamedTuple):
    """One for each sample, so that nothing before a hang or a crash is lost."""

    estimate: Values | None = None
    parameters: Values | None = None
    state: str | None = None
    """As JSON, and only after the last sample of a list."""
    failure: str | None = None
