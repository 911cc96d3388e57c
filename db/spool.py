"""Batches on the local disk, for while the database cannot take them.

A spool file belongs to one writer, which holds the lock beside it. Its first line names the
format; each later line is a CRC-32 in hexadecimal, a space, and one batch as JSON.
"""

import json
import logging
import os
import threading
import zlib
from contextlib import suppress
from dataclasses import fields
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

from filelock import FileLock

from db.records import Batch, Event
from db.types import to_json

HEADER = b"cellrig spool 3\n"
# Batches of the earlier formats lack the last fields of `Batch`.
_READABLE = (b"cellrig spool 1\n", b"cellrig spool 2\n", HEADER)
_READ_BYTES = 2 * 2**20

log = logging.getLogger(__name__)


class Entry(NamedTuple):
    """A batch, its place among its writer's (from 1), and when it was handed over."""

    number: int
    at: datetime
    batch: Batch


class Spool:
    """One writer's file, which exists only while it holds something.

    One thread may append while another reads and consumes.
    """

    def __init__(self, folder: Path, database_id: str, writer_id: str) -> None:
        self.writer_id = writer_id
        self.path = folder / f"{database_id}.{writer_id}.spool"
        self._ownership = FileLock(self.path.with_suffix(".lock"), timeout=0, thread_local=False)
        self._changing = threading.Lock()
        self._start = self._end = 0

    @classmethod
    def orphans(cls, folder: Path, database_id: str) -> list["Spool"]:
        """Take over the files that dead writers left for a database, oldest first."""
        paths = sorted(folder.glob(f"{database_id}.*.spool"))
        spools = [cls(folder, database_id, path.name.split(".")[1]) for path in paths]
        return [spool for spool in spools if spool._adopt()]

    @property
    def waiting(self) -> bool:
        return self._start < self._end

    def append(self, entries: list[Entry]) -> None:
        """Return once the entries are on the disk, or raise OSError."""
        lines = b"".join(map(_encode, entries))
        with self._changing:
            if not self._ownership.is_locked:
                self.path.parent.mkdir(parents=True, exist_ok=True)
                self._ownership.acquire()
            self._end = _write(self.path, self._end, lines)

    def read(self) -> tuple[list[Entry], int]:
        """The oldest entries, and the offset to `consume` once they are in the database."""
        entries: list[Entry] = []
        start, end = max(self._start, len(HEADER)), self._end
        if not self.path.exists():
            log.error("%s was deleted, and the batches in it are lost", self.path)
            return [], end
        with self.path.open("rb") as file:
            file.seek(start)
            while file.tell() < min(end, start + _READ_BYTES) and (line := file.readline()):
                if entry := _decode(line):
                    entries.append(entry)
                elif line.endswith(b"\n"):  # Without it, the line is a write that never ended.
                    log.error("%s has a damaged line, kept in %s", self.path, self._keep(line))
            return entries, file.tell() if file.tell() > start else end

    def consume(self, offset: int) -> None:
        with self._changing:
            self._start = offset
            if not self.waiting:
                self._start = self._end = 0
                with suppress(OSError):  # A file that stays is read again, and skipped.
                    self.path.unlink()
                self.release()

    def discard(self) -> None:
        """For when all that it holds is known to be in the database."""
        if self.waiting:
            self.consume(self._end)

    def set_aside(self, entry: Entry) -> Path:
        """Keep a batch that the database refuses, and say where."""
        return self._keep(_encode(entry))

    def release(self) -> None:
        """Let a later writer take over whatever is left."""
        self._ownership.release(force=True)
        if not self.path.exists():
            with suppress(OSError):
                Path(self._ownership.lock_file).unlink()

    def _keep(self, line: bytes) -> Path:
        path = self.path.with_suffix(".rejected")
        path.parent.mkdir(parents=True, exist_ok=True)
        kept = path.stat().st_size if path.exists() else 0
        _write(path, kept, line)
        return path

    def _adopt(self) -> bool:
        try:
            self._ownership.acquire()
            with self.path.open("rb") as file:
                start = file.read(len(HEADER))
                readable = any(header.startswith(start) for header in _READABLE)
                self._end = max(file.seek(0, os.SEEK_END), len(HEADER))
        except TimeoutError:  # Its writer is alive.
            return False
        except OSError as error:
            if not isinstance(error, FileNotFoundError):
                log.error("cannot read spool %s: %s", self.path, error)
            readable = False
        else:
            if not readable:
                log.error("%s is damaged or from a newer release; it is left alone", self.path)
        if not readable:
            self.release()
        return readable


def _write(path: Path, offset: int, lines: bytes) -> int:
    """Write durably at an offset, over whatever a failed write left there; give the new end."""
    with path.open("r+b" if offset else "wb") as file:
        file.seek(offset)
        file.write(lines if offset else HEADER + lines)
        end = file.truncate()
        os.fsync(file.fileno())
    if not offset:
        sync_folder(path.parent)
    return end


def sync_folder(folder: Path) -> None:
    """Make a new file's name durable. Windows cannot open a folder, and has no need to."""
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _encode(entry: Entry) -> bytes:
    batch = {field.name: getattr(entry.batch, field.name) for field in fields(Batch)}
    try:
        text = to_json([entry.number, entry.at, batch])
    except (TypeError, ValueError, RuntimeError):
        text = to_json([entry.number, entry.at, repr(batch)])  # It reads back as damaged.
    return b"%08x %s\n" % (zlib.crc32(text.encode()), text.encode())


def _decode(line: bytes) -> Entry | None:
    checksum, _, text = line.removesuffix(b"\n").partition(b" ")
    if checksum != b"%08x" % zlib.crc32(text):
        return None
    try:
        number, at, content = json.loads(text)
        batch = Batch(**content)
        batch.events = [Event(*event) for event in batch.events]
    except (TypeError, ValueError):
        return None
    return Entry(number, datetime.fromisoformat(at), batch)
