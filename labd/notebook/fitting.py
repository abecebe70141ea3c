"""From a dry and a wet recording to a scored model."""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from labd.audio_io.files import write_wav
from labd.errors import LabError, printable, wording_errors
from labd.jobs.kinds.resolving import require_family
from labd.notebook.audio import as_rate, as_samples
from labd.notebook.local_lab import LocalLab, checked
from labd.notebook.model_file import FittedModel
from labd.notebook.remedies import ARGUMENTS
from labd.protocol.replies import Job
from labd.protocol.requests import Fit, Import

Audio = ArrayLike | str | os.PathLike[str]


@wording_errors(ARGUMENTS)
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
    """Align a dry and a wet recording, classify the device, fit a model and score it on held-back audio.

    Parameters
    ----------
    dry, wet
        What went into the device and what came out: paths, or arrays as (samples,) or (samples, channels).
        They need not be aligned.
    sample_rate
        The rate of the arrays, in Hz. Files bring their own.
    name
        What plugins and reports call the device.
    model
        "auto", "best", or the name of one family.
    budget_s, iterations
        The most seconds that the fit may take, or else a number of solver iterations, which repeats exactly.
    seed
        The seed of the fit's random choices.
    holdout
        The share of the playing that is held back for the score, by default between 0.1 and 0.2.
    delay_samples
        How late the wet recording is, if you know. By default it is measured.
    input_channel, output_channel
        The channel of each recording to use, counted from 1.
    input_volts, output_volts
        The peak volts that full scale stands for in each recording. By default that is 1 V.
    on_progress
        A function that is called with the running job, which has `step`, `progress` and `activity`.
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
    except LabError:
        lab.close()
        raise
    result = imported.result | fitted.result
    result["warnings"] = imported.result["warnings"] + fitted.result["warnings"]
    return FittedModel(lab, fitted.result["model"], result)


def _upload(lab: LocalLab, audio: Audio, sample_rate: int | None, side: str) -> tuple[str, str]:
    """Give the audio to the lab, and return its upload id and what messages call it."""
    if isinstance(audio, str | os.PathLike):
        return lab.upload(Path(audio)), printable(Path(audio).name)[-200:]
    upload_id, path = lab.new_upload()
    write_wav(path, as_samples(audio, side), as_rate(sample_rate))
    return upload_id, f"the {side} array"
