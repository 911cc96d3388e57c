"""The schedules on an emulated cycler's PC: built-in profiles or steps, scaled to the cell."""

import math
import re
from pathlib import PureWindowsPath
from typing import Any

from drivers.sim.cycler import StepDemand
from drivers.sim.imperfections import ChannelImperfections
from profiles import (
    PROFILE_NAMES,
    Position,
    Profile,
    ProfileError,
    Sequencer,
    parse_steps,
    standard_profile,
)
from profiles.characterisation import charge_steps
from profiles.steps import Node
from rig.config.cell import Cell

_CHARGE = "charge"
_OFF = (0.0, 0.0, 0.0)


class ScheduleLibrary:
    """A name that the bench file does not list may be made of built-in ones: `charge+udds.sdx`."""

    def __init__(self, cell: Cell, flaws: ChannelImperfections) -> None:
        self._cell = cell
        self._listed: dict[str, tuple[Node, ...]] = {}
        for name, given in flaws.schedules.items():
            try:
                steps = (
                    self._named(given)
                    if isinstance(given, str)
                    else parse_steps(given, cell.spec())
                )
            except ProfileError as error:
                raise ValueError(f"the simulated schedule {name!r}: {error}") from None
            if not steps:
                raise ValueError(f"the simulated schedule {name!r}: no profile is called {given!r}")
            self._listed[_stem(name)] = steps

    def __call__(self, name: str, position: Any) -> "RunningSchedule | None":
        steps = self._listed.get(_stem(name)) or self._named(_stem(name))
        return RunningSchedule(Profile(name, steps), self._cell, position) if steps else None

    def _named(self, name: str) -> tuple[Node, ...]:
        parts, spec = re.split("[+_]", name), self._cell.spec()
        if not set(parts) <= {_CHARGE, *PROFILE_NAMES}:
            return ()
        found = (
            charge_steps(spec) if n == _CHARGE else standard_profile(n, spec).steps for n in parts
        )
        return tuple(step for steps in found for step in steps)


class RunningSchedule:
    """It keeps to the cell's voltages, as a lab's would, and to nothing else."""

    def __init__(self, profile: Profile, cell: Cell, position: Any) -> None:
        self._sequencer = Sequencer(profile, cell.spec(), position and Position.from_dict(position))
        self._low_v, self._high_v = cell.limits.min_voltage_v, cell.limits.max_voltage_v

    def advance(
        self, time_s: float, voltage_v: float, current_a: float, net_ah: float, net_wh: float
    ) -> StepDemand | None:
        unknown = (math.nan,) * 3
        demand = self._sequencer.advance(time_s, voltage_v, current_a, net_ah, net_wh, *unknown)
        if demand is None:
            return None
        step, asked_a = self._sequencer.position.count, demand.current_a
        if demand.mode == "voltage":
            return StepDemand(step, (demand.voltage_v, asked_a, asked_a), holding=True)
        if asked_a > 0:
            return StepDemand(step, (self._high_v, asked_a, 0.0))
        return StepDemand(step, (self._low_v, 0.0, -asked_a) if asked_a else _OFF)

    def resume(self) -> None:
        self._sequencer.resume()

    def position(self) -> Any:
        return self._sequencer.position.to_dict()


def _stem(name: str) -> str:
    return PureWindowsPath(name).stem.lower()
