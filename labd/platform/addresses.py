"""How the programs of one computer reach a daemon, and how it knows who they are.

On Linux, an ipc:// address is a Unix socket, and the kernel names each caller. ZeroMQ gives no such name on macOS or
Windows. There the same address stands for a `LocalAccess`: a port on loopback, and keys that only the user can read.
"""

import hashlib
import os
import socket
import sys
from pathlib import Path

import msgspec

SYSTEM_SOCKET = Path("/run/labd/labd.sock")


class LocalAccess(msgspec.Struct, frozen=True):
    """A daemon makes a new one each time that it starts."""

    address: str
    public_key: str
    secret_key: str
    server_key: str


def has_unix_users() -> bool:
    return hasattr(os, "getuid") and sys.platform != "win32"


def has_local_sockets() -> bool:
    return sys.platform == "linux" and hasattr(socket, "AF_UNIX")


def own_folder() -> Path:
    """Return labd's folder for this user's sockets, keys and logs."""
    # Not at the top: on Linux, most commands need none of it.
    import platformdirs

    return platformdirs.user_state_path("labd", appauthor=False)


def user_socket() -> Path:
    if has_local_sockets():
        # cron jobs get no XDG_RUNTIME_DIR, yet must find the daemon that a login session started.
        runtime = Path(os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}")
        if os.access(runtime, os.W_OK):
            return runtime / "labd" / "labd.sock"
    return own_folder() / "labd.sock"


def candidate_addresses() -> list[str]:
    """Return the addresses that a client tries, in order."""
    if named := os.environ.get("LABD_CONNECT"):
        return [named]
    return [f"ipc://{path}" for path in (user_socket(), *[SYSTEM_SOCKET] * has_local_sockets())]


def access_file(address: str) -> Path:
    """Return the file that an ipc:// address stands for. Windows guards it by its being in the user's profile."""
    path = os.path.normcase(Path(address.removeprefix("ipc://")).resolve())
    return own_folder() / "access" / f"{hashlib.sha256(os.fsencode(path)).hexdigest()[:16]}.json"


def publish_access(address: str, access: LocalAccess) -> Path:
    path = access_file(address)
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    # In place, since Windows cannot replace a file that a client is reading.
    with open(path, "wb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(msgspec.json.encode(access))
    return path


def read_access(address: str) -> LocalAccess | None:
    """Return how to reach the daemon at that address, or None if none has started, or one is just starting."""
    try:
        return msgspec.json.decode(access_file(address).read_bytes(), type=LocalAccess)
    except (OSError, msgspec.DecodeError):
        return None
