"""Opening, reopening and closing, which are the same for every instrument."""

from abc import ABC, abstractmethod
from contextlib import suppress

from drivers.links.link import Link
from drivers.protocols import Identity, InstrumentError, LinkError

SIMULATED = "SIM"
"""How an emulator's serial number begins."""
SIMULATED_NUMBER = int.from_bytes(b"SIM\0")
"""The same mark, where the serial number is a 32-bit integer."""


def identity(maker: str, model: str, serial: str, firmware: str = "") -> Identity:
    if serial == str(SIMULATED_NUMBER):
        serial = SIMULATED
    return Identity(maker, model, serial, firmware, simulated=serial.startswith(SIMULATED))


class Device(ABC):
    def __init__(self, *links: Link) -> None:
        self._links = links
        self._identity: Identity | None = None
        self._where = " + ".join(link.address.text for link in links)

    def open(self) -> Identity:
        try:
            self._claim()
            self._identity = self._connect()
            self._prepare()
        except BaseException:
            self._release()
            raise
        return self._identity

    def reconnect(self) -> None:
        if len({link.up for link in self._links}) > 1:
            with suppress(LinkError):  # Finds out whether the link that looks up is dead too.
                self._connect()
        found = self._connect()
        if found != self._identity:
            for link in self._links:
                link.drop()
            raise self._error(f"this is now {found}, not {self._identity}")

    def close(self) -> None:
        self._release()

    @abstractmethod
    def _identify(self) -> Identity:
        """Ask who is there, and raise if it is not this driver's instrument. Changes nothing."""

    def _prepare(self) -> None:  # noqa: B027
        """What follows identification when the instrument is opened."""

    def _claim(self) -> None:
        for link in self._links:
            link.claim()

    def _connect(self) -> Identity:
        for link in self._links:
            link.connect()
        return self._identify()

    def _release(self) -> None:
        for link in self._links:
            link.release()

    def _error(self, problem: str) -> InstrumentError:
        return InstrumentError(f"{problem} ({self._where})")
