"""The controller's end of the guardian: a process that switches off when the controller cannot."""

import json
import os
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from rig.config.bench import Bench
from rig.errors import RigError

BEAT_S = 0.1
_RESTART_S = 5.0


class Guardian:
    """Tells the guardian which outputs may be on, and beats for as long as `healthy()` holds."""

    def __init__(self, bench: Bench, healthy: Callable[[], bool]) -> None:
        self._brief = json.dumps({"pid": os.getpid(), "bench": bench.model_dump(mode="json")})
        self._healthy = healthy
        self.failure: str | None = None
        """Why there is no guardian, from when it has gone until another has started."""
        self._watched: set[str] = set()
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._start()
        self._heart = threading.Thread(target=self._beat, name="heartbeat", daemon=True)
        self._heart.start()

    @property
    def watching(self) -> bool:
        return bool(self._watched)

    def watch(self, channel: str) -> None:
        with self._lock:
            self._watched.add(channel)
            self._say(f"+{channel}")

    def unwatch(self, channel: str) -> None:
        with self._lock:
            self._watched.discard(channel)
            if not self.failure:
                with suppress(RigError):
                    self._say(f"-{channel}")

    def close(self) -> None:
        """A channel that is still watched is left for the guardian to switch off."""
        self._closing.set()
        self._heart.join()
        with suppress(OSError):
            self._pipe.close()
        if not self._watched:
            self._process.wait()

    def _start(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "rig.bench.guardian_process"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            **detached(),
        )
        assert self._process.stdin and self._process.stdout
        self._pipe = self._process.stdin
        with self._process.stdout as replies, suppress(OSError):
            self._pipe.write(f"{self._brief}\n".encode())
            if replies.readline():
                self._pipe.write("".join(f"+{name}\n" for name in self._watched).encode())
                return
        raise RigError("the guardian process did not start")

    def _say(self, line: str) -> None:
        try:
            self._pipe.write(f"{line}\n".encode())
        except OSError:
            self._process.wait()
            try:
                self._start()
            except (OSError, RigError) as error:
                self.failure = str(error)
                raise RigError(f"there is no guardian, so no output may go on: {error}") from None
            self.failure = None

    def _beat(self) -> None:
        while not self._closing.wait(_RESTART_S if self.failure else BEAT_S):
            if self._healthy():
                with self._lock, suppress(RigError):
                    self._say("")


def detached() -> dict[str, Any]:
    """`Popen` options that keep the terminal's Ctrl-C and Ctrl-Z from a child."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}
