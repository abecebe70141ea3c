"""The stimulus step: the whole measurement signal as one file, for re-amping elsewhere."""

from labd.audio_files.files import write_wav
from labd.dsp.stimuli.programme import whole_session
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.protocol.replacing import stamp
from labd.protocol.requests import Stimulus


def run(context: Context) -> Outcome:
    rate = context.request(Stimulus).sample_rate or context.task.lab.interface.sample_rate
    write_wav(context.state.output(context.job.id), whole_session(rate).samples, rate, stamp(context.job.kind))
    context.finish_output(is_stamped=True)
    return Outcome({})
