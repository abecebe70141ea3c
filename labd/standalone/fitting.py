"""From a dry and a wet recording to a scored model."""

import os
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from labd.audio_files.files import write_wav
from labd.errors import LabError, printable, wording_errors
from labd.jobs.kinds.resolving import require_family
from labd.protocol.replies import Job
from labd.protocol.requests import Fit, Import
from labd.standalone.audio import as_rate, as_samples
from labd.standalone.local_lab import LocalLab, checked
from labd.standalone.model_file import FittedModel, adopt_model
from labd.standalone.remedies import ARGUMENTS

Audio = ArrayLike | str | os.PathLike[str]


@wording_errors(ARGUMENTS)
def fit(
    dry: Audio,
    wet: Audio,
    sample_rate: int | None = None,
    *,
    name: str = "my-device",
    model: str = "auto",
    target_esr: float | None = None,
    from_model: FittedModel | str | os.PathLike[str] | None = None,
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

    A first Ctrl-C during the fit ends it with the best model so far.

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
    target_esr
        The validation ESR under which no stronger family is tried, by default 0.005.
    from_model
        A network or a cascade of this same recording to go on from, or the path of its .h5 file.
    budget_s, iterations
        The most seconds that the fit may take, or else a number of solver iterations. Unless it is given seconds, a
        fit repeats exactly.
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
    options["target_esr"] = target_esr
    # Before the import, which can take a while.
    require_family(checked(Fit(capture=name, **options)))
    lab = LocalLab(on_progress)
    try:
        if isinstance(from_model, FittedModel):
            options["from_model"] = lab.adopt(from_model.path).id
        elif from_model:
            options["from_model"] = adopt_model(lab, Path(from_model).expanduser()).id
        imported = import_pair(
            lab,
            dry,
            wet,
            sample_rate,
            device=name,
            input_channel=input_channel,
            output_channel=output_channel,
            input_volts=input_volts,
            output_volts=output_volts,
            holdout=holdout,
            delay_samples=delay_samples,
        )
        with stopping_at_interrupt(lab):
            fitted = lab.perform(Fit(capture=imported.result["capture"], **options))
    except LabError:
        lab.close()
        raise
    result = imported.result | fitted.result
    result["warnings"] = imported.result["warnings"] + fitted.result["warnings"]
    return FittedModel(lab, fitted.result["model"], result)


def import_pair(lab: LocalLab, dry: Audio, wet: Audio, sample_rate: int | None, **options: Any) -> Job:
    """Import a dry and a wet recording into the lab. `options` are those of an `Import` request."""
    dry_id, dry_name = _upload(lab, dry, sample_rate, "dry")
    wet_id, wet_name = _upload(lab, wet, sample_rate, "wet")
    return lab.perform(Import(input=dry_id, output=wet_id, input_name=dry_name, output_name=wet_name, **options))


@contextmanager
def stopping_at_interrupt(lab: LocalLab) -> Iterator[None]:
    """Let the first Ctrl-C stop the lab's fit in good order. A second one interrupts as usual."""
    usual = signal.getsignal(signal.SIGINT)
    if usual is not signal.default_int_handler or threading.current_thread() is not threading.main_thread():
        yield
        return

    def stop(*_: object) -> None:
        lab.is_stopped = True
        signal.signal(signal.SIGINT, usual)

    signal.signal(signal.SIGINT, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        lab.is_stopped = False


def _upload(lab: LocalLab, audio: Audio, sample_rate: int | None, side: str) -> tuple[str, str]:
    """Give the audio to the lab, and return its upload id and what messages call it."""
    if isinstance(audio, str | os.PathLike):
        return lab.upload(Path(audio)), printable(Path(audio).name)[-200:]
    upload_id, path = lab.new_upload()
    write_wav(path, as_samples(audio, side), as_rate(sample_rate))
    return upload_id, f"the {side} array"
