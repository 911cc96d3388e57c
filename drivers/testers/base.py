"""What every tester does alike: checking and rounding set points, and switching off."""

import math
import threading
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import ClassVar

from drivers.device import Device
from drivers.links.link import Link
from drivers.links.scpi import SettingError
from drivers.protocols import (
    REST,
    BusyError,
    DriverError,
    Envelope,
    InstrumentError,
    LinkError,
    Ratings,
    Setpoint,
    Tester,
)
from drivers.testers.causes import OUTPUT, TesterError, tripped_on

Check = Callable[[], None]
"""About one round trip. Raises `InstrumentError` for what it finds."""

_ON_THE_GRID = 1e-6
"""Of a step: 4.2 / 0.01 is not quite 420."""


def force_off(tester: Tester) -> None:
    """Switch any tester off, open or not, and leave it closed. Raises unless off is confirmed."""
    try:
        if isinstance(tester, BaseTester):
            tester.take_and_switch_off()
            return
        try:
            tester.open()
        except DriverError as error:
            if not isinstance(error, BusyError):
                with suppress(Exception):  # It may obey though it cannot be identified.
                    tester.off()
            raise
        tester.off()
    finally:
        tester.close()


class BaseTester(Device):
    """A built-in tester. Its driver supplies the commands, and this class their order."""

    setting_names: ClassVar[Mapping[str, str]] = {}
    """What a lab calls the setting behind each header."""

    def __init__(self, ratings: Ratings, *links: Link) -> None:
        super().__init__(*links)
        self.ratings = ratings
        self._envelope: Envelope | None = None
        self._wanted: Setpoint | None = None
        """What the output should be doing; None while it should be off."""
        self._confirmed: Setpoint | None = None
        """The same once read back; None while the instrument's state is in doubt."""
        self._may_be_on = False
        self._next_check = 0
        self._guard_checks: list[Check] = []
        self._round: tuple[Setpoint | None, list[Check]] | None = None
        """The checks of `verify_part`, and the set point that they are for."""

    def arm(self, envelope: Envelope) -> None:
        ratings = self.ratings
        if envelope.trip_max_voltage_v > ratings.max_voltage_v:
            raise self._error(
                f"{envelope.trip_max_voltage_v:g} V is above its {ratings.max_voltage_v:g} V"
            )
        self.off()
        self._envelope, self._guard_checks = None, []
        envelope = replace(
            envelope,
            trip_charge_a=min(envelope.trip_charge_a, ratings.max_charge_a),
            trip_discharge_a=min(envelope.trip_discharge_a, ratings.max_discharge_a),
        )
        try:
            self._arm(envelope)
        except InstrumentError as error:
            raise self._explained(error, setting=True) from error
        if errors := self._errors():
            raise self._error(f"the tester refused its set-up: {'; '.join(errors)}")
        self._envelope, self._guard_checks = envelope, self._armed_checks(envelope)

    def apply(self, setpoint: Setpoint) -> None:
        self._move_to(self._rounded(setpoint))

    def apply_unaided(self, setpoint: Setpoint) -> None:
        """Leave the voltage bound to the instrument alone, so that it can be tried."""
        self.apply(setpoint)

    def verify(self) -> None:
        """Also finishes a change of set point that a link failure cut short."""
        self._next_check = 0
        self._run(self._guard_checks)
        if self._wanted is not None and self._confirmed is None:
            self._errors()
            self._move_to(self._wanted)
        self._run([*self._output_checks(self._wanted), *self._error_checks()])

    def verify_part(self) -> bool:
        """The next of `verify`'s checks, in about one round trip. True once a round is done."""
        if self._wanted is not None and self._confirmed is None:
            self.verify()
            return True
        if self._round is None or self._round[0] is not self._wanted:
            # Those that vary with the set point come last, so that a change skips no other.
            fixed = [*self._guard_checks, *self._error_checks()]
            self._round = self._wanted, fixed + self._output_checks(self._wanted)
        checks = self._round[1]
        at = min(self._next_check, len(checks) - 1)
        self._next_check = (at + 1) % len(checks)
        self._run([checks[at]])
        return not self._next_check

    def off(self) -> None:
        self._forget_setpoint()
        if not self._cut():
            with suppress(LinkError):
                self._confirm_off()
                return
            self._cut()
        self.reconnect()
        self._confirm_off()

    def take_and_switch_off(self) -> None:
        """What `force_off` does before it closes."""
        self._forget_setpoint()
        known, self._identity = self._identity, None  # After a failure, `close` need not try again.
        redialled = self._cut(claim=True)
        try:
            found = self._connect()
        except LinkError:
            if redialled:
                raise
            self._cut()  # The old connection was dead, and the first commands were lost with it.
            found = self._connect()
        if known not in (None, found):
            raise self._error(f"this is now {found}, not {known}")
        self._confirm_off()
        self._identity = found

    def close(self) -> None:
        if self._identity:
            with suppress(DriverError):
                if self._may_be_on:
                    self._cut()
                if all(link.up for link in self._links):
                    self._confirm_off()
                    self._hand_back()
        self._envelope = self._identity = None
        self._guard_checks = []
        self._forget_setpoint()
        super().close()

    def left_settings(self) -> list[str]:
        """Between `open` and `arm`: what the last user left that would spoil a test."""
        return []

    @abstractmethod
    def _arm(self, envelope: Envelope) -> None: ...

    @abstractmethod
    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        """Go from one to the other with no stray current between. `before` may be unknown."""

    @abstractmethod
    def _send_off(self, link: Link) -> bool:
        """Cut the current from any state, with `Link.send_blind`, and give its result."""

    @abstractmethod
    def _switch_off(self) -> None:
        """From any state: switch off, read that back, and stop the watchdog."""

    @abstractmethod
    def _armed_checks(self, envelope: Envelope) -> list[Check]:
        """These raise for an alarm, an expired watchdog, or a restart."""

    @abstractmethod
    def _output_checks(self, setpoint: Setpoint | None) -> list[Check]:
        """These raise unless the output is doing this, or is off for None."""

    @abstractmethod
    def _cause(self, envelope: Envelope) -> str | None:
        """Something is amiss: ask if a restart, the watchdog or a protection is behind it."""

    def _error_queues(self) -> Sequence[Callable[[], list[str]]]:
        """Each empties one."""
        return ()

    def _hand_back(self) -> None:
        """With the output off: leave remote control."""

    def _claim(self) -> None:
        for link in self._links:
            link.claim(tester=True)

    def _prepare(self) -> None:
        self._may_be_on = True
        self._confirm_off()

    def _forget_setpoint(self) -> None:
        self._wanted = self._confirmed = self._round = None
        self._next_check = 0

    def _confirm_off(self) -> None:
        try:
            self._switch_off()
        except SettingError as error:
            raise TesterError("the tester did not switch off as told", str(error)) from error
        self._may_be_on = False

    def _cut(self, claim: bool = False) -> bool:
        """Send off on every link, awaiting no reply. Says whether any took a new connection."""
        redialled: list[bool] = []
        failures: list[DriverError] = []

        def cut(link: Link) -> None:
            try:
                if claim:
                    link.claim(tester=True)
                redialled.append(self._send_off(link))
            except DriverError as error:
                failures.append(error)

        jobs = [partial(cut, link) for link in self._links]
        _side_by_side(jobs, threads=not self._links[0].in_process)
        if failures:
            raise max(failures, key=lambda error: isinstance(error, BusyError))
        return any(redialled)

    def _errors(self) -> list[str]:
        return [error for queue in self._error_queues() for error in queue()]

    def _error_checks(self) -> list[Check]:
        return [partial(self._check_queue, queue) for queue in self._error_queues()]

    def _check_queue(self, queue: Callable[[], list[str]]) -> None:
        if errors := queue():
            raise self._error(f"the tester reports {'; '.join(errors)}")

    def _run(self, checks: list[Check]) -> None:
        try:
            for check in checks:
                check()
        except InstrumentError as error:
            raise self._explained(error, setting=False) from error

    def _explained(self, error: InstrumentError, setting: bool) -> TesterError:
        """`setting` says that it came of a command of ours, and not of a check."""
        happened, detail = "the tester refused a command", str(error)
        if isinstance(error, TesterError):
            happened, detail = error.happened, error.detail
        elif isinstance(error, SettingError):
            name = self.setting_names.get(error.header, "tester's settings")
            if setting:
                happened = f"the tester refused a change of the {name}"
            elif name == OUTPUT:
                happened = f"someone switched the output {'off' if error.wanted else 'on'}"
            else:
                happened = f"someone changed the {name}"
        with suppress(DriverError):
            happened = (self._envelope and self._cause(self._envelope)) or happened
        return TesterError(happened, detail)

    def _found_off(self) -> TesterError:
        """For a `read` that finds the output off."""
        detail = f"{self._where}: the output is off, so the cell cannot be read"
        if self._wanted is None:
            return TesterError("the tester was not switched on", detail)
        return self._explained(TesterError("someone switched the output off", detail), False)

    def _error(self, problem: str) -> TesterError:
        return TesterError(problem, self._where)

    def _armed(self) -> Envelope:
        if self._envelope is None:
            raise self._error("the tester is not armed")
        return self._envelope

    def _move_to(self, target: Setpoint) -> None:
        before = self._confirmed
        if target != before:
            self._wanted, self._confirmed, self._may_be_on = target, None, True
            try:
                self._send(before, target)
            except InstrumentError as error:
                raise self._explained(error, setting=True) from error
            self._confirmed = target

    def _rounded(self, setpoint: Setpoint) -> Setpoint:
        """On the instrument's steps. A voltage bound only ever moves towards the cell."""
        envelope = self._envelope or self._armed()
        mode, voltage_v, charge_a, discharge_a = setpoint
        if mode == "rest":
            return REST
        step_v, step_a = self.ratings.voltage_step_v, self.ratings.current_step_a
        if not (
            envelope.trip_min_voltage_v <= voltage_v <= envelope.trip_max_voltage_v
            and 0 <= charge_a < envelope.trip_charge_a + step_a / 2
            and 0 <= discharge_a < envelope.trip_discharge_a + step_a / 2
        ) or (mode == "current" and charge_a and discharge_a):
            raise self._error(f"{setpoint} is outside what it is armed for, {envelope}")
        if not charge_a or voltage_v < envelope.min_voltage_v + step_v:
            voltage_v = round_up(voltage_v, step_v)
        else:
            voltage_v = round_down(voltage_v, step_v)
        charge_a = charge_a and round(charge_a / step_a) * step_a
        discharge_a = discharge_a and round(discharge_a / step_a) * step_a
        if charge_a or discharge_a:
            return Setpoint(mode, voltage_v, charge_a, discharge_a)
        return REST

    def _check_alarms(self, status: int, names: Mapping[int, str]) -> None:
        if happened := tripped_on(status, names):
            raise TesterError(happened, f"{self._where}: its status is {status:#x}")


def _side_by_side(jobs: Sequence[Callable[[], None]], threads: bool) -> None:
    """No job waits for another, as it would behind the attempt to reach a dead instrument."""
    here, started = [jobs[0]], []
    for job in jobs[1:]:
        if threads:
            with suppress(RuntimeError):  # No thread can start while Python is exiting.
                thread = threading.Thread(target=job, name="switching off")
                thread.start()
                started.append(thread)
                continue
        here.append(job)
    try:
        for job in here:
            job()
    finally:
        for thread in started:
            thread.join()


def round_down(value: float, step: float) -> float:
    return math.floor(value / step + _ON_THE_GRID) * step


def round_up(value: float, step: float) -> float:
    return math.ceil(value / step - _ON_THE_GRID) * step
