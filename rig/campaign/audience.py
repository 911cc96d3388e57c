"""Shows a controller's news to whoever is watching, without ever holding the controller up."""

import logging
import threading
from queue import SimpleQueue
from typing import Protocol

from db.records import Event
from rig.campaign.lane import Lane
from rig.control.recorder import Notice

log = logging.getLogger(__name__)


class Watcher(Protocol):
    def event(self, channel: str, event: Event) -> None: ...

    def lanes(self, lanes: list[Lane]) -> None: ...


class Audience:
    """Has a thread, since a terminal can block for good: Ctrl-S, a selection, a full pipe."""

    def __init__(self, watcher: Watcher | None) -> None:
        self._watcher = watcher
        self._news: SimpleQueue[Notice | list[Lane] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._show, name="audience", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._news.put(None)
        self._thread.join()

    def tell(self, notice: Notice) -> None:
        self._news.put(notice)

    def update(self, lanes: list[Lane]) -> None:
        if self._news.empty():
            self._news.put(lanes)

    def _show(self) -> None:
        while (news := self._news.get()) is not None:
            try:
                if self._watcher and isinstance(news, list):
                    self._watcher.lanes(news)
                elif self._watcher:
                    self._watcher.event(*news)
            except (OSError, ValueError) as error:
                log.debug("the terminal is gone: %s", error)
