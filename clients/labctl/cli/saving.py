"""Puts what a job has made into the user's files, and loses none that was there."""

import tempfile
import zipfile
from dataclasses import dataclass
from pathlib import Path

from labctl.cli.output import note
from labctl.client import Client
from labctl.packs import download_pack, require_room_for_pack
from labd.protocol.bundles import require_room_for_bundle
from labd.protocol.formats import PLUGIN_FORMATS
from labd.protocol.replacing import LISTING, require_room_for_file, seal
from labd.protocol.replies import Job

_PAIR = ("input.wav", "output.wav")


def origin_of_output(job: Job) -> str | None:
    """Return the id of what the job's file is made from, or None if labd could not make it again."""
    if job.kind in ("report", "compare", "rig-check", "datasheet") or (
        job.kind == "export" and "exported" not in job.result
    ):
        return LISTING
    origins = {"export": job.result.get("exported"), "render": job.result.get("model"), "stimulus": "stimulus"}
    return origins.get(job.kind)


@dataclass(frozen=True)
class Destination:
    path: Path
    force: bool

    def require_room(self, job: Job) -> None:
        """`job` may be a preview, so that a refusal comes before any work."""
        origin = origin_of_output(job)
        if job.kind == "pack":
            require_room_for_pack(self.path, self.force)
        elif (file_format := job.request.get("format")) in PLUGIN_FORMATS:
            require_room_for_bundle(self.path, file_format, origin, self.force)
        elif not self._takes_pair(job):
            require_room_for_file(self.path, origin, self.force)
        elif self.path.exists() or self.path.suffix.lower() == ".wav":
            for path in self._pair_paths():
                require_room_for_file(path, origin, self.force)
        else:
            require_room_for_file(self.path, origin, self.force)

    def save(self, client: Client, job: Job) -> list[Path]:
        """Download the job's files, and return their paths. It checks for room again, since time has passed."""
        self.require_room(job)
        if job.kind == "pack":
            for warning in download_pack(client, job, self.path, self.force):
                note(warning)
        elif job.request.get("format") in PLUGIN_FORMATS:
            client.download_plugin(job, self.path, self.force, on_warning=note)
        elif self._takes_pair(job):
            return self._save_pair(client, job)
        else:
            client.download(job.id, self.path)
        return [self.path]

    def save_and_tell(self, client: Client, job: Job) -> None:
        for path in self.save(client, job):
            note(f"Wrote {path}.")

    def __str__(self) -> str:
        """Return the arguments that `labctl fetch` takes for this destination."""
        return f"{self.path}{' --force' * self.force}"

    def _takes_pair(self, job: Job) -> bool:
        is_pair = job.request.get("format") in ("wav", "pair") and "capture" in job.result
        return is_pair and self.path.suffix.lower() != ".zip"

    def _pair_paths(self) -> list[Path]:
        """NAME.wav becomes NAME-input.wav and NAME-output.wav. Anything else is a folder."""
        is_file = self.path.suffix.lower() == ".wav"
        return [self.path.with_name(f"{self.path.stem}-{name}") if is_file else self.path / name for name in _PAIR]

    def _save_pair(self, client: Client, job: Job) -> list[Path]:
        paths = self._pair_paths()
        paths[0].parent.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=paths[0].parent) as folder:
            client.download(job.id, Path(folder, "pair.zip"))
            with zipfile.ZipFile(Path(folder, "pair.zip")) as archive:
                for name, path in zip(_PAIR, paths, strict=True):
                    seal(whole := Path(archive.extract(name, folder)))
                    whole.replace(path)
        return paths
