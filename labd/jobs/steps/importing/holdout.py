"""Decides which audio of an import is fitted on and which is scored, and which test signals can still be used."""

import numpy as np

from labd.dsp.arrays import Mask
from labd.dsp.lfo.tracking import Tracking
from labd.dsp.metrics import esr
from labd.dsp.recording import Passage, Segment
from labd.dsp.signals import marked
from labd.evaluation.holdout import Holdout, choose_holdout
from labd.evaluation.tail_length import tail_s
from labd.jobs.steps.importing.layouts import NAM_REPEAT_S, NAM_TRAINING_S, Layout
from labd.recording_faults.imported.aligned_pair import AlignedPair
from labd.recording_faults.imported.delay_jumps import WINDOW_S, sounding_windows

_LEAST_SCORING_S = 2
_MOST_AUDIO_FOR_TAIL_S = 30
_LEAST_AUDIO_FOR_LFO_S = 2
# A prediction that stands still and is this close leaves no room for an LFO.
_TIME_INVARIANT_ESR = 0.01
_GUITAR = ("guitar", "scoring")
_MODULATION = ("clicks", "steady-tones")
_IDENTIFICATION = ("sweep-low", "noise-low", "rising-sine", "multitone", "multisine", "sweep-high")
# A jump in a pause is placed a little into the sounds on either side.
_EDGE_S = 0.04


def hold_back(pair: AlignedPair, spoiled: Mask, layout: Layout, share: float | None) -> Holdout:
    """Return what is kept from fits, in samples of the dry file. A known input has its own passage for the score."""
    start, stop = pair.overlap
    rate = pair.rate
    own = None
    if layout.kind == "stimulus":
        start = layout.segments["guitar"].start
        own = layout.segments["scoring"].start
    elif share == 0:
        return Holdout([], [])
    elif layout.kind == "nam":
        start = layout.sample_at(NAM_TRAINING_S)
        own = None if share else layout.sample_at(NAM_REPEAT_S)
    usable = marked([(start, stop)], len(spoiled)) & ~spoiled
    if own is not None:
        windows = sounding_windows(pair.dry, rate)
        sound_s = WINDOW_S * int(usable[windows[windows >= own]].sum())
        if sound_s >= min(_LEAST_SCORING_S, (stop - own) / rate / 2) > 0:
            return Holdout([(own, stop)], [])
    end = min(stop, start + _MOST_AUDIO_FOR_TAIL_S * rate)
    predicted = pair.predicted[start:end]
    wet = np.where(usable[start:end], pair.alignment.aligned(pair.wet, start, end), predicted)
    lfo_period_s = None
    # In a longer recording, every phase of an LFO recurs too often to be held back altogether.
    is_short = _LEAST_AUDIO_FOR_LFO_S * rate < stop - start <= _MOST_AUDIO_FOR_TAIL_S * rate
    if is_short and esr(wet - wet.mean(), predicted) > _TIME_INVARIANT_ESR:
        tracking = Tracking(Passage(pair.dry[start:end], wet), rate)
        lfo_period_s = 1 / tracking.rates_hz[0] if tracking.repeats else None
    return choose_holdout(pair.dry[:stop], usable[:stop], rate, tail_s(predicted, wet, rate), share, lfo_period_s)


def usable_segments(layout: Layout, spoiled: Mask, is_steady: bool) -> dict[str, Segment]:
    """Test signals are read in groups, so each that is spoiled takes its group with it."""
    edge = round(_EDGE_S * layout.rate)

    def is_spoiled(segment: Segment) -> bool:
        inset = min(edge, (segment.length - 1) // 2)
        return bool(spoiled[segment.start + inset : segment.start + segment.length - inset].any())

    lost = {name for name, segment in layout.segments.items() if is_spoiled(segment)} - {*_GUITAR, "silence", "rest"}
    if not lost:
        return layout.segments
    if lost <= set(_MODULATION) and is_steady:
        return {name: segment for name, segment in layout.segments.items() if name not in _MODULATION}
    kept = _GUITAR + (() if lost & set(_IDENTIFICATION) else _IDENTIFICATION)
    return {name: segment for name, segment in layout.segments.items() if name in kept}
