"""Does a controller's database chores. In real time it has a thread, so a stop never waits."""

import logging
import threading
from collections.abc import Callable

from db import DatabaseError

CHORES_S = 0.5

log = logging.getLogger(__name__)


class Clerk:
    def __init__(self, chores: Callable[[], bool], threaded: bool) -> None:
        self._chores, self._threaded = chores, threaded
        self._expecting = True
        self._error: Exception | None = None
        self._dismissed = threading.Event()
        if threaded:
            threading.Thread(target=self._keep_at_it, name="clerk", daemon=True).start()

    def expects_work(self) -> bool:
        if not self._threaded:
            self._do_chores()
        if self._error:
            raise self._error
        return self._expecting

    def dismiss(self) -> None:
        self._dismissed.set()

    def _keep_at_it(self) -> None:
        while not self._dismissed.is_set():
            self._do_chores()
            self._dismissed.wait(CHORES_S)

    def _do_chores(self) -> None:
        try:
            self._expecting = self._chores()
        except DatabaseError as error:
            log.debug("chores wait for the database: %s", error)
        except Exception as error:
            self._error = error
