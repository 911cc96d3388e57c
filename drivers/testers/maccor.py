"""A Maccor channel in direct mode.

A value outside the channel's range switches that limit off, so none is ever sent. A rest is a
charge of 0 A, since the JSON form of the rest mode has been seen not to work.
"""

import math

from drivers.cyclers import maccor
from drivers.cyclers.base import ScheduleRunningError, State, Status, check_reading, new_test_name
from drivers.cyclers.maccor import MaccorCycler, MacNet
from drivers.cyclers.maccor import Options as Options
from drivers.links.link import Link
from drivers.links.wire import Wire
from drivers.protocols import REST, Envelope, Identity, Ratings, Setpoint
from drivers.testers.base import Check
from drivers.testers.causes import RESTARTED, TesterError
from drivers.testers.one_limit import OneLimitTester

IF_PC_DIES = (
    "No message reads the Maccor's watchdog. Unless MacNetDirectModeWD is set in its System.ini, "
    "the step goes on to its voltage bound, and the cell is then held there."
)
DIRECT_TEST = "cellrig-direct-"
"""How the name of a test in direct mode begins. Any other test is the lab's own."""
SAFETY_NAMES = ("VSafeMax", "VSafeMin", "ISafeChg", "ISafeDis", "PBatSafeChg", "PBatSafeDis")

_SPACING_S = 0.105
_FASTEST_HZ = 8
"""A tick that leaves room for jitter around that spacing."""
_FEED_S = 0.9
_REFUSALS, _REFUSALS_AT_START, _LOOKS = 3, 30, 10
_STEPS, _NOISE = 50_000, 0.005
_READING_ERROR_V = 0.035
_NO_POWER_LIMIT = 65536


class Maccor(OneLimitTester):
    """One channel, which leaves a procedure of the lab's alone unless it is forced off."""

    def __init__(self, options: Options, wire: Wire) -> None:
        self._link, self._clock, self._options = MacNet(options, wire), wire.clock, options
        self.cycler = MaccorCycler(options, wire)
        """The same channel, for following."""
        most_a = options.max_current_a
        super().__init__(self._rated(options.max_voltage_v, most_a, most_a), self._link)
        self._where = f"{options.address}, channel {options.channel_number}"
        self._started = self._forced = False
        self._commanded_at = -math.inf
        self._system_type, self._range = 0, 4
        self._current_a = self._noise_a = 0.0
        self._labs_safety: dict[str, float] = {}

    def most_rate_hz(self, channels: int, request_s: float = 0.0) -> int:
        """With this many at work. A tick is two requests, and the checks two more a second."""
        budget = self._options.polls_per_s(request_s)
        return max(min(_FASTEST_HZ, int((budget / channels - 2) / 2)), 0)

    def read(self) -> tuple[float, float]:
        return super().read()[0], self._current_a

    def take_and_switch_off(self) -> None:
        self._forced = True
        try:
            super().take_and_switch_off()
        finally:
            self._forced = False

    def _side_now(self, voltage_v: float, current_a: float, holding: bool) -> int:
        """At either end of the range, a voltmeter's error must not pick the side with no flow."""
        level_v, envelope = self._demand.voltage_v, self._armed()
        if abs(voltage_v - level_v) < _READING_ERROR_V:
            if level_v > envelope.max_voltage_v - _READING_ERROR_V and self._demand.charge_a:
                return 1
            if level_v < envelope.min_voltage_v + _READING_ERROR_V and self._demand.discharge_a:
                return -1
        return super()._side_now(voltage_v, current_a, holding)

    def _rated(self, most_v: float, charge_a: float, discharge_a: float) -> Ratings:
        most_a = max(charge_a, discharge_a)
        step_a = self._options.current_step_a or most_a / _STEPS
        return Ratings(most_v, charge_a, discharge_a, most_v * most_a, 1e-4, step_a, watchdog=False)

    def _identify(self) -> Identity:
        found, self._system_type, channels = self._link.identify()
        if self._options.channel_number > channels:
            raise self._error(f"the cycler has {channels} channels; check channel_number")
        return found

    def _prepare(self) -> None:
        self._check_free()
        super()._prepare()
        link, found = self._link, self._link.call(maccor.RATINGS)
        most_v, self._least_v = link.numbers(found, "Vmax", "Vmin")
        self._ranges_a = [
            [abs(each) for each in link.numbers(found, f"IR{n}Chg", f"IR{n}Dis")]
            for n in (1, 2, 3, 4)
        ]
        charge_a, discharge_a = map(max, zip(*self._ranges_a, strict=True))
        self.ratings = self._rated(most_v, charge_a, discharge_a)
        self._found_safety = {name: found[name] for name in SAFETY_NAMES if name in found}

    def _check_free(self) -> Status:
        status = self._link.status()
        if status.state in (State.RUNNING, State.PAUSED) and not self._is_ours():
            raise ScheduleRunningError(
                f"a test of the cycler's own is {status.words} on the channel, and is left alone; "
                f"end it there, or join it with follow = true ({self._where})"
            )
        return status

    def _is_ours(self) -> bool:
        return self._link.test_name().startswith(DIRECT_TEST)

    def _send_off(self, link: Link) -> bool:
        return (self._may_be_on or self._forced) and self._link.suspend_blind()

    def _switch_off(self) -> None:
        for look in range(_LOOKS):
            status = self._link.status()
            if not status.reachable:
                raise self._error(f"off cannot be confirmed: the channel shows {status.words}")
            if status.state != State.RUNNING:
                return
            if not (self._forced or self._is_ours()):
                return
            self._clock.sleep(_SPACING_S * bool(look))
            refusal = self._link.refusal(maccor.SUSPEND)
        raise TesterError("the tester did not switch off as told", f"{self._where}: {refusal}")

    def _hand_back(self) -> None:
        """The lab gets its channel back as it was."""
        if self._link.status().state != State.STOPPED and self._is_ours():
            self._link.refusal(maccor.RESET)
        if len(self._labs_safety) == len(SAFETY_NAMES):
            self._link.call(maccor.SAFETY, **self._labs_safety)
        self._labs_safety = {}

    def _forget_setpoint(self) -> None:
        self._started = False
        super()._forget_setpoint()

    def _arm(self, envelope: Envelope) -> None:
        if self._system_type:
            raise self._error(f"direct mode needs system type 0, not {self._system_type}")
        if envelope.trip_min_voltage_v < self._least_v:
            lowest = f"{envelope.trip_min_voltage_v:g} V is below its {self._least_v:g} V"
            raise self._error(lowest)
        fitting = [
            (charge_a, number)
            for number, (charge_a, discharge_a) in enumerate(self._ranges_a, 1)
            if charge_a >= envelope.trip_charge_a and discharge_a >= envelope.trip_discharge_a
        ]
        if not fitting:
            raise self._error("none of its current ranges covers both directions of this run")
        self._range = min(fitting)[1]
        self._noise_a = _NOISE * min(envelope.trip_charge_a, envelope.trip_discharge_a)
        self._make_ready(envelope)

    def _make_ready(self, envelope: Envelope) -> None:
        link, most_v = self._link, envelope.trip_max_voltage_v
        if self._check_free().state != State.STOPPED:
            link.command("reset the channel", maccor.RESET)
        least_a = 10 * self.ratings.current_step_a  # what a safety limit of 0 means is not known
        amps = [max(each, least_a) for each in (envelope.trip_charge_a, envelope.trip_discharge_a)]
        values = [most_v, envelope.trip_min_voltage_v, *amps, *(most_v * each for each in amps)]
        self._labs_safety = self._found_safety
        echo = link.call(maccor.SAFETY, **dict(zip(SAFETY_NAMES, values, strict=True)))
        for name, value in zip(SAFETY_NAMES, values, strict=True):
            if not math.isclose(link.numbers(echo, name)[0], value, rel_tol=1e-3):
                raise self._error(f"the tester set {name} to {echo[name]:g}, not {value:g}")

    def _send(self, before: Setpoint | None, after: Setpoint) -> None:
        tries = _REFUSALS
        if not self._started:
            self._switch_off()  # an earlier start may have acted, though its reply was lost
            self._make_ready(self._armed())
            logging = {"DataTime": 1.0, "DataV": 0, "DataI": 0}
            test = {"TestName": new_test_name(DIRECT_TEST), **self._output(REST), **logging}
            self._link.command("start direct mode", maccor.START_DIRECT, **test)
            self._started, self._commanded_at, tries = True, self._clock.now(), _REFUSALS_AT_START
        self._command(after, tries)

    def _command(self, setpoint: Setpoint, tries: int) -> None:
        """A refusal from a channel that is active means too soon, or not ready yet."""
        for _ in range(tries):
            if (wait_s := self._commanded_at + _SPACING_S - self._clock.now()) > 0:
                self._clock.sleep(wait_s)
            self._commanded_at = self._clock.now()
            if not (refusal := self._link.refusal(maccor.SET_OUTPUT, **self._output(setpoint))):
                return
            self._check_active(self._link.status())
        raise TesterError("the tester refused a set point", f"{self._where}: {refusal}")

    def _output(self, setpoint: Setpoint) -> dict[str, object]:
        _, voltage_v, charge_a, discharge_a = setpoint
        if setpoint is REST:
            voltage_v = self._armed().max_voltage_v
        most_a = self._ranges_a[self._range - 1][bool(discharge_a)]
        # Rounding must not carry a value past the range, which would switch its limit off.
        return {
            "Current": min(round(charge_a or discharge_a, 9), most_a),
            "Voltage": min(max(round(voltage_v, 6), self._least_v), self.ratings.max_voltage_v),
            "Power": _NO_POWER_LIMIT,
            "Resistance": 0,
            "CurrentRange": self._range,
            "ChMode": "D" if discharge_a else "C",
        }

    def _armed_checks(self, envelope: Envelope) -> list[Check]:
        return []

    def _output_checks(self, setpoint: Setpoint | None) -> list[Check]:
        return [self._check_output]

    def _check_output(self) -> None:
        """Set points cannot be read back. Saying one again also feeds the watchdog."""
        status = self._link.status()
        if self._confirmed is None:
            if status.state == State.RUNNING:
                raise self._error("someone switched the output on")
            return
        self._check_active(status)
        if self._clock.now() - self._commanded_at >= _FEED_S:
            self._command(self._confirmed, _REFUSALS)

    def _check_active(self, status: Status) -> None:
        if status.state == State.RUNNING:
            return
        happened = "someone, or the tester's watchdog, switched the output off"
        if status.words == "power failure":
            happened = RESTARTED
        elif status.state == State.FAULT:
            happened = f"the tester has tripped on {status.words}"
        raise TesterError(happened, f"{self._where}: it shows {status.words}")

    def _cause(self, envelope: Envelope) -> str | None:
        return None

    def _measure(self) -> tuple[float, float]:
        status = self._link.status()
        if self._started:
            self._check_active(status)
        voltage_v, current_a, direction = status.sample[:3]
        check_reading(self._where, voltage_v, current_a)
        if not direction:  # the state does not say, so it flows as it was told to
            direction = -1 if self._wanted and self._wanted.discharge_a else 1
        self._current_a = direction * abs(current_a)
        # As a magnitude, the ammeter's offset would pass for a flow, and keep a hold on its side.
        return voltage_v, self._current_a if abs(current_a) > self._noise_a else 0.0


build = Maccor
