"""The render step: plays an uploaded file through a model."""

import numpy as np

from labd.audio_files.files import new_wav, read_audio, read_blocks, require_audio_rate
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.models.long_render import LongRender
from labd.models.model import Model
from labd.protocol.replacing import stamp
from labd.protocol.requests import Render


def run(context: Context) -> Outcome:
    request = context.request(Render)
    model_id = context.job.result["model"]
    whole = Model.from_tree(context.read(model_id)[1])
    model = whole.at(request.knobs).with_lfo(request.lfo_phase, request.lfo_rate_hz)
    source = context.upload(request.input)
    # The first pass keeps no samples. It finds the true length, and any damage before the work starts.
    audio = read_audio(source, request.input_name, kept=slice(0))
    require_audio_rate(audio, request.input_name)
    rate = audio.rate
    warnings = audio.remarks + whole.remarks_on(request.knobs)
    if rate != model.sample_rate:
        warnings.append(f"The audio was resampled from {rate} Hz to the model's {model.sample_rate} Hz, and back.")
    channels = [LongRender(model, rate, audio.frames) for _ in range(audio.channel_count)]
    with new_wav(context.state.output(context.job.id), rate, audio.frames, len(channels), stamp(model_id)) as file:
        for block in read_blocks(source, audio):
            file.write(np.column_stack([render(samples) for render, samples in zip(channels, block.T, strict=True)]))
            context.progress(file.frames / audio.frames, "playing")
    context.finish_output(is_stamped=True)
    return Outcome({"family": model.family, "warnings": warnings})
