"""A model's small-signal impulse response, or a capture's aligned input and output, as WAV."""

import io
import zipfile

import numpy as np

from labd.audio_files.files import write_wav
from labd.dsp.arrays import Signal
from labd.dsp.signals import peak, to_db
from labd.dsp.stimuli.programme import TRAINER_TAKE
from labd.export.refusals import WrongFormat
from labd.export.subject import ExportedFile, Subject
from labd.protocol.summaries import CaptureSummary, summary_of
from labd.store.captures import Capture

_SMALL_SIGNAL_VOLTS = 1e-4


def _wav_bytes(subject: Subject, samples: Signal, rate: int, subtype: str) -> bytes:
    content = io.BytesIO()
    write_wav(content, samples, rate, subject.stamp, subtype)
    return content.getvalue()


def write(subject: Subject) -> ExportedFile:
    return _pair(subject) if subject.artifact.kind == "capture" else _impulse_response(subject)


def _impulse_response(subject: Subject) -> ExportedFile:
    model = subject.model
    if model.lfo:
        raise WrongFormat("An impulse response cannot hold modulation, and this model has an LFO.", "vst3")
    impulse = _SMALL_SIGNAL_VOLTS * np.eye(1, 7 * model.sample_rate)[0]
    response = (model.stream()(impulse) - model.stream()(0 * impulse)) / _SMALL_SIGNAL_VOLTS
    length = 1 + int(np.flatnonzero(np.abs(response) > 1e-7 * peak(response)).max(initial=0))
    remark = f"This is the small-signal response of a {model.family} model. It has none of the model's nonlinearity."
    content = _wav_bytes(subject, response[:length], model.sample_rate, "FLOAT")
    warnings = [remark] * (model.family != "linear")
    return ExportedFile(content, {"latency_samples": model.latency_samples}, warnings, is_stamped=True)


def _pair(subject: Subject) -> ExportedFile:
    """Return a zip of two 24-bit files of one length and rate, which is what neural trainers read."""
    capture = Capture.from_tree(subject.tree)
    full_scale_volts = None
    if TRAINER_TAKE in capture.takes:
        takes = [capture.takes[TRAINER_TAKE].aligned(capture.sample_rate).part(TRAINER_TAKE)]
        full_scale_volts = summary_of(subject.artifact, CaptureSummary)["top_level_volts"]
    else:
        takes = [
            take.aligned(capture.sample_rate)
            for name, take in capture.takes.items()
            if name not in ("probe", "features", "modulation")
        ]
    usable = np.concatenate([take.usable for take in takes])
    warnings = []
    if spoiled_s := int(np.sum(~usable)) / capture.sample_rate:
        warnings.append(f"Both files are silenced for the {spoiled_s:.1f} s in which the recording is spoiled.")
    content = io.BytesIO()
    figures = {}
    with zipfile.ZipFile(content, "w") as archive:
        for name, parts in (("input", [take.dry for take in takes]), ("output", [take.wet for take in takes])):
            samples = np.concatenate(parts) * usable
            # Trainers refuse a file that touches full scale.
            gain = min(1.0, 0.99 / peak(samples))
            scaled = gain * samples
            if full_scale_volts and name == "input":
                # A trainer knows its own input file by the samples, so every bit must come back.
                gain = 1 / full_scale_volts
                take = capture.takes[TRAINER_TAKE]
                part = take.segments[TRAINER_TAKE]
                played = take.played[part.start : part.start + part.length].astype(float) * take.played_volts
                steps = np.clip(np.round(gain * played * 2**23), -(2**23), 2**23 - 1)
                scaled = steps.astype(np.int32) << 8
            figures[f"{name}_gain_db"] = to_db(gain)
            archive.writestr(f"{name}.wav", _wav_bytes(subject, scaled, capture.sample_rate, "PCM_24"))
    # The client seals each of the two files as it unpacks them.
    return ExportedFile(content.getvalue(), figures, warnings)
