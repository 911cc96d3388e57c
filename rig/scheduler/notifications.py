"""Tells people a controller's news, on its terminal and through apprise, off the control path."""

import logging
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from queue import SimpleQueue
from typing import Any, Protocol

from db.records import Event
from rig.channel.lane import Lane
from rig.config.bench import Bench
from rig.errors import InputError
from rig.status import EventKind, Level, Notice

_NEWSWORTHY = (
    EventKind.FAILED,
    EventKind.INTERRUPTED,
    EventKind.PAUSED,
    EventKind.OPERATOR,
    EventKind.OUTPUT_OFF,
    EventKind.UNREACHABLE,
    EventKind.UNWATCHED,
    EventKind.CAMPAIGN_COMPLETED,
)
RETRIES_S = (1.0, 3.0, 10.0, 30.0, 60.0, 300.0, 600.0, 1200.0, 1800.0)
"""The waits before a trip's notice is sent again."""
_AT_EXIT_S = 10.0
"""A controller that is ending sits out the waits up to this long."""
_SENDERS = 16

log = logging.getLogger(__name__)


class Notifier:
    """Sends trips, failures and completions to the bench file's apprise URLs."""

    def __init__(self, bench: Bench, quiet: bool = False) -> None:
        """`quiet` sends nothing: a rehearsal must not wake anyone."""
        self._bench, self._closing = bench.name, threading.Event()
        self._sender = ThreadPoolExecutor(_SENDERS, "notify")
        self._targets: list[Any] = []
        if quiet or not bench.notify:
            return
        try:
            import apprise
        except ImportError:
            message = "the bench file's notify needs apprise: pip install 'cellrig[notify]'"
            raise InputError(message) from None
        logging.getLogger("apprise").disabled = True  # its messages quote the URLs, secrets and all
        for number, url in enumerate(bench.notify, start=1):
            self._targets.append(apprise.Apprise())  # one each, so that a retry goes to one alone
            if not self._targets[-1].add(url):
                raise InputError(
                    f"bench file, notify {number}: apprise does not understand this URL"
                )

    def tell(self, channel: str, event: Event) -> None:
        urgent = event.level == Level.TRIP and event.kind != EventKind.REMINDER
        if urgent or event.kind in _NEWSWORTHY:
            what = f"TRIP {event.kind}" if urgent else event.kind
            title = " ".join(filter(None, ("cellrig", self._bench, channel))) + f": {what}"
            for target in self._targets:
                self._sender.submit(self._send, target, title, event.message, urgent)

    def close(self) -> None:
        self._closing.set()
        self._sender.shutdown()

    def _send(self, target: Any, title: str, body: str, urgent: bool) -> None:
        kind = "failure" if urgent else "info"
        for wait_s in (0.0, *(RETRIES_S if urgent else ())):
            if wait_s <= _AT_EXIT_S:
                time.sleep(wait_s)
            elif self._closing.wait(wait_s):
                break
            if target.notify(title=title, body=body, body_format="text", notify_type=kind):
                return
        log.warning("a notification could not be sent: %s", title)


class Display(Protocol):
    """Shows a controller's events and the state of its lanes, as the terminal does."""

    def event(self, channel: str, event: Event) -> None: ...

    def lanes(self, lanes: list[Lane]) -> None: ...


class DisplayThread:
    """Feeds a display from a thread, since a terminal can block for good, as on Ctrl-S."""

    def __init__(self, display: Display | None) -> None:
        self._display = display
        self._news: SimpleQueue[Notice | list[Lane] | None] = SimpleQueue()
        self._thread = threading.Thread(target=self._show, name="display", daemon=True)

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
                if self._display and isinstance(news, list):
                    self._display.lanes(news)
                elif self._display:
                    self._display.event(*news)
            except (OSError, ValueError) as error:
                log.debug("the terminal is gone: %s", error)
