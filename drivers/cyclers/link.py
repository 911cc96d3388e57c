"""One connection to a cycler, which its channels share, with its request budget and its login."""

import os
from abc import abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, ClassVar

from pydantic import Field

from drivers.links.tcp import TcpLink, tcp_address
from drivers.links.wire import Port, Wire
from drivers.options import Keys, Seconds
from drivers.protocols import BusyError, InstrumentError, LinkError

Variable = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]{0,99}$")]
Budget = Annotated[float, Field(ge=0.1, le=1000)]

_POLLING_SHARE = 0.8
"""Of the budget. The rest is kept free, so that a stop does not queue."""
_HIDDEN = b"(login, not shown)"


class CyclerOptions(Keys):
    """The keys of every cycler's channel."""

    address: str
    channel_number: int = Field(ge=1, le=4096)
    timeout_s: Seconds
    requests_per_s: Budget
    username_env: Variable
    password_env: Variable

    @property
    def place(self) -> tuple[int | None, ...]:
        """Tells the channel from the others at its address."""
        return (self.channel_number,)

    def may_be(self, other: "CyclerOptions") -> bool:
        """Whether both could name one channel. A number that is left out matches any."""
        pairs = zip(self.place, other.place, strict=False)
        return all(None in pair or pair[0] == pair[1] for pair in pairs)

    def polls_per_s(self, request_s: float) -> float:
        """For all the channels together, if a request takes this long."""
        return _POLLING_SHARE / max(1 / self.requests_per_s, request_s)


class CyclerLink(TcpLink):
    """One channel's use of the connection."""

    usual_port: ClassVar[int]
    longest_reply = 4_000_000

    def __init__(self, options: CyclerOptions, wire: Wire) -> None:
        address = tcp_address(options.address, self.usual_port)
        super().__init__(address, wire, options.timeout_s, 0.0)
        self.options = options
        self._secret = False
        self._known: Port | None = None

    @property
    def users(self) -> int:
        return max(len(self._line.users), 1)

    @property
    def is_known(self) -> bool:
        return self._known is not None and self._known is self._line.port

    def mark_known(self, known: bool) -> None:
        """Another channel may open a new connection, to what may be another cycler."""
        self._known = self._line.port if known else None

    def claim(self, tester: bool = False) -> None:
        super().claim()
        with self._line.turn:
            others = [each for each in list(self._line.users) if each is not self]
            taken = any(
                isinstance(each, CyclerLink) and self.options.may_be(each.options)
                for each in others
            )
        if taken:
            self.release()
            where = f"{self.address.text}, channel {self.options.channel_number},"
            raise BusyError(f"{where} is already in use by another channel")

    def log_in(self) -> None:
        """Once on each connection, for all the channels."""
        line = self._line
        with line.turn:
            if line.port and line.logged_in is not line.port:
                with self._hidden():
                    self._log_in()
                line.logged_in = line.port

    def ask(self, request: bytes) -> bytes:
        with self._line.queue.turn(), self._line.turn:
            self.log_in()
            return self._paced(request)

    def fail(self, problem: str) -> LinkError:
        return super().fail("no good reply to the login" if self._secret else problem)

    @abstractmethod
    def _log_in(self) -> None:
        """With `_paced`. Raises `InstrumentError` if the cycler refuses."""

    def _credentials(self) -> tuple[str, str]:
        options = self.options
        return os.environ.get(options.username_env, ""), os.environ.get(options.password_env, "")

    def _login_refused(self, why: str = "the cycler refused the login") -> InstrumentError:
        names = f"{self.options.username_env} and {self.options.password_env}"
        return InstrumentError(f"{why}; set the variables {names} ({self.address.text})")

    def _paced(self, request: bytes) -> bytes:
        """The budget counts from one request's start to the next."""
        line = self._line
        starts_s = max(self._wire.clock.now(), line.ready_s)
        reply = self.exchange(request)
        if not self.in_process:
            line.ready_s = starts_s + 1 / self.options.requests_per_s
        return reply

    @contextmanager
    def _hidden(self) -> Iterator[None]:
        self._secret = True
        try:
            yield
        finally:
            self._secret = False

    def _trace(self, direction: str, data: bytes) -> None:
        super()._trace(direction, _HIDDEN if self._secret else data)
