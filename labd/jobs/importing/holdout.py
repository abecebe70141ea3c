"""Decides which audio of an import is fitted on and which is scored, and which test signals can still be used."""

import numpy as np

from labd.dsp.arrays import Mask, Signal
from labd.dsp.recording import Segment
from labd.dsp.signals import blocks
from labd.jobs.importing.layouts import NAM_REPEAT_S, Layout
from labd.protocol.requests import DEFAULT_HOLDOUT

_LEAST_SCORING_S = 2
_GUITAR = ("guitar", "scoring")
_MODULATION = ("clicks", "steady-tones")
_IDENTIFICATION = ("sweep-low", "noise-low", "rising-sine", "multitone", "multisine", "sweep-high")
# A jump in a pause is placed a little into the sounds on either side.
_EDGE_S = 0.04


def holdout_start(dry: Signal, spoiled: Mask, layout: Layout, overlap: tuple[int, int], share: float) -> int:
    """The sample of the dry file from which audio is kept from fits."""
    start, stop = overlap
    own = None
    if layout.kind == "stimulus":
        start = layout.segments["guitar"].start
        own = layout.segments["scoring"].start
        share = max(share, DEFAULT_HOLDOUT)
    elif layout.kind == "nam" and share == DEFAULT_HOLDOUT:
        own = layout.sample_at(NAM_REPEAT_S)
    if share == 0:
        return stop
    # Silence does not count, so that a run-out is never all of it.
    size = max(1, (stop - start) // 1000)
    levels = np.array([row.std() for row in blocks(dry[start:stop], size)])
    levels[blocks(spoiled[start:stop], size).any(axis=1)] = 0
    sounding = start + size * np.flatnonzero(levels >= 0.03 * np.percentile(levels, 99))
    if own is not None and size * np.sum(sounding >= own) >= min(_LEAST_SCORING_S * layout.rate, (stop - own) / 2) > 0:
        return own
    return int(sounding[int((1 - share) * len(sounding))])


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
