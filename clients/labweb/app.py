"""The web application's routes."""

import secrets
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import anyio
import msgspec
from starlette.applications import Starlette
from starlette.middleware import Middleware
from starlette.requests import ClientDisconnect, Request
from starlette.responses import JSONResponse, Response
from starlette.routing import Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.websockets import WebSocket, WebSocketDisconnect

import labd
from labctl import Client, DaemonAway, LabError, RpcError
from labd.errors import Message, code_of, printable
from labd.protocol import levels, limits
from labd.protocol.bands import BANDS
from labd.protocol.bundles import TARGETS
from labd.protocol.errors import Code
from labd.protocol.formats import FORMATS
from labweb import files
from labweb.guard import Guard
from labweb.lab import Lab
from labweb.requests import as_sender, body_of, token_of

_STATUS = {Code.FORBIDDEN: 403, Code.NOT_FOUND: 404, Code.INTERNAL_ERROR: 500}
_NEWS_WAIT_S = 5.0
# Events that come in a burst then share one message.
_NEWS_INTERVAL_S = 0.2
_GREETING_LIMIT_S = 10.0
_SIGNED_OUT = 4401


@dataclass
class Reach:
    """How other devices get to this server. Only the holder of `owner_token` may have it `open_to_network`."""

    url: str | None = None
    fingerprint: str | None = None
    """The SHA-256 of a certificate that the server made itself."""
    owner_token: str | None = None
    open_to_network: Callable[[], Awaitable[None]] | None = None

    def may_open(self, token: str) -> bool:
        is_owner = self.owner_token is not None and secrets.compare_digest(token.encode(), self.owner_token.encode())
        return is_owner and self.url is None


class _Call(msgspec.Struct):
    method: str
    params: dict[str, Any] = {}


class _Greeting(msgspec.Struct):
    token: str


async def _rpc(request: Request) -> Response:
    call = await body_of(request, _Call)
    if call.method in ("events", "upload", "download"):
        raise LabError(f"'{call.method}' has a route of its own. Use that.")
    result = await as_sender(request, lambda client: client.call_as_json(call.method, call.params))
    return Response(result, media_type="application/json")


async def _about(request: Request) -> Response:
    """Give the page the facts that it shares with the other clients, and say how a phone can join."""
    await as_sender(request, Client.status)
    reach: Reach = request.app.state.reach
    about = {
        "version": labd.__version__,
        "bands": [{"under": min(limit, 1e300), "word": word, "meaning": meaning} for limit, word, meaning in BANDS],
        "good_peaks_dbfs": [levels.LOWEST_PEAK_DBFS, levels.HIGHEST_PEAK_DBFS],
        "upload_bytes": limits.UPLOAD_BYTES,
        "compared_models": limits.COMPARED_MODELS,
        "formats": {name: one._asdict() for name, one in FORMATS.items()},
        "targets": TARGETS,
        "join_url": reach.url,
        "fingerprint": reach.fingerprint,
        "may_open_to_network": reach.may_open(token_of(request)),
    }
    return JSONResponse(about)


async def _open_to_network(request: Request) -> Response:
    await as_sender(request, Client.status)
    reach: Reach = request.app.state.reach
    if reach.url is None:
        if not (reach.open_to_network and reach.may_open(token_of(request))):
            raise RpcError(Code.FORBIDDEN, "Only whoever started this server may open it to the network. Ask them.")
        await reach.open_to_network()
    return await _about(request)


async def _events(socket: WebSocket) -> None:
    """Send the daemon's events for as long as the token holds. A browser would keep only six plain streams open."""
    await socket.accept()
    with suppress(WebSocketDisconnect, TimeoutError, KeyError, msgspec.DecodeError):
        with anyio.fail_after(_GREETING_LIMIT_S):
            greeting = msgspec.json.decode(await socket.receive_text(), type=_Greeting)
        async with anyio.create_task_group() as tasks:
            tasks.start_soon(_pass_on_events, socket, greeting.token)
            await socket.receive()
            tasks.cancel_scope.cancel()


async def _pass_on_events(socket: WebSocket, token: str) -> None:
    lab: Lab = socket.app.state.lab
    after: int | None = None

    def next_page(client: Client) -> bytes:
        nonlocal after
        if after is None:
            # Whatever happened before this, the page must ask for.
            after = client.status().last_event
            return msgspec.json.encode({"events": [], "missed": True})
        page = client.event_page(after, _NEWS_WAIT_S)
        after = page.last
        return msgspec.json.encode(page)

    with suppress(WebSocketDisconnect, RuntimeError):
        while True:
            try:
                await socket.send_text((await lab.as_user(token, next_page)).decode())
            except RpcError as error:
                return await socket.close(_SIGNED_OUT if error.code == Code.FORBIDDEN else 1011)
            except LabError:
                after = None
                await socket.send_json({"events": [], "is_away": True})
            await anyio.sleep(_NEWS_INTERVAL_S)


def _refusal(_: Request, error: Exception) -> Response:
    assert isinstance(error, LabError)
    text = error.message
    status = _STATUS.get(Code(error.code), 400) if isinstance(error, RpcError) else 400
    if isinstance(error, DaemonAway):
        text, status = Message("The lab's daemon does not answer. This page goes on when it is back.", "away"), 503
    body = {"text": printable(text), "code": code_of(text), "facts": getattr(text, "facts", {})}
    return JSONResponse(body, 401 if code_of(text) == "bad-token" else status)


def create_app(address: str, reach: Reach, public_url: str | None = None) -> Starlette:
    """Return the application for the daemon at that ZeroMQ address. Only the page's own code needs no token."""
    app = Starlette(
        routes=[
            Route("/about", _about),
            Route("/rpc", _rpc, methods=["POST"]),
            Route("/network", _open_to_network, methods=["POST"]),
            Route("/takes", files.takes, methods=["POST"]),
            Route("/files", files.upload, methods=["POST"]),
            Route("/files/{id}", files.download),
            WebSocketRoute("/events", _events),
            Mount("/", StaticFiles(directory=Path(__file__).with_name("static"), html=True)),
        ],
        middleware=[Middleware(Guard, public_url)],
        exception_handlers={LabError: _refusal, ClientDisconnect: lambda *_: Response(status_code=400)},
    )
    app.state.lab = Lab(address)
    app.state.reach = reach
    return app
