"""Runs a software device's program on the cluster, one take at a time. The session and its checks stay here."""

import os
import subprocess
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

from labd.dsp.arrays import Signal
from labd.errors import LabError
from labd.jobs.steps.cluster import OnProgress, on_cluster
from labd.jobs.steps.context import Context
from labd.rig.backends.base import Backend, Returned, Setup
from labd.rig.backends.software import SoftwareBackend

Files = dict[str, tuple[bytes, int]]
"""The content and the mode of each, by its path within the inventory."""


def _named_files(setup: Setup) -> Files:
    """Return the inventory's files that a command names, such as its script."""
    names = [word for word in setup.device.command or () if not Path(word).anchor and ".." not in Path(word).parts]
    paths = {name: setup.inventory_folder / name for name in names}
    # Unlike Path's own, this one takes any word, such as a script that is too long for a file's name.
    return {name: (one.read_bytes(), one.stat().st_mode) for name, one in paths.items() if os.path.isfile(one)}  # noqa: PTH113


def _play(backend: SoftwareBackend, files: Files, samples: Signal, _: OnProgress) -> tuple[Returned, list[str]] | None:
    """Return a take with its warnings, or None if the program does not run on this computer."""
    with tempfile.TemporaryDirectory(prefix="labd-") as name:
        inventory, scratch = Path(name, "inventory"), Path(name)
        inventory.mkdir()
        for relative, (content, mode) in files.items():
            (path := inventory / relative).parent.mkdir(parents=True, exist_ok=True)
            path.write_bytes(content)
            path.chmod(mode)
        backend.setup = replace(backend.setup, inventory_folder=inventory, scratch_folder=scratch)
        backend.own_limit_s = backend.time_limit_s(len(samples) / backend.setup.interface.sample_rate)
        try:
            return backend.play(samples, lambda share: None), backend.warnings
        except subprocess.TimeoutExpired:
            raise LabError(backend.timeout_cause) from None
        except LabError:
            return None


class RemoteSoftware(Backend):
    """What fails on the cluster is played here, which gives either the take or the true cause."""

    def __init__(self, context: Context, local: SoftwareBackend) -> None:
        self._context = context
        self._local = local
        self._is_remote = True
        self._files = _named_files(local.setup)
        for name in ("played_volts", "recorded_volts", "description", "warnings", "timeout_cause", "is_exact"):
            setattr(self, name, getattr(local, name))

    def time_limit_s(self, duration_s: float) -> float:
        return self._local.time_limit_s(duration_s)

    def play(self, samples: Signal, progress: Callable[[float], None]) -> Returned:
        context = self._context
        if self._is_remote:
            remotely = partial(_play, self._local, self._files, samples)
            played, machine = on_cluster(context, context.task.lab.compute.cluster, remotely)
            if played:
                self.description["ran_on"] = machine.host
                self.warnings += played[1]
                return played[0]
            self._is_remote = False
            self.warnings.append(f"Its program does not run on the cluster's {machine.host}, so it ran here.")
        with context.deadline(
            self.time_limit_s(len(samples) / self._local.setup.interface.sample_rate), self.timeout_cause
        ):
            return self._local.play(samples, progress)
