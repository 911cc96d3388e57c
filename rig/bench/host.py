"""What this PC keeps outside the database: the spool, stop requests, and who is alive."""

import hashlib
import os
import socket
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import count
from pathlib import Path
from typing import NamedTuple

import platformdirs
import psutil
from filelock import FileLock

from rig.clock import Moment

_count = count()
_OPEN_FILES = 8192
_START_TIME = 19  # field 22 of proc(5)'s stat, counted from the one after the name


def state_folder() -> Path:
    folder = Path(os.environ.get("RIG_STATE_DIR") or platformdirs.user_state_path("cellrig"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def allow_open_files() -> None:
    """Each instrument takes a port and a lock file, and a shell may start us with only 256."""
    if sys.platform != "win32":
        import resource

        soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
        wanted = _OPEN_FILES if hard == resource.RLIM_INFINITY else min(hard, _OPEN_FILES)
        if 0 <= soft < wanted:
            with suppress(OSError, ValueError):
                resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


def bench_file(bench: str, purpose: str) -> Path:
    return state_folder() / hashlib.sha256(f"{bench}\n{purpose}".encode()).hexdigest()[:24]


def service_lock(bench: str, virtual: bool) -> FileLock:
    """Held by the one `rig serve` of a bench."""
    return FileLock(bench_file(bench, f"serve {virtual}"), blocking=False)


class Registration(NamedTuple):
    """A controller that has worked on a bench, and has not ended in order."""

    owner: str
    virtual: bool


@contextmanager
def registered(bench: str, virtual: bool) -> Iterator[Callable[[], bool]]:
    """Let `rig stop` find this controller. Gives a function that says whether it has asked.

    It asks by deleting the file made here, which needs neither free disk nor a true clock.
    """
    _, pid, birth = this_owner().rsplit(":", 2)
    path = bench_file(bench, "controllers").with_suffix(
        f".{virtual:d}_{pid}_{birth}_{next(_count)}"
    )
    path.touch()
    try:
        yield lambda: not path.exists()
    finally:
        with suppress(OSError):
            path.unlink()


def controllers(bench: str, ask_to_stop: bool = False) -> list[Registration]:
    """Those that this user runs here, and real ones that have died."""
    found = []
    with suppress(OSError):
        stem = bench_file(bench, "controllers")
        for path in stem.parent.glob(f"{stem.name}.*"):
            virtual, pid, birth, _ = path.suffix[1:].split("_")
            each = Registration(f"{socket.gethostname()}:{pid}:{birth}", virtual == "1")
            if ask_to_stop:
                path.unlink(missing_ok=True)
            if not (each.virtual and is_dead(each.owner)):
                found.append(each)
    return found


def end_if_suspended(owners: Iterable[str]) -> None:
    """A suspended controller holds its testers, and cannot obey."""
    for owner in owners:
        with suppress(psutil.Error):
            process = psutil.Process(int(owner.rsplit(":", 2)[1]))
            if not is_dead(owner) and process.status() == psutil.STATUS_STOPPED:
                process.kill()


def note_switched_off(bench: str, channel: str, at: Moment) -> None:
    with suppress(OSError):
        text = f"{at.utc.isoformat()} {at.clock_s}"
        bench_file(bench, f"off {channel}").write_text(text, encoding="ascii")


def take_switched_off(bench: str, channel: str) -> Moment | None:
    """When the guardian had to switch this channel off, if it has since this was last asked."""
    try:
        path = bench_file(bench, f"off {channel}")
        utc, _, clock_s = path.read_text(encoding="ascii").partition(" ")
        path.unlink()
        return Moment(datetime.fromisoformat(utc), float(clock_s) if clock_s else None)
    except (OSError, ValueError):
        return None


def this_owner() -> str:
    """Names this process so that no later one, even after a reboot, passes for it."""
    return _owner(psutil.Process())


def is_here(owner: str) -> bool:
    return owner.rsplit(":", 2)[0] == socket.gethostname()


def is_dead(owner: str) -> bool:
    """True only where this PC can tell: a host that is out of touch may well be running."""
    if not is_here(owner):
        return False
    try:
        process = psutil.Process(int(owner.rsplit(":", 2)[1]))
        return _owner(process) != owner or process.status() == psutil.STATUS_ZOMBIE
    except (psutil.NoSuchProcess, FileNotFoundError):
        return True


def _owner(process: psutil.Process) -> str:
    birth = str(round(process.create_time()))
    if sys.platform == "linux":
        # There the creation time follows the wall clock, which may be stepped in mid-campaign.
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii")
        fields = Path(f"/proc/{process.pid}/stat").read_bytes().rpartition(b")")[2].split()
        birth = f"{boot[:8]}-{int(fields[_START_TIME])}"
    return f"{socket.gethostname()}:{process.pid}:{birth}"
