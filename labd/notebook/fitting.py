"""From a dry and a wet recording to a scored model."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from labd.audio_io.files import write_wav
from labd.errors import LabError, printable
from labd.jobs.kinds.resolving import require_family
from labd.notebook.audio import as_rate, as_samples
from labd.notebook.local_lab import LocalLab, checked
from labd.notebook.model_file import FittedModel
from labd.notebook.wording import reworded
from labd.protocol.replies import Job
from labd.protocol.requests import Fit, Import

Audio = ArrayLike | str | os.PathLike[str]


def fit(
    dry: Audio,
    wet: Audio,
    sample_rate: int | None = None,
    *,
    name: str = "my-device",
    model: str = "auto",
    budget_s: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    holdout: float | None = None,
    delay_samples: int | None = None,
    input_channel: int | None = None,
    output_channel: int | None = None,
    input_volts: float | None = None,
    output_volts: float | None = None,
    on_progress: Callable[[Job], None] = lambda job: None,
) -> FittedModel:
    """Imports, classifies, fits and scores, as `labctl import` and `labctl fit` do.

    `dry` and `wet` are paths, or arrays at `sample_rate` Hz as (samples,) or (samples, channels). They need not be
    aligned. `on_progress` gets the running job, with its `step`, `progress` and `activity`.
    """
    options: dict[str, Any] = {"model": model, "budget_s": budget_s, "iterations": iterations, "seed": seed}
    # Before the import, which can take a while.
    require_family(checked(Fit(capture=name, **options)))
    lab = LocalLab(on_progress)
    try:
        dry_id, dry_name = _upload(lab, dry, sample_rate, "dry")
        wet_id, wet_name = _upload(lab, wet, sample_rate, "wet")
        imported = lab.perform(
            Import(
                device=name,
                input=dry_id,
                output=wet_id,
                input_name=dry_name,
                output_name=wet_name,
                input_channel=input_channel,
                output_channel=output_channel,
                input_volts=input_volts,
                output_volts=output_volts,
                holdout=holdout,
                delay_samples=delay_samples,
            )
        )
        fitted = lab.perform(Fit(capture=imported.result["capture"], **options))
    except LabError as error:
        lab.close()
        raise LabError(reworded(str(error))) from None
    result = imported.result | fitted.result
    result["warnings"] = list(map(reworded, imported.result["warnings"] + fitted.result["warnings"]))
    return FittedModel(lab, fitted.result["model"], result)


def _upload(lab: LocalLab, audio: Audio, sample_rate: int | None, side: str) -> tuple[str, str]:
    """Its id, and what messages call it."""
    if isinstance(audio, str | os.PathLike):
        return lab.upload(Path(audio)), printable(Path(audio).name)[-200:]
    upload_id, path = lab.new_upload()
    write_wav(path, as_samples(audio, side), as_rate(sample_rate))
    return upload_id, f"the {side} array"
