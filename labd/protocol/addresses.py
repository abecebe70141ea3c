"""Where a daemon listens unless told otherwise."""

import os
import socket
import sys
from pathlib import Path

from labd.errors import LabError, Message

SYSTEM_SOCKET = Path("/run/labd/labd.sock")
WEB_PORT = 8733
NO_LOCAL_SOCKETS = Message(
    "This system reaches a lab only over TCP, at an address such as tcp://lab:5566.", "give-address"
)


def has_unix_users() -> bool:
    return hasattr(os, "getuid") and sys.platform != "win32"


def has_local_sockets() -> bool:
    return has_unix_users() and hasattr(socket, "AF_UNIX")


def user_socket() -> Path:
    # cron jobs get no XDG_RUNTIME_DIR, yet must find the daemon that a login session started.
    runtime = Path(os.environ.get("XDG_RUNTIME_DIR") or f"/run/user/{os.getuid()}")
    if os.access(runtime, os.W_OK):
        return runtime / "labd" / "labd.sock"
    import platformdirs

    return platformdirs.user_state_path("labd") / "labd.sock"


def candidate_addresses() -> list[str]:
    """Return the addresses that a client tries, in order."""
    if named := os.environ.get("LABD_CONNECT"):
        return [named]
    if not has_local_sockets():
        raise LabError(NO_LOCAL_SOCKETS)
    return [f"ipc://{user_socket()}", f"ipc://{SYSTEM_SOCKET}"]


def web_link(url: str, token_secret: str) -> str:
    """Return the link that lets a browser in at that URL."""
    return f"{url.rstrip('/')}/?token={token_secret}"
