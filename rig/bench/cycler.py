"""A cycler's channel that the rig follows: its samples, with the sign that the rig uses."""

import time
from collections.abc import Callable
from contextlib import closing, suppress
from dataclasses import dataclass

from drivers.cyclers.base import Cycler, Sample, ScheduleRunningError, Status
from drivers.links import Wire
from drivers.protocols import DriverError, Tester
from rig.bench.tester import Output
from rig.config.bench import ChannelTable

_VOTES = 3
_VISIBLE_V = 0.002
_RETRY_S = 0.1


def cycler_of(table: ChannelTable, wire: Wire | None = None) -> Cycler | None:
    """The channel's driver for following, if it has one. It is not yet connected."""
    built = table.build(wire or Wire())
    found = getattr(built, "cycler", built)
    return found if isinstance(found, Cycler) else None


def only_follows(table: ChannelTable) -> bool:
    return isinstance(table.build(Wire()), Cycler)


def end_direct_mode(tester: Tester | Cycler) -> None:
    """Switch off what a rig has left on a cycler's channel, and nothing of the cycler's own."""
    if not isinstance(tester, Cycler):
        with suppress(ScheduleRunningError), closing(tester):
            tester.open()


def stop_test(cycler: Cycler, test: str | None, for_s: float) -> None:
    """Stop a channel that is not open, unless it has gone on to another test than this."""
    deadline = time.monotonic() + for_s
    while True:
        try:
            cycler.open()
            if test in (None, cycler.test_name()):
                cycler.off()
            return
        except DriverError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(_RETRY_S)
        finally:
            cycler.close()


class FollowedOutput(Output):
    """It takes no set points. `live` says that the schedule which is followed may be running."""

    def __init__(self, cycler: Cycler, table: ChannelTable, now: Callable[[], float]) -> None:
        super().__init__(cycler, None, table, now)  # type: ignore[arg-type]
        self.cycler, self.zero_a = cycler, table.zero_offset_a or 0.0
        self.stopping = False
        """Until this is set, switching off leaves the schedule running."""
        self.only_test: str | None = None
        """If set, any other test is left running even then."""

    def status(self) -> Status:
        self._mend()
        return self.cycler.status()

    def test_name(self) -> str:
        self._mend()
        return self.cycler.test_name()

    def record_count(self) -> int:
        self._mend()
        return self.cycler.record_count()

    def switch_off(self) -> None:
        if self.stopping:
            if self.only_test is None or self.only_test == self.test_name():
                self.cycler.off()
            self.live = False

    def force_off(self) -> None:
        if self.stopping:
            stop_test(self.cycler, self.only_test, 0.0)
            self.live = False

    def _mend(self) -> None:
        if not self.cycler.linked:
            self.cycler.reconnect()


@dataclass(slots=True)
class Sign:
    """Works out which way a current flows, where a maker does not say how it is signed.

    The channel's state gives the direction. Once negative readings have shown that the cycler
    signs them, and which way, that is used, since one step may flow both ways.
    """

    polarity: int = 0
    """1 if the cycler's positive is charge, -1 if it is discharge; 0 while that is not known."""
    votes: int = 0
    flow: int = 0
    """The latest direction."""

    def current_a(self, sample: Sample, before: Sample | None, slack_a: float) -> float | None:
        """None if there is no telling."""
        raw_a, direction = sample.current_a, sample.direction
        if self.polarity:
            return self.polarity * raw_a
        if abs(raw_a) <= slack_a:
            return (direction or self.flow * (direction is None)) * abs(raw_a)
        direction = self.flow = direction or self._inferred(sample, before, slack_a)
        if not direction:
            return None
        self.votes = self.votes - direction if raw_a < 0 else 0
        if abs(self.votes) >= _VOTES:
            self.polarity = -direction
        return direction * abs(raw_a)

    def _inferred(self, sample: Sample, before: Sample | None, slack_a: float) -> int:
        """From the counters; or from the voltage, which a charge raises."""
        if before is None:
            return 0
        if sample.totals_ah and before.totals_ah:
            charged, discharged = (
                b > a for a, b in zip(before.totals_ah, sample.totals_ah, strict=True)
            )
            if charged != discharged:
                return 1 if charged else -1
        rise_v, now_a = sample.voltage_v - before.voltage_v, abs(sample.current_a)
        before_a = self.flow * abs(before.current_a)
        fits = [
            way
            for way in (1, -1)
            if abs(step_a := way * now_a - before_a) > slack_a
            and step_a * rise_v > 0
            and abs(rise_v) > _VISIBLE_V
        ]
        return fits[0] if len(fits) == 1 else self.flow
