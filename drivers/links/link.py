"""Request and reply with a time limit. Any doubt about a reply closes the connection."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress

from drivers.links.address import Address
from drivers.links.line import Line, join, leave
from drivers.links.wire import Port, Wire
from drivers.protocols import LinkError

_FAILURES_FORGOTTEN_S = 60.0
_MOST_DOUBLINGS = 3
_LEAST_QUIET_S = 0.5


class Link(ABC):
    """One driver's use of a line. A subclass says how to connect, and when a reply is whole."""

    longest_reply = 4096

    def __init__(self, address: Address, wire: Wire, timeout_s: float, gap_s: float) -> None:
        self.address = address
        self.in_process = wire.local is not None
        self._wire = wire
        self._timeout_s = timeout_s
        self._gap_s = 0.0 if self.in_process else gap_s
        # In process no time passes while waiting, which keeps a simulation repeatable.
        self._timer: Callable[[], float] = float if self.in_process else time.monotonic
        self._dial = wire.local or self._dialler()
        self._line = Line()

    @abstractmethod
    def _dialler(self) -> Callable[[Address], Port]:
        """What opens the real port. Loads its library now, so that connecting is quick."""

    @abstractmethod
    def _is_whole(self, reply: bytes) -> bool: ...

    @property
    def up(self) -> bool:
        return self._line.port is not None

    def claim(self, tester: bool = False) -> None:
        self._line = join(self, self.address, self._wire.local, tester)

    def release(self) -> None:
        line, self._line = self._line, Line()
        leave(self, line)

    def connect(self) -> None:
        """Open the port, unless a driver that shares it already has."""
        line = self._line
        if not line.users:
            raise LinkError(f"{self.address.text}: not open")
        with line.turn:
            if line.port:
                return
            try:
                line.port = self._dial(self.address)
            except OSError as error:
                raise self.fail(f"cannot connect: {error}") from error
            line.unsettled, line.owed = bool(line.failures and not self.address.host), 0

    def send_blind(self, requests: Sequence[bytes], answered: bool) -> bool:
        """Send now, whatever is owed or unread. Says whether that took a new connection."""
        with self._line.turn:
            if self.up:
                with suppress(LinkError):
                    self._send_all(requests, answered)
                    return False
            self.connect()
            # A serial cable may still hold replies to a process that has died.
            self._line.unsettled |= bool(self.address.device)
            self._send_all(requests, answered)
            return True

    def drop(self) -> None:
        """Close the connection: the only sure way to be rid of a reply that is still owed."""
        line, now_s = self._line, self._wire.clock.now()
        recent = now_s - line.failed_s < _FAILURES_FORGOTTEN_S
        line.failures = line.failures + 1 if recent else 1
        line.failed_s = now_s
        line.disconnect()

    def fail(self, problem: str) -> LinkError:
        self.drop()
        self._line.problem = problem
        return LinkError(f"{self.address.text}: {problem}")

    def garbled(self, reply: object) -> LinkError:
        return self.fail(f"garbled reply {reply!r:.100}")

    def pause(self, duration_s: float) -> None:
        """Keep the next message back for at least this long."""
        if not self.in_process:
            self._line.ready_s = self._wire.clock.now() + duration_s

    def exchange(self, request: bytes, answered: bool = True) -> bytes:
        line = self._line
        with line.turn:
            port = line.port
            if port is None:
                raise LinkError(f"{self.address.text}: link down ({line.problem})")
            try:
                if line.ready_s:
                    self._wait_for_gap()
                if line.unsettled or line.owed:
                    self._settle(port)
                if stale := port.receive(0.0):
                    self._trace("<", stale)
                    raise OSError(f"a reply that was not asked for: {stale!r:.100}")
                if self._wire.trace:
                    self._trace(">", request)
                port.send(request)
                reply = self._receive(port) if answered else b""
            except OSError as error:
                raise self.fail(str(error)) from error
            except BaseException:
                self.drop()  # Ctrl-C between request and reply would leave the replies one behind.
                raise
            if self._gap_s:
                self.pause(self._gap_s)
            return reply

    def _send_all(self, requests: Sequence[bytes], answered: bool) -> None:
        line = self._line
        assert line.port
        try:
            for request in requests:
                self._wait_for_gap()
                self._trace(">", request)
                line.owed += answered
                line.port.send(request)
                self.pause(self._gap_s)
        except OSError as error:
            raise self.fail(str(error)) from error

    def _wait_for_gap(self) -> None:
        line, clock = self._line, self._wire.clock
        if line.ready_s:
            clock.sleep(max(line.ready_s - clock.now(), 0.0))
            line.ready_s = 0.0

    def _settle(self, port: Port) -> None:
        """Discard the replies that no one waits for."""
        line = self._line
        if line.unsettled:
            self._let_late_replies_pass(port, line.failures)
            line.unsettled, line.owed = False, 0
        reply = b""
        while line.owed > 0:
            if not (piece := port.receive(self._timeout_s)):
                raise TimeoutError(f"no reply within {self._timeout_s:g} s")
            self._trace("<", piece)
            for byte in piece:
                reply += bytes([byte])
                if self._is_whole(reply):
                    reply, line.owed = b"", line.owed - 1
        if reply or line.owed:
            raise OSError("more replies than requests")

    def _receive(self, port: Port) -> bytes:
        deadline_s = self._timer() + self._timeout_s
        reply = piece = port.receive(self._timeout_s)
        while piece:
            if self._wire.trace:
                self._trace("<", piece)
            if self._is_whole(reply):
                return reply
            left_s = deadline_s - self._timer()
            if left_s <= 0 or len(reply) >= self.longest_reply:
                break
            reply += (piece := port.receive(left_s))
        got = f"only {reply!r:.100}" if reply else "no reply"
        raise TimeoutError(f"{got} within {self._timeout_s:g} s")

    def _let_late_replies_pass(self, port: Port, failures: int) -> None:
        """Reopening does not empty a serial cable, so stay quiet and discard what comes.

        The wait doubles with each failure. A fixed one could fall into step with a slow
        instrument, so that each request met the reply to the same request of the attempt before.
        """
        left_s = min(self._timeout_s, _LEAST_QUIET_S)
        if failures:
            left_s = self._timeout_s * 2 ** min(failures - 1, _MOST_DOUBLINGS)
        deadline_s = self._timer() + left_s
        while left_s > 0 and (late := port.receive(left_s)):
            self._trace("<", late)
            left_s = deadline_s - self._timer()

    def _trace(self, direction: str, data: bytes) -> None:
        if self._wire.trace:
            self._wire.trace(self.address.text, direction, data)
