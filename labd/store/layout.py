"""The folders of a state directory, and durable moves between them."""

import secrets
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from labd.platform.files import sync
from labd.platform.locks import claim

ID_LENGTH = 10
_ID_LETTERS = "23456789abcdefghjkmnpqrstuvwxyz"


def new_id() -> str:
    return "".join(secrets.choice(_ID_LETTERS) for _ in range(ID_LENGTH))


def holds_anything(folder: Path) -> bool:
    """Return whether the folder holds more than what a file system or a file manager leaves."""
    return any(not path.name.startswith(".") and path.name != "lost+found" for path in folder.glob("*"))


@dataclass(frozen=True)
class StateFolder:
    root: Path

    @property
    def catalogue(self) -> Path:
        return self.root / "catalogue.sqlite"

    @property
    def identity(self) -> Path:
        return self.root / "lab.id"

    @property
    def backup_mark(self) -> Path:
        return self.root / "BACKUP"

    @property
    def previous_catalogue(self) -> Path:
        """Return where a backup keeps the catalogue of the backup before."""
        return self.root / "previous-catalogue.sqlite"

    @property
    def inventory_copy(self) -> Path:
        """Return where a backup keeps the inventory."""
        return self.root / "inventory"

    @property
    def artifacts(self) -> Path:
        return self.root / "artifacts"

    @property
    def trash(self) -> Path:
        return self.root / "trash"

    @property
    def journal(self) -> Path:
        return self.root / "annotations.jsonl"

    @property
    def incoming(self) -> Path:
        """Finished artifacts wait here until the catalogue has recorded them."""
        return self.root / "incoming"

    @property
    def transfers(self) -> Path:
        """Uploads, and the files that jobs made for download."""
        return self.root / "transfers"

    @property
    def work(self) -> Path:
        """Return a folder per job, with the takes of a session that has not become a capture."""
        return self.root / "work"

    def artifact(self, artifact_id: str) -> Path:
        return self.artifacts / f"{artifact_id}.h5"

    def trashed(self, artifact_id: str) -> Path:
        return self.trash / f"{artifact_id}.h5"

    def locate(self, artifact_id: str) -> Path:
        """Return where the artifact's published file is, or else where it belongs."""
        usual = self.artifact(artifact_id)
        return self.trashed(artifact_id) if not usual.exists() and self.trashed(artifact_id).exists() else usual

    def locate_in_use(self, artifact_id: str) -> Path:
        """Return where the file is in a running lab, which may have indexed it and not yet published it."""
        return self.pending(artifact_id) if self.pending(artifact_id).exists() else self.locate(artifact_id)

    def stored_files(self) -> dict[str, Path]:
        return {path.stem: path for folder in (self.trash, self.artifacts) for path in folder.glob("*.h5")}

    def pending(self, artifact_id: str) -> Path:
        return self.incoming / f"{artifact_id}.part"

    def output(self, job_id: str) -> Path:
        return self.transfers / f"{job_id}.output"

    @property
    def server_key(self) -> Path:
        return self.root / "server.key"

    def upload(self, upload_id: str, user: str) -> Path:
        """Return an upload's path. The user is part of the name, so nobody can use or change another's upload."""
        return self.transfers / f"{upload_id}.{user.encode().hex()}.upload"

    @property
    def is_a_labs(self) -> bool:
        """It may have lost its catalogue, or all but its results."""
        has_folders = self.artifacts.is_dir() and self.incoming.is_dir()
        is_named_by_id = any(len(name) == ID_LENGTH and set(name) <= set(_ID_LETTERS) for name in self.stored_files())
        return self.catalogue.exists() or self.identity.exists() or has_folders or is_named_by_id

    def claim(self) -> AbstractContextManager[object]:
        """Keeps any other labd out of this folder, until the context ends or this process does."""
        return claim(self.root / "labd.lock", f"the state in {self.root}", "choose-state")

    def create(self) -> None:
        for folder in (self.artifacts, self.trash, self.incoming, self.transfers, self.work):
            folder.mkdir(parents=True, exist_ok=True)

    def publish(self, artifact_id: str) -> None:
        self.pending(artifact_id).rename(self.artifact(artifact_id))
        sync(self.artifacts)
