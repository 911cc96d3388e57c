"""Emulators that speak lines of text."""

import re
from abc import abstractmethod

from drivers.sim.emulator import Emulator


class TextEmulator(Emulator):
    """An instrument whose requests and replies are lines."""

    terminator = "\n"

    @abstractmethod
    def respond(self, message: str) -> str | None: ...

    def request_length(self, received: bytes) -> int:
        return received.find(b"\n") + 1

    def answer(self, request: bytes) -> bytes:
        reply = self.respond(request.decode("latin-1"))
        return b"" if reply is None else (reply + self.terminator).encode("latin-1", "replace")

    def garblings(self, reply: bytes) -> list[bytes]:
        """Most of these get past `float`, or past taking the first field or the first line."""
        ending = self.terminator.encode()
        body = reply.removesuffix(ending)
        middle = len(body) // 2
        spoilt = [
            body.partition(b".")[2],
            re.sub(rb"[^,;]+", b"nan", body, count=1),
            b"1.5," + body,
            body[:middle] + b"\xfe\0" + body[middle:],
            re.sub(rb"\d", b"1", body) + ending + body,
            re.sub(rb"(\d)\.(\d)", rb"\1_\2", body) if b"." in body else b"?",
        ]
        return [garbled + ending for garbled in spoilt]
