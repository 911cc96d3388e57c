"""Tells people of trips, failures and completions through apprise, off the control path."""

import logging
from concurrent.futures import ThreadPoolExecutor

from db.records import Event
from rig.config.bench import Bench
from rig.errors import InputError

_NEWSWORTHY = ("failed", "interrupted", "paused", "operator", "output-off", "campaign-completed")

log = logging.getLogger(__name__)


class Notifier:
    def __init__(self, bench: Bench, quiet: bool = False) -> None:
        """`quiet` sends nothing: a rehearsal must not wake anyone."""
        self._bench = bench.name
        self._sender = ThreadPoolExecutor(1, "notify")
        self._apprise = None
        if quiet or not bench.notify:
            return
        try:
            import apprise
        except ImportError:
            raise InputError("the bench file's notify needs apprise: pip install apprise") from None
        logging.getLogger("apprise").disabled = True  # its messages quote the URLs, secrets and all
        self._apprise = apprise.Apprise()
        for number, url in enumerate(bench.notify, start=1):
            if not self._apprise.add(url):
                raise InputError(
                    f"bench file, notify {number}: apprise does not understand this URL"
                )

    def tell(self, channel: str, event: Event) -> None:
        urgent = event.level == "trip" and event.kind != "reminder"
        if self._apprise and (urgent or event.kind in _NEWSWORTHY):
            what = f"TRIP {event.kind}" if urgent else event.kind
            title = " ".join(filter(None, ("cellrig", self._bench, channel))) + f": {what}"
            self._sender.submit(self._send, title, event.message, urgent)

    def close(self) -> None:
        self._sender.shutdown()

    def _send(self, title: str, body: str, urgent: bool) -> None:
        assert self._apprise
        kind = "failure" if urgent else "info"
        if not self._apprise.notify(title=title, body=body, body_format="text", notify_type=kind):
            log.warning("a notification could not be sent: %s", title)
