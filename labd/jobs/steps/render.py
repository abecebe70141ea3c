"""The render step: plays an uploaded file through a model."""

import numpy as np

from labd.jobs.context import Context
from labd.jobs.task import Outcome
from labd.models.model import Model
from labd.protocol.requests import Render
from labd.rig.audio_files import read_audio, write_wav
from labd.store.layout import sync


def run(context: Context) -> Outcome:
    request = context.request(Render)
    model = Model.from_tree(context.read(context.job.result["model"])[1]).at(request.knobs)
    model = model.with_lfo(request.lfo_phase, request.lfo_rate_hz)
    audio = read_audio(context.upload(request.input), request.input_name)
    rate = audio.rate
    warnings = audio.remarks
    if rate != model.sample_rate:
        warnings.append(f"The audio was resampled from {rate} Hz to the model's {model.sample_rate} Hz, and back.")
    output = np.column_stack([model.render(channel, rate).astype(np.float32) for channel in audio.channels])
    path = context.state.output(context.job.id)
    write_wav(path, output, rate)
    sync(path)
    return Outcome({"family": model.family, "warnings": warnings})
