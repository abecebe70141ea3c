"""JSON-RPC calls over a ZeroMQ socket, with time limits."""

import itertools
import socket
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import msgspec
import zmq

from labctl.keys import KeyFile, default_key_path, read_key
from labctl.remedies import add_remedies
from labd.errors import LabError, Message, Remedies, worded
from labd.platform.addresses import LocalAccess, candidate_addresses, has_local_sockets, read_access
from labd.protocol import limits
from labd.protocol.errors import RpcError

_REPLY_LIMIT_S = 30.0


class DaemonAway(LabError):
    """No daemon answers."""


class _Data(msgspec.Struct):
    code: str
    facts: dict[str, Any]


class _Error(msgspec.Struct):
    code: int
    message: str
    data: _Data | None = None


class _Reply(msgspec.Struct):
    id: int | None
    result: msgspec.Raw = msgspec.Raw(b"null")
    error: _Error | None = None


def _knock(address: str) -> OSError | None:
    """Return why a local socket cannot be reached, which ZeroMQ never says."""
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(0.2)
        try:
            probe.connect(address.removeprefix("ipc://"))
        except OSError as error:
            return error
    return None


def find_daemon() -> str:
    candidates = candidate_addresses()
    if len(candidates) == 1:
        return candidates[0]
    gone = (FileNotFoundError, ConnectionRefusedError)
    return next((address for address in candidates if not isinstance(_knock(address), gone)), candidates[0])


class Connection:
    def __init__(self, address: str, patience_s: float, key_path: Path | None, remedies: Remedies) -> None:
        self._key: KeyFile | LocalAccess | None = None
        if address.startswith("tcp://"):
            self._key = read_key(key_path or default_key_path())
        self._has_access_file = address.startswith("ipc://") and not has_local_sockets()
        self.address = address
        self.remedies = remedies
        self._patience_s = patience_s
        self.token: str | None = None
        self._ids = itertools.count(1)
        self._connect()

    def _connect(self) -> None:
        key = self._key
        address = key.address if isinstance(key, LocalAccess) else self.address
        context: zmq.SyncContext = zmq.Context.instance()
        self._socket = context.socket(zmq.DEALER)
        self._socket.linger = 0
        # The socket is then writable only while a daemon is connected, and nothing queues up for a later one.
        self._socket.immediate = 1
        self._socket.reconnect_ivl = 20
        if key:
            self._socket.curve_publickey = key.public_key.encode()
            self._socket.curve_secretkey = key.secret_key.encode()
            self._socket.curve_serverkey = key.server_key.encode()
            self._socket.ipv6 = "[" in address
        elif self._has_access_file:
            return
        try:
            self._socket.connect(address)
        except zmq.ZMQError:
            self.close()
            raise LabError(f"'{address}' is not a ZeroMQ address. Write it like ipc:///tmp/labd.sock.") from None

    def close(self) -> None:
        self._socket.close()

    def call(
        self, method: str, params: object, reply_type: Any, frames: Sequence[bytes] = (), wait_s: float = 0.0
    ) -> tuple[Any, list[bytes]]:
        """Return the result and any frames after it.

        A request is sent again if the daemon restarts before it answers.
        """
        request_id = next(self._ids)
        request = {"jsonrpc": "2.0", "id": request_id, "method": method, "params": params}
        try:
            body = msgspec.json.encode(request if self.token is None else request | {"token": self.token})
        except UnicodeEncodeError:
            raise LabError("An argument is not text in your locale. Use a UTF-8 one, such as LANG=C.UTF-8.") from None
        if len(body) > limits.request_bytes(method):
            raise LabError(f"The request is over {limits.request_bytes(method)} bytes. Split it up.")
        give_up_at = time.monotonic() + wait_s + _REPLY_LIMIT_S
        self._send([b"", body, *frames])
        while time.monotonic() < give_up_at:
            if not self._socket.poll(50):
                if not self._socket.poll(0, zmq.POLLOUT):
                    self._send([b"", body, *frames])
                continue
            _, frame, *rest = self._socket.recv_multipart()
            reply = msgspec.json.decode(frame, type=_Reply)
            if reply.id not in (request_id, None):
                continue  # the reply to a call that was interrupted
            if error := reply.error:
                text = Message(error.message, error.data.code, **error.data.facts) if error.data else error.message
                raise RpcError(error.code, worded(text, self.remedies))
            result = msgspec.json.decode(reply.result, type=reply_type)
            add_remedies(result, self.remedies)
            return result, rest
        raise DaemonAway(f"The daemon at {self.address} has stopped answering. Look at its log, or restart it.")

    def _await_daemon(self) -> bool:
        if not self._has_access_file:
            return bool(self._socket.poll(round(self._patience_s * 1000), zmq.POLLOUT))
        give_up_at = time.monotonic() + self._patience_s
        while not self._socket.poll(0, zmq.POLLOUT):
            if (access := read_access(self.address)) and access != self._key:
                self._key = access
                self.close()
                self._connect()
            if not self._socket.poll(50, zmq.POLLOUT) and time.monotonic() > give_up_at:
                return False
        return True

    def _send(self, frames: list[bytes]) -> None:
        try:
            if self._await_daemon():
                self._socket.send_multipart(frames, zmq.NOBLOCK)
                return
        except zmq.Again:
            pass
        except KeyboardInterrupt:
            # It may have come between two frames, and the next request would be joined to those already sent.
            self.close()
            self._connect()
            raise
        if self.address.startswith("tcp://"):
            raise DaemonAway(
                f"No daemon at {self.address} accepts this key. Check that `labd serve` listens there, and that "
                "`labctl key list` has your key."
            )
        if not self._has_access_file and isinstance(_knock(self.address), PermissionError):
            raise DaemonAway(f"You may not open {self.address}. Ask the lab's admin to add you to its group.")
        raise DaemonAway(
            f"No daemon answers at {self.address}. Start one with `labd serve`, or give its address with "
            "--connect or LABD_CONNECT."
        )
