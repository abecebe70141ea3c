"""What every route needs of a request: whose it is, and its body."""

from collections.abc import Callable
from typing import TypeVar

import msgspec
from starlette.requests import Request

from labctl import Client, LabError, RpcError
from labd.errors import Message
from labd.protocol import limits
from labd.protocol.errors import Code
from labweb.lab import Lab

T = TypeVar("T")


def token_of(request: Request) -> str:
    """Return the token. It comes in a header and never in a cookie, which every port of this host would be sent."""
    if not (token := request.headers.get("authorization", "").removeprefix("Bearer ")):
        raise RpcError(Code.FORBIDDEN, Message("Open the link that has your token.", "bad-token"))
    return token


async def as_sender(request: Request, action: Callable[[Client], T]) -> T:
    lab: Lab = request.app.state.lab
    return await lab.as_user(token_of(request), action)


async def body_of(request: Request, schema: type[T]) -> T:
    token_of(request)
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > limits.PLAN_BYTES:
            raise LabError(f"A request may hold {limits.PLAN_BYTES >> 20} MiB. Split it up.")
    try:
        return msgspec.json.decode(body, type=schema)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise LabError(f"The request makes no sense: {error}. Reload the page.") from None
