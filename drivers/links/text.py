"""Lines of ASCII over any VISA resource."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

from drivers.links.address import Address, parse_address
from drivers.links.link import Link
from drivers.links.wire import Port, Wire

DECIMAL = r"[+-]?\d+\.\d+(?:[eE][+-]?\d+)?"
"""A measured value. The point is required: `3.7123` that has lost its head reads `123`."""


class TextLink(Link):
    """A link whose requests and replies are lines."""

    def __init__(
        self,
        address: str,
        wire: Wire,
        timeout_s: float,
        baud: int = 9600,
        gap_s: float = 0.0,
        terminator: str = "\n",
    ) -> None:
        super().__init__(replace(parse_address(address), baud=baud), wire, timeout_s, gap_s)
        self._terminator = terminator

    def write(self, message: str) -> None:
        self.exchange((message + self._terminator).encode(), answered=False)

    def write_blind(self, *messages: str) -> bool:
        """See `send_blind`."""
        requests = [(message + self._terminator).encode() for message in messages]
        return self.send_blind(requests, answered=False)

    def query(self, message: str) -> str:
        raw = self.exchange((message + self._terminator).encode())
        reply = raw[:-1].decode("latin-1").removesuffix("\r")
        if not (raw.isascii() and reply.isprintable() and reply):
            raise self.garbled(raw)
        return reply

    def match(self, message: str, pattern: re.Pattern[str]) -> tuple[str, ...]:
        """The groups of a reply that has exactly this form."""
        reply = self.query(message)
        found = pattern.fullmatch(reply)
        if not found:
            raise self.garbled(reply)
        return found.groups()

    def query_twice(self, message: str) -> str:
        """For a reply whose form proves nothing: it must come the same twice."""
        reply = self.query(message)
        if self.query(message) != reply:
            raise self.garbled(reply)
        return reply

    def _is_whole(self, reply: bytes) -> bool:
        return reply[-1] == 0x0A

    def _dialler(self) -> Callable[[Address], Port]:
        from drivers.links.visa_port import open_visa

        return partial(open_visa, timeout_s=self._timeout_s, library=self._wire.visa_library)
