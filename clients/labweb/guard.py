"""Keeps other sites in the same browser out, and tells the browser to run nothing but this client's own code."""

import ipaddress
import socket
from urllib.parse import urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Message, Receive, Scope, Send

_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; script-src 'self' 'wasm-unsafe-eval'; object-src 'none'; "
    "base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}


def _is_own_name(host: str, is_secure: bool) -> bool:
    """Return whether no other site can have this Host. A site can point its own name at any address."""
    try:
        name = urlsplit(f"//{host}").hostname or ""
    except ValueError:
        return False
    try:
        return ipaddress.ip_address(name).is_loopback or is_secure
    except ValueError:
        own = socket.gethostname().lower()
        return name == "localhost" or (is_secure and name in (own, f"{own}.local"))


class Guard:
    """`public_url` is where people reach the server under another name, or through a proxy."""

    def __init__(self, app: ASGIApp, public_url: str | None) -> None:
        self._app = app
        self._public_host = urlsplit(public_url).netloc.lower().removesuffix(":443") if public_url else None

    def _refusal(self, scope: Scope) -> str | None:
        headers = Headers(scope=scope)
        host = headers.get("host", "").lower()
        is_secure = scope["scheme"] in ("https", "wss")
        if not (host == self._public_host or _is_own_name(host, is_secure)):
            return "This server does not answer to that name. Use the link that it printed, or start it with --url."
        origins = {None, f"{'https' if is_secure else 'http'}://{host}"}
        if self._public_host:
            origins.add(f"https://{self._public_host}")
        return None if headers.get("origin") in origins else "Another site may not use this lab."

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        if not (refusal := self._refusal(scope)):
            await self._app(scope, receive, send_with_headers)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse(refusal, 403)(scope, receive, send_with_headers)
