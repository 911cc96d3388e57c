"""The trips on losing touch: with the tester, after riding out a glitch, or with the guardian."""

from collections.abc import Callable

from drivers.protocols import BadReadingError, DriverError, InstrumentError, LinkError
from rig.status import Cause, EventKind, Trip

RIDE_OUT_S = 3.0


class LinkGuard:
    """Times how long a channel has gone without a good tick."""

    def __init__(
        self, warn: Callable[[EventKind, str, float], None], ride_out_s: float = RIDE_OUT_S
    ) -> None:
        self._warn, self._ride_out_s = warn, ride_out_s
        self.glitch: tuple[float, DriverError] | None = None
        """When the present glitch began, and with what error."""

    def check_error(self, now: float, error: DriverError) -> None:
        """Raise `Trip` unless the error may pass, and has not lasted too long."""
        if not isinstance(error, LinkError | BadReadingError):
            cause = Cause.INSTRUMENT if isinstance(error, InstrumentError) else Cause.LINK_LOST
            raise Trip(cause, str(error)) from error
        self.glitch = self.glitch or (now, error)
        if (lasted_s := now - self.glitch[0]) >= self._ride_out_s:
            cause = Cause.LINK_LOST if isinstance(error, LinkError) else Cause.BAD_READING
            what = "has not answered" if cause == Cause.LINK_LOST else "has given no good reading"
            message = f"the tester or its voltage sensor {what} for {lasted_s:.1f} s ({error})"
            raise Trip(cause, message, lasted_s) from error

    def doubt(self, now: float, reason: str) -> None:
        """Count a reading that is not believed as a glitch."""
        self.glitch = self.glitch or (now, BadReadingError(reason))

    def end_glitch(self, now: float) -> None:
        """Only after a whole good tick: a link that reads but cannot write must trip too."""
        if self.glitch:
            since, error = self.glitch
            self._warn(EventKind.GLITCH, f"rode out {now - since:.1f} s: {error}", now - since)
            self.glitch = None


def output_unconfirmed() -> Trip:
    return Trip(Cause.LINK_LOST, "the tester has not confirmed that its output is off")


def guardian_lost(reason: str) -> Trip:
    message = f"the guardian has gone, so a crash would leave the output on ({reason})"
    return Trip(Cause.GUARDIAN_LOST, message)
