"""Binds the dashboard's port and serves it."""

import errno
import re
import secrets
import socket
from collections.abc import Callable
from urllib.parse import urlencode

import uvicorn

from db import Database
from rig.errors import InputError
from rig.web.access import Access, is_loopback
from rig.web.app import create_app


def serve_dashboard(
    database: Database,
    host: str = "127.0.0.1",
    port: int = 8050,
    token: str | None = None,
    announce: Callable[[str], None] = print,
) -> None:
    """Serve until interrupted. `announce` gets the page's link once the port is open.

    With no `token` one is made, and the link holds it. Port 0 takes any free port.
    """
    if token is not None and not re.fullmatch(r"[!-~]{1,200}", token):
        raise InputError("the token must be 1 to 200 ASCII letters, digits or signs, with no space")
    with _listen(host, port) as listener:
        address, port = listener.getsockname()[:2]
        access = Access(token or secrets.token_urlsafe(24), exposed=not is_loopback(address))
        # There is no access log, since the link's query holds the token.
        config = uvicorn.Config(
            create_app(database, access),
            log_level="warning",
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_graceful_shutdown=2,
        )
        query = "" if token else "?" + urlencode({"token": access.token})
        announce(f"http://{_link_host(address)}:{port}/{query}")
        uvicorn.Server(config).run([listener])


def _listen(host: str, port: int) -> socket.socket:
    if not host:
        raise InputError("--host is empty; name an address, such as 127.0.0.1")
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise InputError(
                f"port {port} on {host} is in use; free it, or choose another with --port"
            ) from None
        raise InputError(f"cannot listen on {host}, port {port}: {error.strerror}") from None


def _link_host(address: str) -> str:
    if address in ("0.0.0.0", "::"):
        return socket.gethostname()
    return f"[{address}]" if ":" in address else address
