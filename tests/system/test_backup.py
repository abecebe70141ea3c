"""Backups, restores and repairs, starting from the lab that the first release stored."""

import json
import os
import shutil
import signal
import sqlite3
import tarfile
from contextlib import closing

import h5py
import pytest
from typer.testing import CliRunner

from labctl import TimeVariance
from labd.cli.commands import app
from labd.errors import LabError
from labd.store.catalogue import Catalogue
from labd.store.layout import StateFolder
from tests.support.desk import Desk
from tests.support.lab import QUICK_RATE, ROOT, ForkedLab


def labd(*arguments, code=0):
    result = CliRunner().invoke(app, list(map(str, arguments)))
    assert isinstance(result.exception, LabError | SystemExit | None), result.exception
    said = result.output + (str(result.exception) if isinstance(result.exception, LabError) else "")
    assert result.exit_code == code, said
    return said


@pytest.fixture
def state(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path / "config"))
    with tarfile.open(ROOT / "tests/release/e6d7c65/lab.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    state = StateFolder(tmp_path / "state")
    # The smallest few are enough, and every command here reads them all.
    for path in sorted(state.artifacts.iterdir(), key=lambda path: (path.stat().st_size, path.name))[4:]:
        path.unlink()
    labd("reindex", "--state", state.root)
    return state


@pytest.fixture
def copy(state, tmp_path):
    labd("backup", tmp_path / "copy/state", "--state", state.root, "--inventory", tmp_path / "inventory")
    return StateFolder(tmp_path / "copy/state")


def files(state):
    return sorted(state.artifacts.iterdir())


def contents(state):
    """Everything that the catalogue and the files hold."""
    with closing(Catalogue(state.catalogue, read_only=True)) as catalogue:
        listed = (catalogue.index.artifacts(None, None, -1), catalogue.unfinished_jobs(), catalogue.finished_jobs(1000))
    return listed, [path.read_bytes() for path in files(state)]


def work_in(folder):
    desk = Desk(folder)
    desk.call("cancel", id=desk.measure("fuzz"))
    desk.queue.catalogue.close()


@pytest.mark.parametrize("has_identity", [True, False])
def test_an_empty_lab_cannot_replace_a_backup(state, copy, tmp_path, has_identity):
    with ForkedLab(tmp_path / "empty") as empty:
        empty.start().stop()
    if not has_identity:
        copy.identity.unlink()
    assert "another lab" in labd("backup", copy.root, "--state", empty.state, code=1)
    assert contents(copy) == contents(state)


@pytest.mark.parametrize("lab_went_on", [True, False])
def test_a_backup_that_was_served_is_not_overwritten(state, copy, tmp_path, lab_went_on):
    shutil.copytree(copy.inventory_copy, copy.root.parent / "inventory")
    work_in(copy.root.parent)
    for _ in range(3 * lab_went_on):
        work_in(tmp_path)
    before = contents(copy)
    assert "has been served" in labd("backup", copy.root, "--state", state.root, code=1)
    assert contents(copy) == before


def test_the_next_backup_keeps_the_previous_catalogue_and_inventory(state, copy, tmp_path):
    before = contents(copy)
    work_in(tmp_path)
    (tmp_path / "inventory/devices/fuzz.toml").unlink()
    labd("backup", copy.root, "--state", state.root, "--inventory", tmp_path / "inventory")
    assert contents(copy) == contents(state) != before
    assert not (copy.inventory_copy / "devices/fuzz.toml").exists()
    assert (copy.root / "inventory.previous/devices/fuzz.toml").exists()
    copy.catalogue.write_bytes(b"nonsense" * 1000)
    assert "the one before it" in labd("restore", copy.root, "--state", tmp_path / "new")
    assert contents(StateFolder(tmp_path / "new")) == before


def test_damage_is_reported_and_passed_over_and_later_made_good(state, tmp_path):
    whole = contents(state)
    cut, gone, *good = files(state)
    originals = {path: path.read_bytes() for path in (cut, gone)}
    os.truncate(cut, 3000)
    gone.unlink()
    copy = StateFolder(tmp_path / "copy")
    said = labd("backup", copy.root, "--state", state.root, code=1)
    assert (f"{cut} is damaged" in said, f"{gone} is gone" in said) == (True, True)
    assert [path.name for path in files(copy)] == [path.name for path in good]
    for path, content in originals.items():
        path.write_bytes(content)
    labd("backup", copy.root, "--state", state.root)
    assert contents(copy) == whole


def test_a_damaged_copy_is_replaced_and_a_good_one_never_is(state, copy):
    whole = contents(state)
    os.truncate(files(copy)[0], 3000)
    os.truncate(files(state)[1], 3000)
    assert "The backup's copy is good" in labd("backup", copy.root, "--state", state.root, code=1)
    assert contents(copy) == whole


def test_a_thorough_backup_finds_rot_that_leaves_size_and_time(state, copy):
    rotten = files(copy)[0]
    rotten.write_bytes(bytes(rotten.stat().st_size))
    shutil.copystat(files(state)[0], rotten)
    labd("backup", copy.root, "--state", state.root, "--thorough")
    assert contents(copy) == contents(state)


def test_the_inventory_is_found_or_missed_aloud(state, tmp_path):
    assert "inventory was not found" in labd("backup", tmp_path / "copy", "--state", state.root)
    assert "no lab.toml" in labd("backup", tmp_path / "copy", "--state", state.root, "--inventory", state.root, code=1)
    with ForkedLab(tmp_path) as lab:
        lab.start().stop()
    labd("backup", tmp_path / "copy", "--state", state.root)
    assert (tmp_path / "copy/inventory/devices/fuzz.toml").exists()


@pytest.mark.parametrize(("flags", "keys"), [((), 0), (("--keep-keys",), 1)])
def test_a_restore_on_a_new_machine_revives_keys_only_when_asked(state, copy, tmp_path, flags, keys):
    with ForkedLab(tmp_path / "new") as new:
        new.start().stop()
        shutil.rmtree(new.inventory)
        assert "ada (" in labd("restore", copy.root, "--state", new.state, "--inventory", new.inventory, *flags)
        assert contents(StateFolder(new.state)) == contents(state)
        assert len(new.start().client.keys()) == keys
        assert "already using" in labd("restore", copy.root, "--state", new.state, code=1)
        labd("backup", copy.root, "--state", new.state)


def test_a_restore_revives_no_token(state, tmp_path):
    Desk(tmp_path).call("add_token")
    labd("backup", tmp_path / "copy", "--state", state.root, "--inventory", tmp_path / "inventory")
    labd("restore", tmp_path / "copy", "--state", tmp_path / "new/state", "--inventory", tmp_path / "new/inventory")
    assert Desk(tmp_path / "new").call("tokens") == []


def test_a_restore_repairs_files_and_leaves_a_sound_catalogue_alone(state, copy, tmp_path):
    desk = Desk(tmp_path)
    desk.call("revoke_key", id=desk.call("keys")[0]["id"])
    desk.measure("fuzz")
    whole = contents(state)
    os.truncate(files(state)[0], 3000)
    files(state)[1].unlink()
    labd("reindex", "--state", state.root)
    assert "2 files restored, 0 problems" in labd("restore", copy.root, "--state", state.root, "--keep-keys")
    assert contents(state) == whole
    assert Desk(tmp_path).call("keys") == []


def test_another_lab_is_not_restored_into(copy, tmp_path):
    with ForkedLab(tmp_path / "other", sample_rate=QUICK_RATE) as lab:
        lab.start().finish(TimeVariance(device="eq"))
    assert "another lab" in labd("restore", copy.root, "--state", lab.state, code=1)
    assert "not a backup" in labd("restore", lab.state, "--state", copy.root, code=1)


def test_a_lost_catalogue_is_refused_and_a_restore_keeps_newer_results(state, copy, tmp_path):
    with ForkedLab(tmp_path) as lab:
        lab.start().client.cancel(lab.client.queue()[0])
        lab.client.resume()
        newer = lab.finish(TimeVariance(device="fuzz", reset=True)).result["check"]
        lab.stop(signal.SIGKILL)
        state.catalogue.unlink()
        assert "labd reindex" in lab.labd(*lab.serve_command()[1:], code=1)
        assert "cannot be copied" in labd("backup", copy.root, "--state", state.root, code=1)
        labd("restore", copy.root, "--state", state.root)
        assert newer in [artifact.id for artifact in lab.start().client.artifacts()]
        assert " 0 problems" in labd("verify", "--state", state.root)


def test_a_changed_knob_in_a_version_1_file_is_found_by_the_index(state, copy):
    path = files(state)[0]
    whole = contents(state)
    with h5py.File(path, "r+") as file:
        file["provenance"][()] = json.dumps(json.loads(file["provenance"][()]) | {"knobs": {"drive": 11}})
    assert "another provenance" in labd("verify", "--state", state.root, code=1)
    assert "another provenance" in labd("reindex", "--state", state.root)
    assert contents(state)[0] == whole[0]
    labd("restore", copy.root, "--state", state.root)
    assert contents(state) == whole


def test_a_reindex_before_the_restore_costs_no_history(state, copy):
    before = contents(state)
    for path in state.root.glob("catalogue.sqlite*"):
        path.unlink()
    labd("reindex", "--state", state.root)
    assert "The catalogue is restored" in labd("restore", copy.root, "--state", state.root)
    assert contents(state) == before


def test_a_backup_goes_on_listing_what_the_lab_has_lost(state, copy):
    before = contents(copy)
    for path in files(state):
        path.unlink()
    assert "4 results are gone" in labd("reindex", "--state", state.root)
    for _ in range(2):
        assert "has lost 4 results" in labd("backup", copy.root, "--state", state.root)
        assert contents(copy) == before


def test_a_file_that_keeps_moving_in_and_out_of_the_trash_is_copied(state, tmp_path, monkeypatch):
    moving = files(state)[0].stem
    state.create()

    def with_a_move(copy_file):
        def copy_and_move(*arguments, **options):
            copy_file(*arguments, **options)
            now = state.locate(moving)
            now.rename(state.artifact(moving) if now.parent == state.trash else state.trashed(moving))

        return copy_and_move

    for name in ("copyfile", "copyfileobj"):
        monkeypatch.setattr(shutil, name, with_a_move(getattr(shutil, name)))
    labd("backup", tmp_path / "copy", "--state", state.root)
    assert StateFolder(tmp_path / "copy").locate(moving).read_bytes() == state.locate(moving).read_bytes()


def test_a_folder_with_other_things_is_neither_restored_into_nor_served(copy, tmp_path):
    (tmp_path / "home/work").mkdir(parents=True)
    (tmp_path / "home/work/thesis.txt").write_text("precious")
    for folders in (["--state", tmp_path / "home"], ["--state", tmp_path / "new", "--inventory", tmp_path / "home"]):
        assert "holds other things" in labd("restore", copy.root, *folders, code=1)
    assert "holds other things" in labd(
        "serve", "--state", tmp_path / "home", "--inventory", copy.inventory_copy, code=1
    )
    assert "holds other things" in labd("demo", "--out", tmp_path / "home", code=1)
    assert [path.name for path in (tmp_path / "home").rglob("*")] == ["work", "thesis.txt"]


@pytest.mark.parametrize("table", ["artifacts", "events", "jobs_by_finish"])
def test_a_reindex_keeps_what_a_damaged_catalogue_still_holds(state, tmp_path, table):
    def plans():
        desk = Desk(tmp_path)
        with closing(desk.queue.catalogue):
            return [[one["id"] for one in desk.call(method)] for method in ("queue", "bookings", "schedules", "keys")]

    before = plans()
    with closing(sqlite3.connect(state.catalogue)) as database:
        database.execute("PRAGMA wal_checkpoint(TRUNCATE)")
        (page,) = database.execute("SELECT rootpage FROM sqlite_master WHERE name = ?", [table]).fetchone()
    with state.catalogue.open("r+b") as file:
        file.seek(4096 * (page - 1))
        file.write(b"\xff" * 4096)
    assert "The catalogue was damaged" in labd("reindex", "--state", state.root)
    assert all(before)
    assert plans() == before
