"""Finds the stretches of a pair in which the output is missing, is unrelated, or has another level.

The detectors are those of live takes, where a second take tells a fault from the device's own behaviour. Here the rest
of the recording must tell, since a device's own behaviour shows again and again.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from labd.dsp.arrays import Mask, Signal
from labd.dsp.envelopes import block_rms, runs
from labd.dsp.signals import TINY, blocks, peak, pieces
from labd.recording_faults.imported.aligned_pair import AlignedPair
from labd.recording_faults.imported.delay_jumps import WINDOW_S
from labd.recording_faults.level_faults import (
    FINE_BLOCK_S,
    LONGEST_GATE_ATTACK_S,
    PLAYING_BLOCK_S,
    PlayingLevels,
    Stretch,
    find_level_outlier,
    silent_stretches,
)
from labd.recording_faults.session.input_faults import zero_gaps

_LONGEST_RECURRING_S = 1.0
_RECURRING_EVERY_S = 4.0
_SHORTEST_STRANGE_S = 1.0
_FOLLOWING_SHARE = 0.8
_MOST_LEVEL_CHANGES = 4
_BESIDE_EDGE_BLOCKS = 20
_ALIKE_BLOCKS = 5
_SHORTEST_SECTION_BLOCKS = 12
_SAME_LEVEL_DB = 0.7
_LEAST_CHANGE_DB = 0.95
_GATED_DB = -35.0
_LEAST_STEP_OVER_WANDER = 4.0


def missing_stretches(pair: AlignedPair) -> list[Stretch]:
    """Find where the output is silent, although the device responds to such an input level elsewhere."""
    rate = pair.rate
    size = round(FINE_BLOCK_S * rate)
    offset = float(pair.wet.mean(dtype=float))
    # A recorder's DC may or may not go on through the silence.
    levels = [
        (
            block_rms(dry, size),
            block_rms(predicted, size),
            np.minimum(block_rms(wet, size), block_rms(wet - offset, size)),
        )
        for dry, predicted, wet in pair.chunks(size)
    ]
    played, expected, heard = np.concatenate(levels, axis=1)
    # The prediction's filters ring ahead of a sound, and after it.
    expected[played < 1e-2 * ndimage.maximum_filter1d(played, 15)] = 0
    played = ndimage.maximum_filter1d(played, 5)
    expected[: pair.overlap[0] // size + 1] = 0
    # The detector counts in blocks of a nominal length.
    stretch_by = size / rate / FINE_BLOCK_S
    found = [
        replace(one, start_s=one.start_s * stretch_by, stop_s=one.stop_s * stretch_by)
        for one in silent_stretches(heard, expected, pair.noise, 0.0)
    ]
    found += _zero_gaps(pair, found)

    def span(stretch: Stretch) -> slice:
        return slice(int(stretch.start_s * rate / size), int(stretch.stop_s * rate / size) + 1)

    def is_late_opening(stretch: Stretch) -> bool:
        """Return whether it is a gate, or the fade between two clips, that takes a moment to open after a pause."""
        before = heard[max(0, span(stretch).start - 3) : span(stretch).start]
        is_brief = stretch.stop_s - stretch.start_s < LONGEST_GATE_ATTACK_S
        was_closed = before.max(initial=0) < max(2.5 * pair.noise, 0.03 * loud)
        return is_brief and (was_closed or played[min(span(stretch).start, len(played) - 1)] < 0.01 * loud_input)

    loud = np.percentile(heard, 90)
    loud_input = np.percentile(played, 90)
    found = [one for one in found if expected[span(one)].any() and not is_late_opening(one)]
    is_silent = np.zeros(len(played), bool)
    for stretch in found:
        is_silent[span(stretch)] = True
    responded_to = played[~is_silent & (heard > expected / 3) & (played > 1e-3 * played.max())]
    if not len(responded_to):
        return []
    causes = np.array([np.percentile(played[span(one)], 80) for one in found])
    # A gate silences only what is quieter than most of what it lets through.
    is_loud = causes > np.percentile(responded_to, 25)
    is_brief = np.array([one.stop_s - one.start_s < _LONGEST_RECURRING_S for one in found], bool)
    is_recurring = is_brief.sum() > max(4, len(responded_to) * FINE_BLOCK_S / _RECURRING_EVERY_S)
    is_fault = is_loud & ~is_brief if is_recurring else is_loud | (causes > np.percentile(responded_to, 5))
    found = sorted(itertools.compress(found, is_fault), key=lambda one: one.start_s)
    # Nothing shows that a track came back to life for the last note's tail.
    if found and heard[span(found[-1]).stop :].max(initial=0) <= 2 * np.median(heard[span(found[-1])]):
        found[-1] = replace(found[-1], stop_s=pair.overlap[1] / rate)
    return found


def _zero_gaps(pair: AlignedPair, known: list[Stretch]) -> list[Stretch]:
    """Find lost buffers that were filled with zeros, and are too short to show in a level."""
    found = []
    gaps = zero_gaps(pair.wet, zero_share=0.5)
    for first, last, delay in pair.alignment.sections(len(pair.dry)):
        for start, stop in gaps:
            gap = Stretch("silent", (start - delay) / pair.rate, (stop - delay) / pair.rate, -np.inf)
            if first <= start - delay and stop - delay <= last and not any(gap.overlaps(one) for one in known):
                found.append(gap)
    return found


def strange_stretches(pair: AlignedPair, is_intact: Mask) -> list[Stretch]:
    """Find where the output is unrelated to the input. `is_intact` marks the samples that may be examined."""
    if pair.typical_correlation < 0.8:
        return []
    size = round(WINDOW_S * pair.rate)
    windows = range(0, size * len(pair.correlations), size)
    expected = np.array([pair.predicted[start : start + size].std() for start in windows])
    is_checked = ~np.isnan(pair.correlations) & [is_intact[start : start + size].all() for start in windows]
    if not is_checked.any():
        return []
    (checked,) = np.nonzero(is_checked & (expected > 0.3 * np.median(expected[is_checked])))
    heard = np.array([pair.alignment.aligned(pair.wet, size * at, size * (at + 1)).std() for at in checked.tolist()])
    # What a gate lets through is as much like the prediction as it is loud.
    least = np.minimum(0.35 * pair.typical_correlation, 0.5 * heard / expected[checked] - 0.02)
    is_strange = np.abs(pair.correlations[checked]) < least
    # Other playing can match a window by chance, or fall in a pause. So it lasts until the output follows again.
    follows = pair.correlations[checked] > _FOLLOWING_SHARE * pair.typical_correlation
    edges_s = np.array([0, *checked * size, pair.overlap[1]]) / pair.rate
    return [
        Stretch("strange", float(edges_s[start]), float(min(edges_s[stop + 1] + WINDOW_S, edges_s[-1])), 0.0)
        for start, stop in runs(~follows)
        if runs(is_strange[start:stop], round(_SHORTEST_STRANGE_S / WINDOW_S))
    ]


def level_sections(pair: AlignedPair, is_checked: Mask, first_weight: float = 1.0) -> list[Stretch]:
    """Cut the pair at each step of the output's level. Each section's `change_db` counts from the main level.

    `is_checked` marks the samples of guitar input that may be looked at. With no step, the list is empty. The main
    level is the one that lasts longest, with the first section counted `first_weight` times.
    """
    size = round(PLAYING_BLOCK_S * pair.rate)
    is_checked = np.asarray(blocks(is_checked[: pair.overlap[1]], size).all(axis=1))
    levels = _playing_levels(pair, size)
    is_audible = levels.is_audible & is_checked
    levels = replace(levels, is_audible=is_audible)
    (audible,) = np.nonzero(is_audible)
    edges: list[int] = []
    for _ in range(_MOST_LEVEL_CHANGES):
        stray = find_level_outlier(_with_steps(levels, edges))
        if stray is None:
            break
        ends = np.searchsorted(audible, [round(stray.start_s / PLAYING_BLOCK_S), round(stray.stop_s / PLAYING_BLOCK_S)])
        new = [int(audible[end]) for end in ends if 0 < end < len(audible)]
        edges = sorted({*edges, *new})
    edges = _real_steps(levels, edges)
    if not edges:
        return []
    bounds = np.array([0, *edges, len(is_audible)])
    changes_db = _from_main_level(levels, edges, first_weight)
    # The prediction has learned a part of each step, so it is made again from the main level alone.
    pair.learn_from(np.repeat(changes_db == 0, np.diff(bounds)) & is_checked, size)
    levels = replace(_playing_levels(pair, size), is_audible=is_audible)
    changes_db = _from_main_level(levels, edges, first_weight)
    if np.abs(changes_db).max() < _LEAST_CHANGE_DB:
        return []
    times_s = np.append(size * bounds[:-1], pair.overlap[1]) / pair.rate
    rows = zip(times_s[:-1].tolist(), times_s[1:].tolist(), changes_db.tolist(), strict=True)
    return [Stretch("level", start_s, stop_s, change_db) for start_s, stop_s, change_db in rows]


def _from_main_level(levels: PlayingLevels, edges: list[int], first_weight: float) -> Signal:
    """Return each section's level in dB over the main one, and exactly 0 if it is about the same."""
    offsets_db = np.concatenate([[0.0], np.cumsum(_regress(levels, edges)[0])])
    counts = [float(part.sum()) for part in np.split(levels.is_audible, edges)]
    counts[0] *= first_weight
    is_alike = np.abs(offsets_db[:, None] - offsets_db) < _SAME_LEVEL_DB
    main = int(np.argmax(is_alike @ counts))
    return np.where(is_alike[main], 0.0, offsets_db - offsets_db[main])


def _playing_levels(pair: AlignedPair, size: int) -> PlayingLevels:
    """Measure the pair's levels, with the prediction's level as one more feature."""
    top = max(map(peak, pieces(pair.dry)))
    parts = []
    for dry, predicted, wet in pair.chunks(size):
        expected = PlayingLevels.of(dry / top, predicted, pair.rate, np.ones(1), pair.noise)
        # With the bass, since clipping holds the whole level far steadier than that of any band.
        heard_db, expected_db = (20 * np.log10(blocks(one, size).std(axis=1) + 1e-9) for one in (wet, predicted))
        features = np.column_stack([expected.features, expected.wet_db / 20, expected_db / 20])
        # A gate cuts into the blocks beside those that it silences.
        is_gated = ndimage.binary_dilation(heard_db - expected_db < _GATED_DB)
        parts.append((features, heard_db - expected_db, expected.is_audible & ~is_gated))
    return PlayingLevels(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _with_steps(levels: PlayingLevels, edges: list[int]) -> PlayingLevels:
    steps = np.arange(len(levels.wet_db))[:, None] >= np.array(edges, int)
    return replace(levels, features=np.column_stack([levels.features, steps]))


def _regress(levels: PlayingLevels, edges: list[int]) -> tuple[Signal, Signal]:
    """Return the step in dB at each edge, and the residual of the audible blocks."""
    features = _with_steps(levels, edges).features[levels.is_audible]
    wet_db = levels.wet_db[levels.is_audible]
    weights = np.linalg.lstsq(features, wet_db)[0]
    return weights[len(weights) - len(edges) :], wet_db - features @ weights


def _real_steps(levels: PlayingLevels, edges: list[int]) -> list[int]:
    """Drop the weakest edge until every step shows right at its edge and stands out of the level's own variation."""
    (audible,) = np.nonzero(levels.is_audible)
    edges = list(edges)
    while edges:
        steps_db, residual_db = _regress(levels, edges)
        wander_db = float(ndimage.uniform_filter1d(residual_db, _BESIDE_EDGE_BLOCKS // 2).std()) + TINY
        # Neighbouring blocks tell much the same, so in a short recording the regression hides most of the wandering.
        used_share = _ALIKE_BLOCKS * (levels.features.shape[1] + len(edges)) / len(audible)
        wander_db /= np.sqrt(max(0.02, 1 - used_share))
        places = np.searchsorted(audible, edges)
        lengths = np.diff([0, *places, len(audible)])
        strengths = []
        for at, step_db, room in zip(places, steps_db, np.minimum(lengths[:-1], lengths[1:]), strict=True):
            before = residual_db[max(0, at - _BESIDE_EDGE_BLOCKS) : at]
            after = residual_db[at : at + _BESIDE_EDGE_BLOCKS]
            local_db = step_db + np.median(after) - np.median(before)
            least_db = max(_SAME_LEVEL_DB, _LEAST_STEP_OVER_WANDER * wander_db)
            strengths.append(min(abs(step_db), local_db * np.sign(step_db)) / least_db)
            if room < _SHORTEST_SECTION_BLOCKS:
                strengths[-1] = min(strengths[-1] / 1000, 1.0)
        if min(strengths) > 1:
            break
        del edges[int(np.argmin(strengths))]
    return edges
