"""A user's key file: their CURVE key pair, and the public key of the daemon that they trust."""

import os
from pathlib import Path

import msgspec

from labd.errors import LabError
from labd.platform.addresses import has_unix_users


class KeyFile(msgspec.Struct, kw_only=True):
    format_version: int = 1
    user: str
    public_key: str
    secret_key: str
    server_key: str


def default_key_path() -> Path:
    if named := os.environ.get("LABD_KEY"):
        return Path(named)
    import platformdirs

    return platformdirs.user_config_path("labctl", appauthor=False) / "key.json"


def read_key(path: Path) -> KeyFile:
    try:
        # Windows guards a user's folder by other means, and its mode bits say that anybody may read anything.
        if has_unix_users() and path.stat().st_mode & 0o077:
            raise LabError(f"Others can read {path}. Run `chmod 600 {path}`.")
        key = msgspec.json.decode(path.read_bytes(), type=KeyFile)
    except FileNotFoundError:
        raise LabError(
            f"TCP needs a key, and {path} does not exist. Get one from `labctl key create` on the lab's machine, and "
            "put it there or name it in LABD_KEY."
        ) from None
    except msgspec.DecodeError:
        raise LabError(f"{path} is not a labd key. Copy it again, or make a new one.") from None
    if any(len(part) != 40 for part in (key.public_key, key.secret_key, key.server_key)):
        raise LabError(f"{path} is damaged. Copy it again, or make a new one.")
    return key


def write_key(path: Path, key: KeyFile) -> None:
    """Never over an existing file, and never readable by others, even for a moment."""
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
        file.write(msgspec.json.format(msgspec.json.encode(key)) + b"\n")
