import sqlite3

import h5py
import numpy as np
import pytest

from labd.errors import LabError
from labd.inventory.load import load_inventory
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.store.catalogue import Catalogue
from labd.store.compression import Compressor
from labd.store.hdf5 import read_artifact, write_tree

SAMPLES = np.random.default_rng(0).normal(size=50000).astype(np.float32)


@pytest.fixture
def saved(desk):
    """A running job, and an artifact that its worker has written but not yet reported."""
    job = desk.measure("eq")
    context = Context(desk.worker(job).task, lambda report: None)
    return job, context.save("capture", {"takes": {"a": {"played": SAMPLES, "gain": 2.5}}}, {"source": "measured"})


def test_round_trip_with_provenance(desk, saved):
    artifact, tree = read_artifact(desk.state.pending(saved[1].id))
    assert artifact == saved[1]
    assert artifact.inventory_entry["name"] == load_inventory(desk.inventory).devices["eq"].name
    assert np.array_equal(tree["takes"]["a"]["played"], SAMPLES)
    assert tree["takes"]["a"]["gain"] == 2.5


def test_a_flipped_bit_is_named(desk, saved):
    path = desk.state.pending(saved[1].id)
    raw = bytearray(path.read_bytes())
    with h5py.File(path) as file:
        raw[file["takes/a/played"].id.get_chunk_info(0).byte_offset + 4000] ^= 1
    path.write_bytes(raw)
    with pytest.raises(LabError, match="is damaged"):
        read_artifact(path)


def test_newer_formats_are_refused(desk, saved, tmp_path):
    with h5py.File(desk.state.pending(saved[1].id), "r+") as file:
        file.attrs["format_version"] = 99
    with pytest.raises(LabError, match="Upgrade labd"):
        read_artifact(desk.state.pending(saved[1].id))
    sqlite3.connect(tmp_path / "new.sqlite").execute("PRAGMA user_version = 99").connection.close()
    with pytest.raises(LabError, match="Upgrade labd"):
        Catalogue(tmp_path / "new.sqlite")


def test_a_crash_before_the_record_leaves_no_stray_artifact(desk, saved):
    desk.restart()
    assert not [*desk.state.incoming.iterdir(), *desk.state.artifacts.iterdir()]


def test_a_crash_between_record_and_rename_loses_nothing(desk, saved):
    job, artifact = saved
    desk.report(job, Outcome({"capture": artifact.id}, [artifact]))
    desk.state.artifact(artifact.id).rename(desk.state.pending(artifact.id))
    desk.restart()
    assert read_artifact(desk.state.artifact(artifact.id))[0] == artifact


def change_knob(file):
    file["provenance"][()] = file["provenance"][()].replace(b'"mid_db":', b'"mad_db":')


@pytest.mark.parametrize(
    "edit",
    [
        change_knob,
        lambda file: file["takes/a"].attrs.modify("gain", 2.6),
        lambda file: file["takes/a"].attrs.pop("gain"),
        lambda file: file.move("takes/a/played", "takes/a/recorded"),
        lambda file: file.attrs.modify("device", "fuzz"),
        lambda file: file.attrs.modify("format_version", 1),
        lambda file: file.attrs.pop("metadata_sha256"),
    ],
)
def test_an_edit_to_anything_but_the_samples_is_named_too(desk, saved, edit):
    with h5py.File(desk.state.pending(saved[1].id), "r+") as file:
        edit(file)
    with pytest.raises(LabError, match="is damaged"):
        read_artifact(desk.state.pending(saved[1].id))


@pytest.mark.parametrize("shape", [(1,), (1 << 16,), (150_001,), (70_000, 3), (2, 3, 4), (0,)])
@pytest.mark.parametrize("dtype", ["<f4", ">f8", "i2"])
def test_plain_hdf5_reads_what_was_compressed(tmp_path, shape, dtype):
    array = np.asfortranarray(np.random.default_rng(0).normal(0, 100, shape).astype(dtype))
    compressor = Compressor()
    if array.size:
        compressor.start(array)
    write_tree(tmp_path / "a.h5", {"ahead": array, "at once": array.copy()}, compressor=compressor)
    with h5py.File(tmp_path / "a.h5") as file:
        for dataset in file.values():
            assert dataset[()].tobytes() == array.tobytes()
            assert (dataset.shuffle, dataset.compression) == ((True, "gzip") if array.size else (False, None))
