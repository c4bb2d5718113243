"""Who may talk to the server: its own page, under its own names, and no other site."""

import re
from collections.abc import Collection

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

LOOPBACK = ("127.0.0.1", "localhost", "::1")
_HOST = re.compile(r"(?:\[([0-9a-f:.]+)\]|([^\s:/@\[\]]+))(?::[0-9]{1,5})?")


class Guard:
    """Wraps the whole application, so that no route can be left out.

    The Host check defeats a foreign name that is pointed at this machine, and the Origin and
    Sec-Fetch-Site checks defeat requests that other pages make in the user's browser.
    """

    def __init__(self, app: ASGIApp, names: Collection[str], images: str = "") -> None:
        self.app, self.names = app, {name.lower() for name in (*LOOPBACK, *names)}
        self.headers = {
            "content-security-policy": f"default-src 'self'; img-src 'self' data: {images}; "
            "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
            "cross-origin-resource-policy": "same-origin",
            "x-content-type-options": "nosniff",
            "cache-control": "no-store",
        }

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(self.headers)
            await send(message)

        if scope["type"] != "http":
            await send({"type": "websocket.close"})
            return
        refusal = self._refusal(scope)
        app = PlainTextResponse(refusal, 403) if refusal else self.app
        await app(scope, receive, send_with_headers)

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = ",".join(headers.getlist("host")).lower()
        parts = _HOST.fullmatch(host)
        if not parts or (parts[1] or parts[2]) not in self.names:
            return (
                "The workshop does not answer to this name. Start it with --host NAME to allow it."
            )
        followed_link = scope["path"] == "/" and headers.get("sec-fetch-dest") == "document"
        own = headers.get("sec-fetch-site", "none") in ("none", "same-origin") or followed_link
        if not own or any(origin != f"http://{host}" for origin in headers.getlist("origin")):
            return "The workshop answers only its own page."
        return None
