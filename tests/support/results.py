"""Stores small artifacts of any kind on a desk, as a finished job would have."""

from datetime import timedelta

import numpy as np

from labd.protocol.replies import INTERFACE, Artifact, Parent
from labd.store.compression import Compressor
from labd.store.hdf5 import FORMAT_VERSION, tree_sha256, write_tree
from labd.store.layout import new_id
from tests.support.desk import OWNER

TREE = {"samples": np.arange(8.0)}


def store(desk, kind, summary, device="eq", parents=(), age_days=0, **fields):
    desk.clock.advance(1)
    made_at = desk.clock.now() - timedelta(days=age_days)
    usual = {"id": new_id(), "job": new_id(), "user": OWNER, "knobs": parents[-1].knobs if parents else {}}
    unused = {"inventory_entry": None, "interface": None, "calibration": None, "options": {}}
    artifact = Artifact(
        format_version=FORMAT_VERSION,
        kind=kind,
        sha256=tree_sha256(TREE),
        parents=[Parent(parent.id, parent.kind, parent.sha256) for parent in parents],
        device=parents[-1].device if parents else device,
        started_at=made_at,
        created_at=made_at,
        host="bench",
        versions={},
        summary=summary,
        **usual | unused | fields,
    )
    write_tree(desk.state.pending(artifact.id), TREE, artifact, Compressor())
    desk.queue.save([], [artifact])
    desk.state.publish(artifact.id)
    return artifact


def capture(desk, device="eq", source="measured", **fields):
    return store(desk, "capture", {"source": source, "through_interface": True}, device, **fields)


def model(desk, of, esr=0.01, family="cascade", **fields):
    """With its evaluation, unless `esr` is None."""
    made = store(desk, "model", {"family": family, "knob_ranges": {}}, parents=[of], **fields)
    if esr is not None:
        store(desk, "evaluation", {"esr": esr, "settings": []}, parents=[made, of], **fields)
    return made


def drift_check(desk, verdict, **fields):
    return store(desk, "check", {"check": "time-variance", "verdict": verdict}, **fields)


def calibration(desk, verdict, suspects=(), key="virtual at 48000 Hz"):
    summary = {"check": "calibration", "verdict": verdict, "interface_key": key, "output_volts": None}
    return store(desk, "check", summary | {"suspects": [one.id for one in suspects]}, INTERFACE)


def listed(desk, **filters):
    return [row["id"] for row in desk.call("rows", **filters)]
