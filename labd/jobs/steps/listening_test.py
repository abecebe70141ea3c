"""The listening-test step: a page for listeners, and an artifact that says which sound is which."""

import secrets

import numpy as np

from labd.dsp.signals import blocks
from labd.errors import LabError
from labd.jobs.context import Context
from labd.jobs.steps.scoring import compare_stored
from labd.jobs.task import Outcome
from labd.reports.listening import listening_page

_MOST_ITEMS = 6
_ITEM_S = (1.0, 4.0)


def run(context: Context) -> Outcome:
    artifact, _ = context.read(context.job.result["model"])
    source, capture = context.read_capture(context.job.result["capture"])
    comparison = compare_stored(context, artifact, source, capture)
    rate = capture.sample_rate
    if comparison is None or comparison.scored.sum() < _ITEM_S[0] * rate:
        raise LabError("There is under a second of audio that the fit did not see. Give another with --capture.")
    size = int(np.clip(comparison.scored.sum() // 3, _ITEM_S[0] * rate, _ITEM_S[1] * rate))
    device, model = (
        blocks(signal[comparison.scored], size) for signal in (comparison.passage.wet, comparison.estimate)
    )
    levels = device.std(axis=1)
    clips = [(device[index], model[index]) for index in np.flatnonzero(levels >= 0.05 * levels.max())[:_MOST_ITEMS]]
    items = [{"reference": secrets.token_hex(4), "model": secrets.token_hex(4)} for _ in clips]
    test = context.save("listening-test", {}, {"model": artifact.id, "items": items}, [artifact, source])
    context.write_output(listening_page(test.id, "Listening test", items, clips, rate).encode())
    return Outcome({"listening_test": test.id}, [test])
