"""What went wrong with a tester, in a lab's words."""

from collections.abc import Mapping

from drivers.protocols import InstrumentError

RESTARTED = "the tester restarted"
WATCHDOG_EXPIRED = "the tester's watchdog switched the output off"
OUTPUT = "output"


class TesterError(InstrumentError):
    """What happened in a lab's words, and then what showed it on the wire."""

    def __init__(self, happened: str, detail: str) -> None:
        super().__init__(f"{happened} ({detail})")
        self.happened, self.detail = happened, detail


def tripped_on(status: int, names: Mapping[int, str]) -> str | None:
    """`names` are by bit number."""
    alarms = dict.fromkeys(name for bit, name in names.items() if status >> bit & 1)
    return f"the tester has tripped on {', '.join(alarms)}" if alarms else None
