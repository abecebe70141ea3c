"""What a format's `write` function is given, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from labd.models.families import CHAIN
from labd.models.model import Model
from labd.protocol.knob_text import describe_setting
from labd.protocol.replacing import stamp
from labd.protocol.replies import Artifact
from labd.protocol.requests import Export, Knobs
from labd.protocol.tables import FlatRow
from labd.store.hdf5 import Tree


@dataclass
class ExportedFile:
    """The bytes of a file, figures about it for the job's result, and any warnings."""

    content: bytes
    figures: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    is_stamped: bool = False
    """Whether the content holds `Subject.stamp`. Only then may labd replace the file later without being forced."""


@dataclass
class Subject:
    """The artifact that is to be exported, with the request. A table has `rows` and no artifact."""

    request: Export
    rows: list[FlatRow]
    read: Callable[[], tuple[Artifact, Tree, Path]]
    progress: Callable[[float, str], None]
    """Tells the user how far the work is, from 0 to 1, and what it is doing."""
    presets: dict[str, Knobs] = field(default_factory=dict)
    """The presets of a model with knobs: each measured setting that has tags, under a name made of those tags."""
    is_fully_named: bool = False
    """Whether the request's name already tells the setting."""

    @cached_property
    def _stored(self) -> tuple[Artifact, Tree, Path]:
        return self.read()

    @property
    def artifact(self) -> Artifact:
        """Return the provenance and the summary."""
        return self._stored[0]

    @property
    def tree(self) -> Tree:
        """Return the content of the stored file, as nested dictionaries."""
        return self._stored[1]

    @property
    def path(self) -> Path:
        """Return the stored HDF5 file."""
        return self._stored[2]

    @cached_property
    def model_with_knobs(self) -> Model:
        """Return the model with all its knobs."""
        return Model.from_tree(self.tree)

    @cached_property
    def model(self) -> Model:
        """Return the model at the requested setting."""
        return self.model_with_knobs.at(self.request.knobs)

    @property
    def knobs(self) -> Knobs:
        """Return the whole setting of `model`, in which a knob that the request does not name stands in the middle."""
        middle = self.model_with_knobs.knob_defaults
        # The setting goes into the file's name, and all the knobs of a chain would make that too long.
        return self.artifact.knobs | ({} if self.model.family == CHAIN else middle) | self.request.knobs

    @property
    def name(self) -> str:
        """Return what a player should call `model`."""
        if self.request.name and (self.is_fully_named or self.knobs == self.artifact.knobs):
            return self.request.name
        return describe_setting(self.request.name or self.artifact.device, self.knobs)

    @property
    def name_without_knobs(self) -> str:
        """Return what a host should call `model_with_knobs`. It leaves out the knobs that can be turned."""
        return self.request.name or describe_setting(self.artifact.device, self.artifact.knobs)

    @property
    def stamp(self) -> str:
        """Return optional text for the file's first megabytes, by which labd knows the file again as its own.

        labd afterwards overwrites its last eight bytes with the file's checksum. So it belongs in a comment or a plain
        field, and not in a part that is compressed or has a checksum of its own.
        """
        return stamp(self.artifact.id)

    @property
    def timing(self) -> dict[str, Any]:
        """Return the figures that most formats report: the model's sample rate in Hz and its latency in samples."""
        return {"sample_rate": self.model.sample_rate, "latency_samples": self.model.latency_samples}
