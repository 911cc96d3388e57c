"""One connection to one address: owned by one process, and shared by the drivers in it."""

import hashlib
import socket
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import BaseFileLock, FileLock, Timeout

from drivers.links.address import Address
from drivers.links.wire import Port
from drivers.protocols import BusyError

# VXI-11, Modbus TCP and raw SCPI on one host are doors to the same instrument.
_STANDARD_PORTS = (0, 502, 5025)


class FairQueue:
    """Lets threads in one at a time, in the order in which they came, as a lock does not."""

    def __init__(self) -> None:
        self._waiting: list[object] = []
        self._moved = threading.Condition()

    @contextmanager
    def turn(self) -> Iterator[None]:
        ticket = object()
        try:
            with self._moved:
                self._waiting.append(ticket)
                self._moved.wait_for(lambda: self._waiting[0] is ticket)
            yield
        finally:
            with self._moved:
                self._waiting.remove(ticket)
                self._moved.notify_all()


class Line:
    """The port, and what its users must know of its state."""

    def __init__(self) -> None:
        self.turn = threading.RLock()
        self.queue = FairQueue()
        """For a line that many channels keep busy."""
        self.port: Port | None = None
        self.users: dict[object, bool] = {}
        """Each user, and whether it is a tester."""
        self.file_lock: BaseFileLock | None = None
        self.ready_s = 0.0
        """No message before this time."""
        self.failures = 0
        """How many in quick succession."""
        self.failed_s = 0.0
        self.problem = "not open"
        self.unsettled = False
        """Replies to an earlier connection may still be on their way."""
        self.owed = 0
        """Replies to messages that were sent blind."""
        self.logged_in: Port | None = None
        """The port on which a cycler last took a login."""
        self.shared: Any = None
        """What the drivers on it have in common: a cycler's reply to that, or a scanner's scan."""

    def disconnect(self) -> None:
        with self.turn:
            port, self.port = self.port, None
            if port:
                with suppress(OSError):
                    port.close()


_lines: dict[tuple[object, str], Line] = {}
_lines_lock = threading.Lock()


def join(user: object, address: Address, local: object, tester: bool) -> Line:
    """The process's line to that address. Raises `BusyError` if the instrument is taken."""
    lock_path = None if local else _lock_path(address)
    with _lines_lock:
        line = _lines.get((local, address.key)) or Line()
        if tester and any(its for other, its in line.users.items() if other is not user):
            raise BusyError(f"{address.text} is already in use by another channel")
        if lock_path and not line.users:
            line.file_lock = _lock(address, lock_path)
        line.users[user] = tester
        _lines[local, address.key] = line
        return line


def leave(user: object, line: Line) -> None:
    with _lines_lock:
        if line.users.pop(user, None) is None or line.users:
            return
        line.disconnect()
        if line.file_lock:
            line.file_lock.release()
        del _lines[next(key for key, its in _lines.items() if its is line)]


def _lock(address: Address, path: Path) -> BaseFileLock:
    """The system drops this lock when the process dies, however it dies."""
    lock = FileLock(path, timeout=0, mode=0o666, thread_local=False, is_singleton=True)
    try:
        lock.acquire()
    except Timeout:
        raise BusyError(f"{address.text} is in use by another process; stop that one") from None
    except OSError as error:
        raise BusyError(f"{address.text}: cannot take the lock {path}: {error}") from error
    return lock


def _lock_path(address: Address) -> Path:
    name = address.key
    if address.host:
        host = address.host
        with suppress(OSError):
            host = socket.gethostbyname(host)
        whole_host = address.port in _STANDARD_PORTS and not host.startswith("127.")
        name = host if whole_host else f"{host}:{address.port}"
    elif Path(name).is_absolute():
        name = str(Path(name).resolve())
    digest = hashlib.sha256(name.encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"cellrig-{digest}.lock")
