"""Who may read the dashboard and who may command through it."""

import hmac
import ipaddress
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from fastapi import Request, Response
from fastapi.responses import HTMLResponse, JSONResponse

# plotly writes inline styles, and saves pictures through blob: and data: images.
_POLICY = (
    "default-src 'none'; script-src 'self'; connect-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' data: blob:; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
)
_HEADERS = {
    "Cache-Control": "no-cache, private",
    "Content-Security-Policy": _POLICY,
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_SIGN_IN = """<!doctype html><meta charset="utf-8"><title>cellrig</title>
<meta name="viewport" content="width=device-width"><form style="font: 16px system-ui; margin: 3em">
<label>This dashboard needs its token: <input name="token" type="password" autofocus></label>
<button>Open</button></form>"""


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


@dataclass(frozen=True, repr=False)
class Access:
    """Middleware. `exposed` means bound beyond loopback, where reading needs the token too."""

    token: str
    exposed: bool

    async def __call__(
        self, request: Request, proceed: Callable[[Request], Awaitable[Response]]
    ) -> Response:
        response = self._refusal(request) or await proceed(request)
        response.headers.update(_HEADERS)
        if self.exposed and self._follows_link(request):
            response.set_cookie(self._cookie_name, self._pass, httponly=True, samesite="lax")
        return response

    def _refusal(self, request: Request) -> Response | None:
        # Another site's name that resolves to 127.0.0.1 would count as the same origin.
        if not self.exposed and not is_loopback(_host_name(request)):
            return _refuse(403, "this dashboard answers only as localhost")
        if _from_another_site(request):
            return _refuse(403, "other sites' pages may not use this dashboard")
        if _same(request.headers.get("authorization", ""), f"Bearer {self.token}"):
            return None
        if request.method in ("GET", "HEAD") and self._may_read(request):
            return None
        if request.scope["path"] == "/":
            return HTMLResponse(_SIGN_IN, 401)
        return _refuse(
            401, "the token is missing or wrong; open the link that rig dashboard prints"
        )

    def _may_read(self, request: Request) -> bool:
        has_pass = _same(request.cookies.get(self._cookie_name, ""), self._pass)
        return not self.exposed or has_pass or self._follows_link(request)

    def _follows_link(self, request: Request) -> bool:
        given = request.query_params.get("token", "")
        return request.scope["path"] == "/" and _same(given, self.token)

    @property
    def _pass(self) -> str:
        """A cookie goes to every port of its host, so it holds a pass to read, not the token."""
        return hmac.new(self.token.encode(), b"read", "sha256").hexdigest()

    @property
    def _cookie_name(self) -> str:
        """Two dashboards on one host must not overwrite each other's cookie."""
        return f"cellrig-{self._pass[:8]}"


def _host_name(request: Request) -> str:
    host = request.headers.get("host", "")
    name, _, port = host.rpartition(":")
    return (name if port.isdigit() else host).strip("[]")


def _from_another_site(request: Request) -> bool:
    headers = request.headers
    if "origin" in headers and headers["origin"].partition("://")[2] != headers.get("host"):
        return True
    opens_page = request.scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
    return headers.get("sec-fetch-site") in ("cross-site", "same-site") and not opens_page


def _same(given: str, secret: str) -> bool:
    return hmac.compare_digest(given.encode(errors="replace"), secret.encode())


def _refuse(status: int, reason: str) -> Response:
    return JSONResponse({"detail": reason}, status)
