"""Deleting, pruning and the trash, with backups and kills."""

import itertools
from datetime import timedelta
from pathlib import Path

import pytest

from labd.cli.backup import backup
from labd.cli.maintenance import reindex, verify
from labd.cli.restore import restore
from labd.store import annotations
from labd.store.layout import StateFolder
from tests.support.desk import Desk
from tests.support.results import calibration, capture, drift_check, listed, model

A_WEEK_S = 7 * 86400


def files(state):
    return [{path.stem for path in folder.iterdir()} for folder in (state.artifacts, state.trash)]


def test_the_trash_keeps_a_result_for_a_week(desk):
    first, second = capture(desk), capture(desk)
    child = model(desk, second, None)
    deletion = desk.call("delete", ids=[first.id, second.id[:7]])
    assert desk.call("delete", ids=[first.id])["id"] == deletion["id"]
    (entry, *_) = desk.call("audit")
    assert (entry["method"], entry["subjects"]) == ("delete", [deletion["id"], first.id, second.id])
    assert (listed(desk), listed(desk, deleted=True)) == ([child.id], [second.id, first.id])
    assert files(desk.state) == [{child.id}, {first.id, second.id}]
    for method, params in (("download", {"id": first.id}), ("submit", {"kind": "fit", "capture": first.id})):
        assert f"`labctl undelete {first.id}`" in desk.refusal(method, **params)
    assert "No capture of 'eq'" in desk.refusal("submit", kind="fit", capture="eq")

    desk.pass_time(A_WEEK_S - 60)
    desk.call("undelete", ids=[first.id])
    desk.pass_time(120)
    assert files(desk.state) == [{child.id, first.id}, set()]
    assert "has left the trash" in desk.refusal("undelete", ids=[second.id])
    assert verify(desk.state.root) == (2, [])

    desk.queue.catalogue.close()
    desk.state.catalogue.unlink()
    reindex(desk.state.root)
    desk.restart()
    (parent,) = desk.call("show", id=child.id)["lineage"]
    assert (parent["id"], parent["deleted"]["is_purged"], listed(desk)) == (second.id, True, [child.id, first.id])


def test_only_the_owner_or_an_admin(desk):
    hers, his = capture(desk, user="ada"), capture(desk, user="bob")
    assert "belongs to bob" in desk.refusal("delete", user="ada", ids=[hers.id, his.id])
    assert len(listed(desk)) == 2
    assert desk.call("prune", user="ada", device="eq")["kept"] == {his.id: "belongs to bob"}
    desk.call("delete", ids=[his.id])
    assert "belongs to ada" in desk.refusal("undelete", user="bob", ids=[hers.id])
    assert "belongs to ada" in desk.refusal("empty_trash", user="bob", ids=[hers.id])
    desk.call("empty_trash", user="bob")
    assert files(desk.state) == [set(), {hers.id}]


def test_baselines_and_calibrations_in_force_are_protected(desk):
    replaced, baseline, passed = (drift_check(desk, verdict) for verdict in ("baseline", "baseline", "pass"))
    elsewhere = drift_check(desk, "baseline", knobs={"mid_db": 3.0})
    older, good, failed = (calibration(desk, verdict) for verdict in ("pass", "pass", "fail"))
    assert "drift baseline" in desk.refusal("delete", ids=[baseline.id])
    pruned = desk.call("prune", kind="check")
    assert {row["id"] for row in pruned["rows"]} == {replaced.id, passed.id, older.id}
    assert pruned["kept"].keys() == {baseline.id, elsewhere.id, good.id, failed.id}


@pytest.mark.parametrize("kind", ["fit", "evaluate", "compare", "export", "join", "report"])
def test_what_a_queued_job_needs_is_protected(desk, kind):
    desk.complete(job := desk.measure("eq"), capture="captureabc")
    needed = capture(desk, id="captureabc", job=job, knobs={"mid_db": 0.0})
    other = capture(desk, knobs={"mid_db": 1.0})
    fitted, rival = model(desk, needed), model(desk, other)
    request = {
        "fit": {"capture": needed.id},
        "evaluate": {"model": fitted.id, "capture": other.id},
        "compare": {"models": [rival.id, fitted.id]},
        "export": {"id": needed.id, "format": "h5"},
        "join": {"source": "eq", "across": ["mid_db"]},
        "report": {"id": job},
    }[kind]
    desk.call("pause")
    queued = desk.call("submit", kind=kind, **request)["id"]
    assert f"needed by job {queued}" in desk.refusal("delete", ids=[needed.id])
    desk.call("cancel", id=queued)
    desk.call("delete", ids=[needed.id])


def test_pruning(desk):
    modelled, alone, precious = (capture(desk, age_days=100, options={"tags": tags}) for tags in ([], [], ["keep"]))
    recent = capture(desk)
    for source in (modelled, precious, recent):
        model(desk, source, age_days=100)
    old = {"before": (desk.clock.now() - timedelta(days=90)).isoformat(), "keep_models": True, "keep_tags": ["keep"]}
    everything = listed(desk)
    preview = desk.call("prune", **old, dry_run=True)
    assert (preview["kept"].keys(), listed(desk)) == ({alone.id, precious.id}, everything)
    before = desk.call("usage")
    pruned = desk.call("prune", **old)
    assert [row["id"] for row in pruned["rows"]] == [row["id"] for row in preview["rows"]] == [modelled.id]
    after = desk.call("usage")
    freed = before["devices"]["eq"]["size_bytes"] - after["devices"]["eq"]["size_bytes"]
    assert freed == after["trash"]["size_bytes"] == preview["size_bytes"] > 0
    desk.call("undelete", ids=[pruned["id"]])
    assert listed(desk) == everything
    assert "would take everything" in desk.refusal("prune", keep_models=True)
    assert "Did you mean 'eq'" in desk.refusal("prune", device="EQ")


def test_no_score_without_knowing_what_the_fit_saw(desk):
    gone, other = capture(desk, source="imported"), capture(desk)
    orphan = model(desk, gone)
    desk.call("delete", ids=[gone.id])
    assert "--capture" in desk.refusal("submit", kind="evaluate", model=orphan.id)
    assert "An honest score" in desk.refusal("submit", kind="evaluate", model=orphan.id, capture=other.id)


class Killed(BaseException):
    pass


@pytest.mark.parametrize("method", ["delete", "undelete", "empty_trash"])
def test_a_kill_at_any_step_leaves_all_done_or_none(desk, monkeypatch, method):
    def dying(original):
        def step(*arguments, **options):
            if next(steps_left) == 0:
                raise Killed
            return original(*arguments, **options)

        return step

    for last_step in itertools.count():
        ids = [capture(desk).id for _ in range(2)]
        if method != "delete":
            desk.call("delete", ids=ids)
        steps_left = itertools.count(last_step, -1)
        with monkeypatch.context() as patch:
            for owner, name in (
                *((Path, name) for name in ("replace", "rename", "unlink")),
                *((annotations.Annotations, name) for name in ("put", "update_journal")),
                (annotations.os, "fsync"),
            ):
                patch.setattr(owner, name, dying(getattr(owner, name)))
            try:
                desk.call(method, ids=ids)
                break
            except Killed:
                pass
        desk.restart()
        desk.pass_time(1)
        live, trashed = set(listed(desk)), set(listed(desk, deleted=True))
        assert files(desk.state) == [live, trashed]
        assert all(len(place.intersection(ids)) != 1 for place in (live, trashed))
        assert method == "empty_trash" or {*live, *trashed}.issuperset(ids)
        journalled = annotations.latest(annotations.read_journal(desk.state))
        assert journalled == annotations.latest(desk.queue.catalogue.index.annotations.all())
    assert last_step >= 6


def test_a_backup_keeps_what_was_deleted(desk, tmp_path):
    def back_up():
        assert backup(desk.state.root, copy.root, desk.inventory).problems == []

    copy = StateFolder(tmp_path / "copy/state")
    early = capture(desk)
    back_up()
    late, in_trash, kept = capture(desk, "overdrive"), capture(desk), capture(desk)
    desk.call("annotate", ids=[kept.id], add_tags=["keep"])
    desk.call("delete", ids=[early.id, late.id, in_trash.id])
    back_up()
    desk.call("empty_trash", ids=[early.id, late.id])
    back_up()
    assert files(copy) == [{kept.id}, {early.id, late.id, in_trash.id}]
    assert verify(copy.root) == (4, [])

    new = StateFolder(tmp_path / "new/state")
    assert "also holds 3 deleted" in " ".join(restore(copy.root, new.root, tmp_path / "new/inventory", False).remarks)
    assert files(new) == [{kept.id}, {in_trash.id}]
    assert listed(Desk(tmp_path / "new"), tags=["keep"]) == [kept.id]

    desk.queue.catalogue.close()
    assert restore(copy.root, desk.state.root, None, False, ["overdrive"]).problems == []
    desk.restart()
    desk.pass_time(2 * A_WEEK_S)
    assert (listed(desk), files(desk.state)) == ([kept.id, late.id], [{kept.id, late.id}, set()])
    back_up()

    copy.inventory_copy.rename(tmp_path / "copy/inventory")
    served = Desk(tmp_path / "copy")
    served.pass_time(4 * A_WEEK_S)
    assert "is a backup" in served.refusal("empty_trash")
    served.call("undelete", ids=[early.id])
    assert files(copy) == [{kept.id, late.id, early.id}, {in_trash.id}]


def test_a_restore_of_an_older_backup_does_not_undo_a_deletion(desk, tmp_path):
    gone, kept = capture(desk), capture(desk)
    backup(desk.state.root, tmp_path / "copy", desk.inventory)
    desk.call("delete", ids=[gone.id])
    desk.call("empty_trash")
    desk.queue.catalogue.close()
    desk.state.catalogue.unlink()
    assert restore(tmp_path / "copy", desk.state.root, None, False).problems == []
    desk.restart()
    assert (listed(desk), files(desk.state)) == ([kept.id], [{kept.id}, set()])


def test_a_mistyped_tag_spares_nothing_so_it_is_refused(desk):
    kept, other = capture(desk), capture(desk)
    desk.call("annotate", ids=[kept.id], add_tags=["Keep"])
    assert "Did you mean 'Keep'" in desk.refusal("prune", device="eq", keep_tags=["kep"])
    assert "no tag" in desk.refusal("annotate", ids=[kept.id], add_tags=[other.id])
    deletion = desk.call("prune", device="eq", keep_tags=["keep"])
    assert listed(desk) == listed(desk, tags=["KEEP"]) == [kept.id]
    desk.call("undelete", ids=[deletion["id"][:6]])
    assert listed(desk) == [other.id, kept.id]
