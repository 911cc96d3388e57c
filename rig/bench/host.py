"""What this PC keeps outside the database: the spool, stop requests, and who is alive."""

import hashlib
import os
import socket
import sys
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

import platformdirs
import psutil
from filelock import FileLock

_START_TIME = 19  # field 22 of proc(5)'s stat, counted from the one after the name


def state_folder() -> Path:
    folder = Path(os.environ.get("RIG_STATE_DIR") or platformdirs.user_state_path("cellrig"))
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def bench_file(bench: str, purpose: str) -> Path:
    return state_folder() / hashlib.sha256(f"{bench}\n{purpose}".encode()).hexdigest()[:24]


def service_lock(bench: str, virtual: bool) -> FileLock:
    """Held by the one `rig serve` of a bench."""
    return FileLock(bench_file(bench, f"serve {virtual}"), blocking=False)


def request_stop(bench: str) -> None:
    _stamp(bench_file(bench, "stop"), datetime.now(UTC))


def stop_requested_at(bench: str) -> datetime | None:
    return _stamped(bench_file(bench, "stop"))


def note_switched_off(bench: str, channel: str, at: datetime) -> None:
    with suppress(OSError):
        _stamp(bench_file(bench, f"off {channel}"), at)


def switched_off_at(bench: str, channel: str) -> datetime | None:
    """When the guardian last had to switch this channel off."""
    return _stamped(bench_file(bench, f"off {channel}"))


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


def _stamp(path: Path, at: datetime) -> None:
    path.write_text(at.isoformat(), encoding="ascii")


def _stamped(path: Path) -> datetime | None:
    try:
        return datetime.fromisoformat(path.read_text(encoding="ascii"))
    except (OSError, ValueError):
        return None
