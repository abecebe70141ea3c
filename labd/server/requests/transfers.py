"""Files that cross the socket in chunks. Clients name them by id, never by path."""

from collections.abc import Callable
from pathlib import Path

from labd.errors import LabError
from labd.platform.files import sync
from labd.protocol import limits
from labd.protocol.errors import Code, RpcError
from labd.protocol.replies import Transfer
from labd.store.layout import StateFolder, new_id


class Transfers:
    def __init__(self, state: StateFolder, needed: Callable[[], set[object]]) -> None:
        self._needed = needed
        self._state = state

    def receive(self, user: str, upload_id: str | None, offset: int, chunk: bytes) -> Transfer:
        """Writes a chunk at its offset, so that sending one again does no harm."""
        if len(chunk) > limits.CHUNK_BYTES:
            raise LabError(f"A chunk may hold {limits.CHUNK_BYTES} bytes. Send smaller ones.")
        if offset + len(chunk) > limits.UPLOAD_BYTES:
            raise LabError(f"An upload may hold {limits.UPLOAD_BYTES >> 30} GiB. Shorten the file.")
        if upload_id is None:
            self._make_room(user)
            upload_id = new_id()
            self._state.upload(upload_id, user).touch()
        path = self._existing(upload_id, user)
        if offset > (size := path.stat().st_size):
            raise LabError(f"Upload {upload_id} holds {size} bytes. Continue from that offset.")
        with path.open("r+b") as file:
            file.seek(offset)
            file.write(chunk)
        return Transfer(upload_id, max(size, offset + len(chunk)))

    def _make_room(self, user: str) -> None:
        """Drops the user's oldest uploads that no job needs, down to their allowance."""
        paths = sorted(self._state.transfers.glob(self._state.upload("*", user).name), key=lambda p: p.stat().st_mtime)
        excess = sum(path.stat().st_size for path in paths) - limits.UPLOADED_BYTES_EACH
        needed = self._needed() if excess > 0 else set()
        for path in paths:
            if excess > 0 and path.name.split(".")[0] not in needed:
                excess -= path.stat().st_size
                path.unlink()
        if excess > 0:
            raise LabError(f"Your unfinished jobs hold over {limits.UPLOADED_BYTES_EACH >> 30} GiB. Wait for some.")

    def keep(self, upload_id: str, user: str) -> None:
        """Makes an upload as durable as the job that is about to depend on it."""
        sync(self._existing(upload_id, user))
        sync(self._state.transfers)

    def _existing(self, upload_id: str, user: str) -> Path:
        if not (upload_id.isalnum() and len(upload_id) < 20 and self._state.upload(upload_id, user).exists()):
            raise RpcError(Code.NOT_FOUND, f"No upload '{upload_id}'. Send the file with `upload`, and give its id.")
        return self._state.upload(upload_id, user)


def read_chunk(path: Path, offset: int) -> tuple[bytes, int]:
    """Return a chunk of the file, and the file's size."""
    with path.open("rb") as file:
        file.seek(offset)
        return file.read(limits.CHUNK_BYTES), path.stat().st_size
