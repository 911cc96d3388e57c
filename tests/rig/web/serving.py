"""A dashboard on a loopback port, and Chromium to look at it."""

import shutil
import socket
import threading
from contextlib import contextmanager

import uvicorn

from rig.web.access import Access
from rig.web.app import create_app

TOKEN = "a-token-for-tests"
CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "chrome"])), None)
_OFFLINE = "--disable-background-networking --disable-component-update --disable-sync"


@contextmanager
def serving(database, exposed=False):
    """Gives the page's address. Even an `exposed` one is bound to loopback only."""
    app = create_app(database, Access(TOKEN, exposed))
    server = uvicorn.Server(uvicorn.Config(app, log_config=None, timeout_graceful_shutdown=1))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield f"http://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            server.should_exit = True
            thread.join()


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    flags = [*_OFFLINE.split(), "--disable-gpu", "--disable-quic"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=flags) as browser,
    ):
        yield browser
