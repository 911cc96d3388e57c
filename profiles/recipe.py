"""What the built-in profiles share: checked parameters that turn into steps for a cell."""

from abc import abstractmethod
from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from profiles.errors import ProfileError, quote, suggest
from profiles.grammar import LARGEST_VALUE, LONGEST_STEP_S, MOST_RUN
from profiles.steps import CellSpec, Condition, Node, Repeat

Positive = Annotated[float, Field(ge=1e-6, le=LARGEST_VALUE)]
CRate = Annotated[float, Field(ge=0.001, le=1000)]
Seconds = Annotated[float, Field(ge=0.001, le=LONGEST_STEP_S)]
RestSeconds = Annotated[float, Field(ge=0, le=LONGEST_STEP_S)]
Count = Annotated[int, Field(ge=1, le=MOST_RUN)]


class Parameters(BaseModel):
    """A profile's `parameters` table. An unknown key or a wrong type is refused."""

    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, defer_build=True)

    @classmethod
    def checked(cls, given: dict[str, Any]) -> Self:
        for key in given:
            if key not in cls.model_fields:
                hint = suggest(key, cls.model_fields)
                raise ProfileError(f"unknown parameter {quote(key)}; {hint}")
        try:
            return cls(**given)
        except ValidationError as error:
            first = error.errors()[0]
            problem = first["msg"].removeprefix("Input ")
            raise ProfileError(
                f"{first['loc'][0]} {problem}, not {quote(first['input'])}"
            ) from None


class Recipe(Parameters):
    """A built-in profile. A new one is a subclass, and a line in `profiles.standard`."""

    @abstractmethod
    def source(self) -> str: ...

    @abstractmethod
    def steps(self, cell: CellSpec) -> tuple[Node, ...]:
        """The steps, from a full and rested cell."""


def until_empty(steps: tuple[Node, ...], times: int | None, cell: CellSpec) -> Repeat:
    """Repeat to the lower cut-off, or `times` times if that comes first."""
    return Repeat(steps, times, (Condition("voltage", cell.min_voltage_v, "<"),))
