"""The way from the tick to the disk: into the database if it answers, else into the spool."""

import logging
import os
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from datetime import UTC, datetime
from itertools import islice
from pathlib import Path
from typing import Self

from db.database import Database
from db.delivery import deliver
from db.records import Batch
from db.spool import Entry, Spool

SPOOL_AFTER_S = 0.25  # The rest of 0.4 s is for noticing, and for the spool's own write.
RETRY_S = 0.5
_STALLED_S = 1.0
_POLL_S = 0.02
_GATHER_S = 0.08  # Lets many channels share a commit.
_TRANSACTION_BATCHES = 256

Committer = Callable[[str, Sequence[Entry]], bool]
"""Tries `delivery.commit` for a writer, somewhere else. False if it is not known to be done."""

log = logging.getLogger(__name__)


class Writer:
    """Stores batches in order and exactly once, and makes each durable within 0.4 s.

    One thread writes to the database. Another moves batches that wait too long to the spool,
    so a call that hangs holds nothing up. With `threaded=False`, `put` does both jobs itself.
    It starts by delivering what dead writers left in `spool_dir` for this database.
    """

    def __init__(
        self,
        database: Database,
        spool_dir: str | os.PathLike[str],
        threaded: bool = True,
        *,
        committer: Committer | None = None,
    ) -> None:
        self.rejected = 0  # Batches that the database refused; they are kept beside the spool.
        self._engine, self._committer = database.engine, committer
        folder = Path(spool_dir).absolute()
        writer_id = f"{time.time_ns():x}-{uuid.uuid4().hex[:12]}"
        self._spool = Spool(folder, database.identity, writer_id)
        self._spools = [*Spool.orphans(folder, database.identity), self._spool]
        # Whatever is in memory is newer than whatever is in a spool.
        self._memory: deque[tuple[float, Entry]] = deque()
        self._count = self._delivered = 0
        self._lock = threading.Lock()
        self._wake, self._closed = threading.Event(), threading.Event()
        self._database_error: str | None = None
        self._spool_error: str | None = None
        self._retry_at = 0.0
        self._deliver()
        jobs = (self._keep_delivering, self._keep_spooling) if threaded else ()
        self._threads = [_start(job) for job in jobs]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def failure(self) -> str | None:
        """Why nothing at all can be written. Batches wait in memory until it clears."""
        if self._spool_error and not self._threads:
            self._write_now()
        spool_error, waited_s = self._spool_error, self._waited_s()
        if spool_error and waited_s is not None and (self._database_error or waited_s > _STALLED_S):
            return f"{self._database_error or 'the database does not answer'}, and {spool_error}"
        return None

    @property
    def behind(self) -> bool:
        """Whether some batch has not reached the database yet."""
        return bool(self._memory) or any(spool.waiting for spool in self._spools)

    def put(self, batch: Batch) -> None:
        """Hand over a batch. It never raises, and in a threaded writer never waits."""
        with self._lock:
            self._count += 1
            self._memory.append((time.monotonic(), Entry(self._count, datetime.now(UTC), batch)))
        if self._threads:
            self._wake.set()
        else:
            self._write_now()

    def flush(self, timeout_s: float = 10.0) -> bool:
        """Wait until the batches put so far are in the database; False if time runs out."""
        deadline, wanted = time.monotonic() + timeout_s, self._count
        self._retry_at = 0.0
        while True:
            if not self._threads:
                self._write_now()
            if self._has_delivered(wanted):
                return True
            if time.monotonic() >= deadline:
                return False
            time.sleep(_POLL_S / 4)

    def close(self, timeout_s: float = 5.0) -> bool:
        """True if all is in the database. If not, the rest is in the spool, unless `failure`."""
        delivered = self.flush(timeout_s)
        self._closed.set()
        self._wake.set()
        for thread in self._threads:
            thread.join(_STALLED_S)
        if self._delivered >= self._count and not any(each.is_alive() for each in self._threads):
            self._spool.discard()  # A slow commit may have ended as its rows were spooled.
        self._threads = []
        self._spill()
        for spool in self._spools:
            spool.release()
        return delivered and not self.rejected

    def _write_now(self) -> None:
        if time.monotonic() >= self._retry_at:
            self._deliver()
        self._spill()

    def _keep_delivering(self) -> None:
        while not self._closed.is_set():
            self._wake.clear()
            if self._deliver():
                self._wake.wait()
                self._closed.wait(_GATHER_S)
            else:
                self._closed.wait(RETRY_S)

    def _keep_spooling(self) -> None:
        while not self._closed.wait(RETRY_S if self._spool_error else 2 * _POLL_S):
            if (self._waited_s() or 0.0) > SPOOL_AFTER_S:
                self._spill()

    def _deliver(self) -> bool:
        """Write everything that waits, oldest first; False if the database stops it."""
        started = time.monotonic()
        try:
            while not self._closed.is_set() and self._deliver_some():
                self._database_error = None
        except Exception as error:  # Whatever it is, the batches must stay and be tried again.
            if not self._database_error:
                log.warning("%s; rows wait in %s", error, self._spool.path.parent)
            self._database_error = str(error)
            self._retry_at = time.monotonic() + max(RETRY_S, time.monotonic() - started)
            return False
        return True

    def _deliver_some(self) -> bool:
        # Look at memory first: what left it before this look is in the spool by now.
        with self._lock:
            entries = [entry for _, entry in islice(self._memory, _TRANSACTION_BATCHES)]
        for spool in self._spools:
            if spool.waiting:
                spooled, offset = spool.read()
                self._store(spool, spooled)
                spool.consume(offset)
                self._note_delivered(spool, spooled)
                return True
        if entries:
            self._store(self._spool, entries)
            self._note_delivered(self._spool, entries)
        return bool(entries)

    def _store(self, spool: Spool, entries: list[Entry]) -> None:
        if not (self._committer and self._committer(spool.writer_id, entries)):
            self.rejected += deliver(self._engine, spool, entries)

    def _note_delivered(self, spool: Spool, entries: list[Entry]) -> None:
        if entries and spool is self._spool:
            self._delivered = max(self._delivered, entries[-1].number)
            self._forget(self._delivered)

    def _has_delivered(self, number: int) -> bool:
        if any(spool.waiting for spool in self._spools[:-1]):
            return False
        return self._delivered >= number or not self.behind

    def _spill(self) -> None:
        with self._lock:
            entries = [entry for _, entry in self._memory]
        if not entries:
            return
        try:
            self._spool.append(entries)
        except OSError as error:
            self._spool_error = f"spool {self._spool.path.parent} cannot be written: {error}"
        else:
            self._spool_error = None
            self._forget(entries[-1].number)
            self._wake.set()

    def _forget(self, number: int) -> None:
        with self._lock:
            while self._memory and self._memory[0][1].number <= number:
                self._memory.popleft()

    def _waited_s(self) -> float | None:
        """How long the oldest batch that is not yet durable has waited."""
        with self._lock:
            return time.monotonic() - self._memory[0][0] if self._memory else None


def _start(job: Callable[[], None]) -> threading.Thread:
    thread = threading.Thread(target=job, name=f"writer{job.__name__}", daemon=True)
    thread.start()
    return thread
