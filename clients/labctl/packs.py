"""Queues the models that a pack lacks, and puts a finished pack into a folder."""

import os
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from labctl.client import Client
from labd.errors import LabError, Message
from labd.protocol import limits, requests
from labd.protocol.bundles import PACKED_BUNDLE, plugin_id_at, unpack_bundle
from labd.protocol.errors import RpcError
from labd.protocol.formats import PLUGIN_FORMATS
from labd.protocol.knob_text import differing_knobs
from labd.protocol.replies import Job
from labd.protocol.summaries import captures_of


def queue_models(client: Client, name: str, search: dict[str, Any], wants_plugin: bool) -> list[str]:
    """Return the sources that a name stands for. For a sweep, queue the fits and the model with knobs that it lacks."""
    members = None
    # Whatever else the name may be, the daemon says best what is wrong with it.
    with suppress(RpcError):
        members = client.show(name)
    if not isinstance(members, list):
        return [name]
    captures = [
        job.result["capture"] for job in members if job.kind in ("measure", "import") and "capture" in job.result
    ]
    stored = [
        one for device in {job.device for job in members} for one in client.artifacts(device, "model", limit=None)
    ]
    # A quick trial is no model to hand out.
    whole = [one for one in stored if not (one.summary.get("is_cut_short") or one.options.get("iterations"))]
    fitted = {captures_of(one)[0]: one.id for one in reversed(whole) if len(captures_of(one)) == 1}
    added = [fitted.get(one) or client.submit(requests.Fit(capture=one, **search)).id for one in captures]
    settings = [job for job in members if job.kind in ("measure", "import", "run")]
    for device in {job.device for job in settings} - {job.device for job in members if job.kind in ("join", "explore")}:
        own = [job for job in settings if job.device == device]
        recorded = {job.result.get("capture") for job in own}
        across = differing_knobs([job.knobs for job in own])
        if joined := [one.id for one in whole if len(recorded) > 1 and set(captures_of(one)) == recorded]:
            added.append(joined[0])
        elif 0 < len(across) <= limits.JOINED_KNOBS and (wants_plugin or None in recorded):
            added.append(client.submit(requests.Join(source=name, member=own[-1].id, across=across, **search)).id)
    return [name, *added]


def require_room_for_pack(folder: Path, force: bool) -> None:
    """Refuse a place where something would be lost. With `force`, files of the same names are replaced."""
    nearest = next(one for one in (folder.absolute(), *folder.absolute().parents) if one.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise LabError(f"Cannot write to {folder}. Name a new folder, in a place that you can write to.")
    if folder.is_dir() and any(folder.iterdir()) and not force:
        raise LabError(Message(f"{folder} has other things in it. Name a new folder.", "force"))


def plugin_ids_in(folder: Path) -> dict[str, str]:
    """Return the identities of an earlier pack's plugins by their paths, for those that replace them."""
    found = {path: plugin_id_at(path, ending) for ending in PLUGIN_FORMATS for path in folder.glob(f"*/*.{ending}")}
    return {path.relative_to(folder).as_posix(): known for path, known in found.items() if known}


def download_pack(client: Client, job: Job, folder: Path, force: bool) -> list[str]:
    """Write a finished pack's files into a folder, and return any warning."""
    require_room_for_pack(folder, force)
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder, prefix=".part-") as partial:
        client.download(job.id, Path(partial, "pack.zip"))
        with zipfile.ZipFile(Path(partial, "pack.zip")) as archive:
            for entry in archive.namelist():
                whole = Path(archive.extract(entry, Path(partial, "files")))
                path = folder / whole.relative_to(Path(partial, "files"))
                path.parent.mkdir(exist_ok=True)
                if path.suffix == PACKED_BUNDLE:
                    unpack_bundle(whole, path.with_suffix(""), Path(path.stem).suffix[1:], force)
                else:
                    whole.replace(path)
    written = {folder / name for name in job.result["figures"]["files"]}
    if not (others := sorted(set(folder.glob("*/*")) - written)):
        return []
    return [f"{folder} also holds {len(others)} files that are not of this pack, such as {others[0]}. They were kept."]
