"""The listening-test step: a page for listeners, and an artifact that says which sound is which."""

import secrets

import numpy as np

from labd.dsp.envelopes import spliced
from labd.dsp.signals import blocks
from labd.errors import LabError, Message
from labd.jobs.kinds.task import Outcome
from labd.jobs.steps.context import Context
from labd.jobs.steps.modelling.stored_model import compare_stored
from labd.reports.listening import listening_page

_MOST_ITEMS = 6
_ENOUGH_ITEMS = 3
_LEAST_AUDIO_S = 1
_SHORT_ITEM_S = 2
_LONG_ITEM_S = 4


def run(context: Context) -> Outcome:
    artifact, _ = context.read(context.job.result["model"])
    source, capture = context.read_capture(context.job.result["capture"])
    comparison = compare_stored(context, artifact, source, capture)
    rate = capture.sample_rate
    if comparison is None or comparison.scored.sum() < _LEAST_AUDIO_S * rate:
        raise LabError(
            Message("There is under a second of audio that the fit did not see. Give another capture.", "name-capture")
        )
    unseen = int(comparison.scored.sum())
    count = min(_ENOUGH_ITEMS, max(1, unseen // (_SHORT_ITEM_S * rate)))
    size = min(_LONG_ITEM_S * rate, unseen // count)
    device, model = (
        blocks(spliced(signal, comparison.scored, rate), size)
        for signal in (comparison.passage.wet, comparison.estimate)
    )
    levels = device.std(axis=1)
    clips = [(device[index], model[index]) for index in np.flatnonzero(levels >= 0.05 * levels.max())[:_MOST_ITEMS]]
    items = [{"reference": secrets.token_hex(4), "model": secrets.token_hex(4)} for _ in clips]
    test = context.save("listening-test", {}, {"model": artifact.id, "items": items}, [artifact, source])
    remarks = []
    if len(items) < _ENOUGH_ITEMS:
        remarks.append(
            f"The test has only {len(items)} item{'s' * (len(items) > 1)} of {size / rate:.1f} s: it may use only "
            f"audio that the fit never saw, and the capture has {unseen / rate:.1f} s of that."
        )
    context.write_output(listening_page(test.id, "Listening test", items, clips, rate, remarks).encode())
    remedy = (
        f"{_ENOUGH_ITEMS} items take {_ENOUGH_ITEMS * _SHORT_ITEM_S} s of playing. Take them from another performance, "
        "or hold more back and fit again."
    )
    return Outcome(
        {"listening_test": test.id, "warnings": [Message(f"{text} {remedy}", "more-unseen-audio") for text in remarks]},
        [test],
    )
