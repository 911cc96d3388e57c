"""Child processes of the rig that take pickled requests and give pickled answers."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue
from typing import IO, Any, BinaryIO, Self


def start_child(module: str) -> subprocess.Popen[bytes]:
    """Run a module in a new Python, which never imports the user's script and gets no Ctrl-C."""
    return subprocess.Popen(
        [sys.executable, "-P", "-u", "-m", module],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        start_new_session=True,
        creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
    )


def take_pipes() -> tuple[BinaryIO, BinaryIO]:
    """In the child: move the pipes off the standard streams, out of reach of input and print."""
    pipes = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    return pipes


class ChildError(Exception):
    """A child gave no result. Doing the task in this process shows why."""


class Child:
    """A process that applies one function to task after task. It ends when this one does."""

    def __init__(self) -> None:
        self._process = start_child(__name__)
        self.is_alive = True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.end()
        for pipe in filter(None, (self._process.stdin, self._process.stdout)):
            with suppress(OSError):
                pipe.close()

    def give(self, work: Callable[[Any], object]) -> None:
        """Send the function, and wait until the child has loaded it."""
        self._ask(work)

    def do(self, task: object) -> Any:
        if not (answer := self._ask(task)):
            raise ChildError
        return answer[0]

    def end(self) -> None:
        """From any thread."""
        self._process.kill()
        self._process.wait()

    def _ask(self, message: object) -> Any:
        assert self._process.stdin and self._process.stdout
        try:
            _send(message, self._process.stdin)
            return pickle.load(self._process.stdout)
        except Exception as error:
            self.is_alive = False
            raise ChildError from error


def _send(message: object, pipe: IO[bytes]) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def _listen(requests: IO[bytes], messages: SimpleQueue[Any]) -> None:
    try:
        while True:
            messages.put(pickle.load(requests))
    finally:
        os._exit(0)  # the pipe ends when the rig does, however it died


def _serve() -> None:
    """In a `Child`: answer each task with a list of its result, which is empty if it failed."""
    requests, answers = take_pipes()
    messages: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, messages), daemon=True).start()
    try:
        work = messages.get()
        answer: list[object] = []
        while True:
            _send(answer, answers)
            try:
                answer = [work(messages.get())]
            except Exception:
                answer = []
    finally:
        os._exit(1)


if __name__ == "__main__":
    _serve()
