"""Changes keys in the inventory's files, and keeps their comments and their layout."""

import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomlkit

from labd.errors import LabError
from labd.inventory.load import load_inventory
from labd.platform.files import sync
from labd.protocol.text import read_text

Table = Any


@contextmanager
def editing(folder: Path, path: Path) -> Iterator[Table]:
    """Yield the file's document, and afterwards save it, but only if the inventory is still valid with it."""
    # Somebody may have broken a file by hand since it was loaded.
    load_inventory(folder)
    document = tomlkit.parse(read_text(path) if path.exists() else "")
    yield document
    try:
        load_inventory(folder, {path: document.unwrap()})
    except LabError as error:
        raise LabError(f"Nothing was changed. {error}") from None
    target = path.resolve()
    partial = target.with_name(f".{target.name}.part")
    with explaining_permissions(folder):
        target.parent.mkdir(exist_ok=True)
        partial.touch(0o600)
        shutil.copymode(target if target.exists() else folder / "lab.toml", partial)
        partial.write_text(tomlkit.dumps(document), "utf-8")
        sync(partial)
        partial.replace(target)


@contextmanager
def explaining_permissions(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LabError(
            f"The lab cannot write to {folder}: {error.strerror}. Let the daemon's user write there, or edit the file "
            "by hand and reload."
        ) from None


def _as_written(table: Table, key: str) -> str:
    """Letter case does not matter in the inventory's keys."""
    return key if key in table else next((one for one in table if one.lower() == key.lower()), key)


def subtable(table: Table, key: str, holds_tables: bool = False) -> Table:
    """Return the table under that key, which is added if it is missing."""
    key = _as_written(table, key)
    if key not in table:
        is_inline = isinstance(table, tomlkit.items.InlineTable)
        table[key] = tomlkit.inline_table() if is_inline else tomlkit.table(is_super_table=holds_tables)
    return table[key]


def update(table: Table, changes: Mapping[str, Any]) -> None:
    """Set each key, or remove it for None. A value that is already there keeps its spelling."""
    for name, value in changes.items():
        key = _as_written(table, name)
        if value is None:
            table.pop(key, None)
        elif isinstance(value, dict):
            if key not in table:
                table[key] = tomlkit.inline_table()
            update(table[key], value)
        elif table.get(key) != value:
            table[key] = int(value) if isinstance(value, float) and value.is_integer() else value
