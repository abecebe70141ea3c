"""Nested dictionaries as HDF5 files: a dict is a group, an array a dataset, anything else an attribute."""

import hashlib
import json
from pathlib import Path
from typing import Any

import h5py
import msgspec
import numpy as np

from labd.errors import LabError
from labd.platform.files import sync
from labd.protocol.replies import Artifact, provenance_of
from labd.store.compression import Compressor

FORMAT_VERSION = 3
_METADATA_CHECKSUM = "metadata_sha256"
Tree = dict[str, Any]


def array_sha256(array: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(array, array.dtype.newbyteorder("<")).data).hexdigest()


def tree_sha256(tree: Tree) -> str:
    """Return one hash over the samples of every array, taken in the order of their names."""
    digest = hashlib.sha256()
    for name in sorted(tree):
        if isinstance(tree[name], dict):
            digest.update(tree_sha256(tree[name]).encode())
        elif isinstance(tree[name], np.ndarray):
            digest.update(array_sha256(tree[name]).encode())
    return digest.hexdigest()


def content_sha256(tree: Tree, summary: object, format_version: int = FORMAT_VERSION) -> str:
    """Return an artifact's `sha256`: that of its arrays or, from version 3 on, of its summary if it has none."""
    if format_version < 3 or _has_arrays(tree):
        return tree_sha256(tree)
    return hashlib.sha256(msgspec.json.encode(summary, order="sorted")).hexdigest()


def _has_arrays(tree: Tree) -> bool:
    return any(_has_arrays(one) if isinstance(one, dict) else isinstance(one, np.ndarray) for one in tree.values())


def _metadata_sha256(file: h5py.File) -> str:
    """Return one hash over all that is not samples.

    It takes in each array's own `sha256`, and so ties that to its name.
    """
    items: dict[str, object] = {"provenance": file["provenance"][()].decode()}

    def describe(_: str, item: h5py.HLObject) -> None:
        attributes = {name: _plain(value) for name, value in item.attrs.items() if name != _METADATA_CHECKSUM}
        layout = [item.dtype.name, item.shape] if isinstance(item, h5py.Dataset) else None
        items[item.name] = [attributes, layout]

    describe("/", file)
    file.visititems(describe)
    return hashlib.sha256(json.dumps(items, sort_keys=True, default=repr).encode()).hexdigest()


def _plain(attribute: object) -> Any:
    return attribute.tolist() if isinstance(attribute, np.generic | np.ndarray) else attribute


def write_tree(
    path: Path, tree: Tree, provenance: Artifact | None = None, compressor: Compressor | None = None
) -> None:
    """Writes a file that is complete and on the disk when this returns."""
    with h5py.File(path, "w", track_order=True) as file:
        file.attrs["format"] = "labd"
        file.attrs["format_version"] = FORMAT_VERSION
        if provenance:
            file.attrs.update(id=provenance.id, kind=provenance.kind, device=provenance.device)
            # A dataset, because an attribute must stay under 64 KiB.
            file["provenance"] = msgspec.json.encode(provenance_of(provenance)).decode()
        _write_group(file, tree, compressor)
        if provenance:
            file.attrs[_METADATA_CHECKSUM] = _metadata_sha256(file)
    sync(path)
    sync(path.parent)


def _write_group(group: h5py.Group, tree: Tree, compressor: Compressor | None) -> None:
    for name, value in tree.items():
        if isinstance(value, dict):
            _write_group(group.create_group(name, track_order=True), value, compressor)
        elif isinstance(value, np.ndarray):
            if compressor and value.size:
                dataset = compressor.write(group, name, value)
            else:
                dataset = group.create_dataset(name, data=value)
            dataset.attrs["sha256"] = array_sha256(value)
        elif value is not None:
            group.attrs[name] = value


def read_artifact(path: Path) -> tuple[Artifact, Tree]:
    try:
        # Nothing writes to a published file, so there is no need to contend for a viewer's lock.
        with h5py.File(path, "r", locking=False) as file:
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise LabError(f"{path} has format version {version}, from a newer labd. Upgrade labd.")
            artifact = msgspec.json.decode(file["provenance"][()], type=Artifact)
            if max(version, artifact.format_version) > 1 and file.attrs[_METADATA_CHECKSUM] != _metadata_sha256(file):
                raise ValueError("its provenance or an attribute does not match the checksum")
            return artifact, _read_group(file)
    except FileNotFoundError:
        raise LabError(f"{path} is gone. Restore it from a backup, or make it again.") from None
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, msgspec.DecodeError) as error:
        raise LabError(f"{path} is damaged ({error}). Restore it from a backup, or make it again.") from None


def _read_group(group: h5py.Group) -> Tree:
    tree = {name: _plain(value) for name, value in group.attrs.items()}
    for name, item in group.items():
        if isinstance(item, h5py.Group):
            tree[name] = _read_group(item)
        elif item.name != "/provenance":
            tree[name] = item[()]
            if array_sha256(tree[name]) != item.attrs["sha256"]:
                raise ValueError(f"{item.name} does not match its checksum")
    return tree
