"""The ROUTER sockets: binding them safely, and knowing who sent a message."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import zmq
from zmq.utils import z85

from labd.errors import LabError, Message
from labd.platform.addresses import LocalAccess, has_local_sockets, publish_access
from labd.platform.locks import claim
from labd.platform.users import own_user_name, user_name
from labd.protocol import limits

Socket = zmq.Socket[bytes]
_LARGE_BYTES = 1 << 16
_MOST_LARGE_UNREAD = 16
_MOST_AT_ONCE = 32
_LOCAL_DOMAIN = b"own"


@dataclass
class Envelope:
    """From a local `user`, or else over TCP with a public `key`."""

    route: list[bytes]
    user: str | None
    body: bytes
    attachments: list[bytes]
    key: str | None = None


def socket_path(address: str) -> Path:
    if not address.startswith("ipc://") or address.startswith("ipc://@"):
        raise LabError(f"Cannot listen on '{address}'. Write it like ipc:///tmp/labd.sock or tcp://0.0.0.0:5566.")
    path = Path(address.removeprefix("ipc://")).absolute()
    if has_local_sockets() and len(bytes(path)) > zmq.IPC_PATH_MAX_LEN:
        raise LabError(
            Message(
                f"{path} is too long for a socket ({zmq.IPC_PATH_MAX_LEN} bytes). Use a shorter path.", "choose-address"
            )
        )
    if path.exists() and not path.is_socket():
        raise LabError(Message(f"{path} exists and is not a socket. Give another path.", "choose-address"))
    return path


def server_keys(path: Path) -> tuple[bytes, bytes]:
    """Return the daemon's public and secret key, made on first use."""
    if not path.exists():
        partial = path.with_suffix(".part")
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(zmq.curve_keypair()[1])
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    secret = path.read_bytes().strip()
    try:
        return zmq.curve_public(secret), secret
    except (ValueError, zmq.ZMQError):
        raise LabError(f"{path} is not a key. Restore it, or delete it and give every user a new key.") from None


def _withdraw(published: Path) -> None:
    # Windows refuses while a client reads it. Its keys are of no more use anyway.
    with suppress(OSError):
        published.unlink()


class Transport:
    def __init__(self, addresses: Sequence[str], key_path: Path, cleanup: ExitStack) -> None:
        self._cleanup = cleanup
        self._context: zmq.SyncContext = cleanup.enter_context(zmq.Context())
        self._unread: dict[bytes, list[zmq.MessageTracker]] = {}
        self._own_key: bytes | None = None
        # Two sockets, because CURVE is a property of the whole socket.
        self.local, self.remote, self.zap = self._router(), self._router(), self._open(zmq.REP)
        # CURVE alone admits anybody who knows the public key, so the handler is there before any port is.
        self.zap.bind("inproc://zeromq.zap.01")
        for address in dict.fromkeys(addresses):
            if address.startswith("tcp://"):
                self.remote.curve_secretkey = server_keys(key_path)[1]
                self.remote.curve_server = True
                self.remote.zap_domain = b"labd"
                self.remote.ipv6 = "[" in address
                self._bind(self.remote, address)
            else:
                path = socket_path(address)
                path.parent.mkdir(parents=True, exist_ok=True)
                # A second bind would take the path over without a word.
                cleanup.enter_context(claim(Path(f"{path}.lock"), f"the socket {path}", "choose-address"))
                if has_local_sockets():
                    self._bind(self.local, f"ipc://{path}")
                    path.chmod(0o660)
                    cleanup.callback(path.unlink, missing_ok=True)
                else:
                    published = publish_access(address, self._local_access)
                    cleanup.callback(_withdraw, published)

    @cached_property
    def _local_access(self) -> LocalAccess:
        """Listen on loopback, for nobody but the holder of a new key."""
        server_key, self.local.curve_secretkey = zmq.curve_keypair()
        self._own_key, secret_key = zmq.curve_keypair()
        self.local.curve_server = True
        self.local.zap_domain = _LOCAL_DOMAIN
        address = f"tcp://127.0.0.1:{self.local.bind_to_random_port('tcp://127.0.0.1')}"
        return LocalAccess(address, self._own_key.decode(), secret_key.decode(), server_key.decode())

    def _open(self, kind: int) -> Socket:
        socket: Socket = self._cleanup.enter_context(self._context.socket(kind))
        socket.setsockopt(zmq.LINGER, 200)
        return socket

    def _router(self) -> Socket:
        socket = self._open(zmq.ROUTER)
        socket.setsockopt(zmq.MAXMSGSIZE, limits.FRAME_BYTES)
        socket.setsockopt(zmq.RCVHWM, 16)
        return socket

    @staticmethod
    def _bind(socket: Socket, address: str) -> None:
        try:
            socket.bind(address)
        except zmq.ZMQError as error:
            raise LabError(
                Message(
                    f"Cannot listen on {address}: {os.strerror(error.errno or 0)}. Give another address.",
                    "choose-address",
                )
            ) from None

    def authenticate(self, is_known: Callable[[str], bool]) -> None:
        """Answers one ZAP request."""
        version, request_id, domain, _, _, mechanism, *credentials = self.zap.recv_multipart()
        key = z85.encode(credentials[0]) if mechanism == b"CURVE" else b""
        is_welcome = key == self._own_key if domain == _LOCAL_DOMAIN else is_known(key.decode())
        verdict = [b"200", b"OK", key] if key and is_welcome else [b"400", b"Unknown key", b""]
        self.zap.send_multipart([version, request_id, *verdict, b""])

    def receive_waiting(self, socket: Socket) -> Iterator[Envelope]:
        """Yield the requests that have arrived, but only so many that the workers are still heard."""
        for _ in range(_MOST_AT_ONCE):
            try:
                frames = socket.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return
            yield self._message(socket, frames)

    def _message(self, socket: Socket, frames: list[zmq.Frame]) -> Envelope:
        parts = [frame.bytes for frame in frames]
        # REQ sockets put an empty frame, and perhaps a request id, before the body. DEALER sockets need not.
        start = next((index + 1 for index in (1, 2) if index < len(parts) - 1 and not parts[index]), 1)
        message = Envelope(parts[:start], None, parts[start], parts[start + 1 :])
        try:
            if socket is self.remote:
                message.key = str(frames[-1].get("User-Id"))
            elif self._own_key:
                message.user = own_user_name()
            else:
                # The kernel supplies "localhost:uid:gid:pid".
                message.user = user_name(int(str(frames[-1].get("Peer-Address")).split(":")[-3]))
        except (zmq.ZMQError, ValueError, IndexError):
            pass  # a peer too old to carry these is nobody, and gets nothing
        return message

    def send(self, message: Envelope, frames: list[bytes]) -> None:
        """Never blocks. Replies to a client that does not read are dropped, so that they cannot fill the memory."""
        socket = self.local if message.key is None else self.remote
        if sum(map(len, frames)) < _LARGE_BYTES:
            socket.send_multipart(message.route + frames)
            return
        self._unread = {peer: left for peer, sent in self._unread.items() if (left := [t for t in sent if not t.done])}
        unread = self._unread.setdefault(message.route[0], [])
        if len(unread) < _MOST_LARGE_UNREAD:
            last = zmq.Frame(frames[-1], track=True, copy=False)
            socket.send_multipart([*message.route, *frames[:-1], last], copy=False)
            unread += filter(None, [last.tracker])
