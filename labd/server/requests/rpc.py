"""JSON-RPC 2.0: parses a message, calls its method and builds the reply."""

import logging
import re
import sqlite3
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import msgspec

from labd.errors import LabError, Message, printable, suggest
from labd.protocol import limits
from labd.protocol.errors import Code, RpcError
from labd.protocol.problems import encode_json
from labd.protocol.roles import Role

log = logging.getLogger(__name__)
_STRING_OR_BRACKET = re.compile(rb'"(?:[^"\\]|\\.)*+"?|([][{}])', re.DOTALL)
RequestId = int | float | str | None


@dataclass
class Call:
    """A method's view of its caller. It may add frames to the reply, or put the reply off."""

    user: str
    is_remote: bool
    attachments: list[bytes]
    may_wait: bool
    reply_frames: list[bytes] = field(default_factory=list)
    token: str | None = None
    """The secret that came with the request, if any."""
    credential: str | None = None
    """The id of the key or token that says who `user` is."""


class NotYet(Exception):
    """Raised by a method that wants to be called again when there is news, or after `wait_s` at the latest."""

    def __init__(self, wait_s: float) -> None:
        self.wait_s = wait_s


@dataclass(frozen=True)
class Method:
    params: Any
    handler: Callable[[Any, Any, Call], object]
    role: Role


Invoke = Callable[[str, object, Call], object]


class _Request(msgspec.Struct):
    jsonrpc: str
    method: str
    params: dict[str, Any] | list[Any] | None = None
    id: RequestId | msgspec.UnsetType = msgspec.UNSET
    token: str | None = None


def handle_request(body: bytes, call: Call, methods: Mapping[str, Method], invoke: Invoke) -> list[bytes]:
    """Return the reply's frames; none for a notification."""
    try:
        parsed = _parse(body)
    except RpcError as error:
        return [msgspec.json.encode(_error(None, error.code, str(error)))]
    batch = parsed if isinstance(parsed, list) and parsed else None
    call.may_wait &= batch is None
    replies = [reply for item in batch or [parsed] if (reply := _call(item, call, methods, invoke))]
    return [msgspec.json.encode(replies if batch else replies[0]), *call.reply_frames] if replies else []


class _MethodOnly(msgspec.Struct):
    method: str


def _method_of(body: bytes) -> str | None:
    """It skips over the rest, and builds nothing of it."""
    try:
        return msgspec.json.decode(body, type=_MethodOnly).method
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
        return None


def _parse(body: bytes) -> object:
    if len(body) > limits.REQUEST_BYTES and len(body) > (most := limits.request_bytes(_method_of(body))):
        raise RpcError(Code.INVALID_REQUEST, f"A request may hold {most} bytes. Use `upload` for more.")
    if body.count(b"[") + body.count(b"{") > limits.NESTING:
        depth = 0
        for token in _STRING_OR_BRACKET.finditer(body):
            if token[1] and (depth := depth + (1 if token[1] in b"[{" else -1)) > limits.NESTING:
                raise RpcError(Code.INVALID_REQUEST, f"A request may be nested {limits.NESTING} deep. Flatten it.")
    try:
        parsed = msgspec.json.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError) as error:
        raise RpcError(Code.PARSE_ERROR, f"The request is not JSON: {error}.") from None
    if isinstance(parsed, list) and len(parsed) > limits.BATCH_REQUESTS:
        raise RpcError(Code.INVALID_REQUEST, f"A batch may hold {limits.BATCH_REQUESTS} requests. Split it.")
    return parsed


def _call(parsed: object, call: Call, methods: Mapping[str, Method], invoke: Invoke) -> dict[str, object] | None:
    try:
        request = msgspec.convert(parsed, _Request)
        if request.jsonrpc != "2.0":
            raise msgspec.ValidationError('`jsonrpc` must be "2.0"')
    except msgspec.ValidationError as error:
        return _error(None, Code.INVALID_REQUEST, f"Not a JSON-RPC 2.0 request: {error}.")
    request_id = None if request.id is msgspec.UNSET else request.id
    try:
        # Encoded here, so that a result that cannot be gets an error for its reply.
        result = msgspec.Raw(encode_json(_invoke(request, call, methods, invoke)))
        reply: dict[str, object] = {"jsonrpc": "2.0", "id": request_id, "result": result}
    except NotYet:
        raise
    except LabError as error:
        reply = _error(request_id, error.code if isinstance(error, RpcError) else Code.REFUSED, error.message)
    except (OSError, sqlite3.OperationalError) as error:
        problem = f"The daemon cannot use its state folder: {error}. Check the disk's free space and permissions."
        reply = _error(request_id, Code.INTERNAL_ERROR, problem)
    except OverflowError:
        reply = _error(request_id, Code.INVALID_PARAMS, "A time or number is out of range. Give a nearer one.")
    except Exception as error:
        log.exception("%s failed", request.method)
        reply = _error(request_id, Code.INTERNAL_ERROR, f"A fault in labd: {error!r}. Its log has the details.")
    return None if request.id is msgspec.UNSET else reply


def _invoke(request: _Request, call: Call, methods: Mapping[str, Method], invoke: Invoke) -> object:
    if (method := methods.get(request.method)) is None:
        name = request.method[:80]
        raise RpcError(Code.METHOD_NOT_FOUND, f"No method '{name}'. {suggest(name, methods)}")
    try:
        params = msgspec.convert(request.params or {}, method.params)
    except msgspec.ValidationError as error:
        raise RpcError(Code.INVALID_PARAMS, f"Wrong parameters for {request.method}: {error}.") from None
    return invoke(request.method, params, replace(call, token=request.token))


def _error(request_id: RequestId, code: int, message: str) -> dict[str, object]:
    data = {"data": {"code": message.code, "facts": message.facts}} if isinstance(message, Message) else {}
    return {"jsonrpc": "2.0", "id": request_id, "error": {"code": int(code), "message": printable(message), **data}}
