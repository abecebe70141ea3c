"""A lab's identity, which its backups share. It is a file of its own, so that it outlives the catalogue."""

from labd.platform.files import sync
from labd.store.layout import StateFolder, new_id


def read_identity(state: StateFolder) -> str | None:
    try:
        return state.identity.read_text(errors="replace").strip() or None
    except FileNotFoundError:
        return None


def write_identity(state: StateFolder, identity: str) -> None:
    partial = state.identity.with_suffix(f".{new_id()}")
    partial.write_text(f"{identity}\n")
    sync(partial)
    partial.replace(state.identity)
    sync(state.root)


def ensure_identity(state: StateFolder) -> str:
    if (identity := read_identity(state)) is None:
        identity = new_id()
        write_identity(state, identity)
    return identity


def are_different_labs(first: StateFolder, second: StateFolder) -> bool:
    """Return whether two state folders are known to be of different labs. One with no identity yet could be any."""
    return len({read_identity(first), read_identity(second)} - {None}) > 1
