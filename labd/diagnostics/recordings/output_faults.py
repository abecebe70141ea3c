"""Finds the stretches of a pair in which the output is missing, is something else, or has another level.

The detectors are those of live takes. There a second take tells a fault from a device's habit. Here the rest of the
recording must, since a habit shows again and again.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import ndimage

from labd.diagnostics.level_faults import (
    FINE_BLOCK_S,
    LONGEST_GATE_ATTACK_S,
    PLAYING_BLOCK_S,
    PlayingLevels,
    Stretch,
    silent_stretches,
    stray_stretch,
)
from labd.diagnostics.recordings.aligned_pair import Course
from labd.diagnostics.recordings.delay_jumps import WINDOW_S
from labd.diagnostics.session.input_faults import zero_gaps
from labd.dsp.arrays import Mask, Signal
from labd.dsp.envelopes import block_rms, runs
from labd.dsp.signals import TINY, blocks, peak, pieces

_LONGEST_HABIT_S = 1.0
_HABIT_EVERY_S = 4.0
_SHORTEST_STRANGE_S = 1.0
_MOST_LEVEL_CHANGES = 4
_BESIDE_EDGE_BLOCKS = 20
_ALIKE_BLOCKS = 5
_SHORTEST_SECTION_BLOCKS = 12
_SAME_LEVEL_DB = 0.7
_LEAST_CHANGE_DB = 0.95
_GATED_DB = -35.0
_LEAST_STEP_OVER_WANDER = 4.0


def missing_stretches(course: Course) -> list[Stretch]:
    """Where the output is silent although the input is at a level that the device answers elsewhere."""
    rate = course.rate
    size = round(FINE_BLOCK_S * rate)
    offset = float(course.wet.mean(dtype=float))
    # A recorder's DC may or may not go on through the silence.
    levels = [
        (
            block_rms(dry, size),
            block_rms(predicted, size),
            np.minimum(block_rms(wet, size), block_rms(wet - offset, size)),
        )
        for dry, predicted, wet in course.chunks(size)
    ]
    played, expected, heard = np.concatenate(levels, axis=1)
    # The prediction's filters ring ahead of a sound, and after it.
    expected[played < 1e-2 * ndimage.maximum_filter1d(played, 15)] = 0
    played = ndimage.maximum_filter1d(played, 5)
    expected[: course.overlap[0] // size + 1] = 0
    # The detector counts in blocks of a nominal length.
    stretch_by = size / rate / FINE_BLOCK_S
    found = [
        replace(one, start_s=one.start_s * stretch_by, stop_s=one.stop_s * stretch_by)
        for one in silent_stretches(heard, expected, course.noise, 0.0)
    ]
    found += _zero_gaps(course, found)

    def span(stretch: Stretch) -> slice:
        return slice(int(stretch.start_s * rate / size), int(stretch.stop_s * rate / size) + 1)

    def is_late_opening(stretch: Stretch) -> bool:
        """A gate, or the fade between two clips, takes a moment to open after a pause."""
        before = heard[max(0, span(stretch).start - 3) : span(stretch).start]
        is_brief = stretch.stop_s - stretch.start_s < LONGEST_GATE_ATTACK_S
        was_closed = before.max(initial=0) < max(2.5 * course.noise, 0.03 * loud)
        return is_brief and (was_closed or played[min(span(stretch).start, len(played) - 1)] < 0.01 * loud_input)

    loud = np.percentile(heard, 90)
    loud_input = np.percentile(played, 90)
    found = [one for one in found if expected[span(one)].any() and not is_late_opening(one)]
    is_silent = np.zeros(len(played), bool)
    for stretch in found:
        is_silent[span(stretch)] = True
    answered = played[~is_silent & (heard > expected / 3) & (played > 1e-3 * played.max())]
    if not len(answered):
        return []
    causes = np.array([np.percentile(played[span(one)], 80) for one in found])
    # A gate silences only what is quieter than most of what it lets through.
    is_loud = causes > np.percentile(answered, 25)
    is_brief = np.array([one.stop_s - one.start_s < _LONGEST_HABIT_S for one in found], bool)
    has_habit = is_brief.sum() > max(4, len(answered) * FINE_BLOCK_S / _HABIT_EVERY_S)
    is_fault = is_loud & ~is_brief if has_habit else is_loud | (causes > np.percentile(answered, 5))
    found = sorted(itertools.compress(found, is_fault), key=lambda one: one.start_s)
    # Nothing shows that a track came back to life for the last note's tail.
    if found and heard[span(found[-1]).stop :].max(initial=0) <= 2 * np.median(heard[span(found[-1])]):
        found[-1] = replace(found[-1], stop_s=course.overlap[1] / rate)
    return found


def _zero_gaps(course: Course, known: list[Stretch]) -> list[Stretch]:
    """Lost buffers that were filled with zeros, and are too short to show in a level."""
    found = []
    gaps = zero_gaps(course.wet, zero_share=0.5)
    for first, last, delay in course.alignment.sections(len(course.dry)):
        for start, stop in gaps:
            gap = Stretch("silent", (start - delay) / course.rate, (stop - delay) / course.rate, -np.inf)
            if first <= start - delay and stop - delay <= last and not any(gap.overlaps(one) for one in known):
                found.append(gap)
    return found


def strange_stretches(course: Course, is_sound: Mask) -> list[Stretch]:
    """Where the output has nothing to do with the input. `is_sound` marks the samples that may be looked at."""
    if course.usual_likeness < 0.8:
        return []
    size = round(WINDOW_S * course.rate)
    windows = range(0, size * len(course.likenesses), size)
    due = np.array([course.predicted[start : start + size].std() for start in windows])
    is_judged = ~np.isnan(course.likenesses) & [is_sound[start : start + size].all() for start in windows]
    if not is_judged.any():
        return []
    (judged,) = np.nonzero(is_judged & (due > 0.3 * np.median(due[is_judged])))
    heard = np.array([course.alignment.answer(course.wet, size * at, size * (at + 1)).std() for at in judged.tolist()])
    # What a gate lets through is as much like the prediction as it is loud.
    least = np.minimum(0.35 * course.usual_likeness, 0.5 * heard / due[judged] - 0.02)
    is_strange = np.abs(course.likenesses[judged]) < least
    window_s = size / course.rate
    return [
        Stretch("strange", max(0, int(judged[start]) - 1) * window_s, (int(judged[stop - 1]) + 2) * window_s, 0.0)
        for start, stop in runs(is_strange, round(_SHORTEST_STRANGE_S / WINDOW_S))
    ]


def level_sections(course: Course, is_judged: Mask, first_weight: float = 1.0) -> list[Stretch]:
    """The pair cut at each step of the output's level. Each section's `change_db` counts from the main level.

    `is_judged` marks the samples of guitar input that may be looked at. With no step, the list is empty. The main
    level is the one that lasts longest, with the first section counted `first_weight` times.
    """
    size = round(PLAYING_BLOCK_S * course.rate)
    is_judged = np.asarray(blocks(is_judged[: course.overlap[1]], size).all(axis=1))
    levels = _playing_levels(course, size)
    is_audible = levels.is_audible & is_judged
    levels = replace(levels, is_audible=is_audible)
    (audible,) = np.nonzero(is_audible)
    edges: list[int] = []
    for _ in range(_MOST_LEVEL_CHANGES):
        stray = stray_stretch(_with_steps(levels, edges))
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
    course.learn_from(np.repeat(changes_db == 0, np.diff(bounds)) & is_judged, size)
    levels = replace(_playing_levels(course, size), is_audible=is_audible)
    changes_db = _from_main_level(levels, edges, first_weight)
    if np.abs(changes_db).max() < _LEAST_CHANGE_DB:
        return []
    times_s = np.append(size * bounds[:-1], course.overlap[1]) / course.rate
    rows = zip(times_s[:-1].tolist(), times_s[1:].tolist(), changes_db.tolist(), strict=True)
    return [Stretch("level", start_s, stop_s, change_db) for start_s, stop_s, change_db in rows]


def _from_main_level(levels: PlayingLevels, edges: list[int], first_weight: float) -> Signal:
    """Each section's level in dB over the main one, and exactly 0 if it is about the same."""
    offsets_db = np.concatenate([[0.0], np.cumsum(_regress(levels, edges)[0])])
    counts = [float(part.sum()) for part in np.split(levels.is_audible, edges)]
    counts[0] *= first_weight
    is_alike = np.abs(offsets_db[:, None] - offsets_db) < _SAME_LEVEL_DB
    main = int(np.argmax(is_alike @ counts))
    return np.where(is_alike[main], 0.0, offsets_db - offsets_db[main])


def _playing_levels(course: Course, size: int) -> PlayingLevels:
    """With the prediction's level as one more thing to go by."""
    top = max(map(peak, pieces(course.dry)))
    parts = []
    for dry, predicted, wet in course.chunks(size):
        due = PlayingLevels.of(dry / top, predicted, course.rate, np.ones(1), course.noise)
        # With the bass, since clipping holds the whole level far steadier than that of any band.
        heard_db, due_db = (20 * np.log10(blocks(one, size).std(axis=1) + 1e-9) for one in (wet, predicted))
        features = np.column_stack([due.features, due.wet_db / 20, due_db / 20])
        # A gate cuts into the blocks beside those that it silences.
        is_gated = ndimage.binary_dilation(heard_db - due_db < _GATED_DB)
        parts.append((features, heard_db - due_db, due.is_audible & ~is_gated))
    return PlayingLevels(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def _with_steps(levels: PlayingLevels, edges: list[int]) -> PlayingLevels:
    steps = np.arange(len(levels.wet_db))[:, None] >= np.array(edges, int)
    return replace(levels, features=np.column_stack([levels.features, steps]))


def _regress(levels: PlayingLevels, edges: list[int]) -> tuple[Signal, Signal]:
    """The step in dB at each edge, and the residual of the audible blocks."""
    features = _with_steps(levels, edges).features[levels.is_audible]
    wet_db = levels.wet_db[levels.is_audible]
    weights = np.linalg.lstsq(features, wet_db)[0]
    return weights[len(weights) - len(edges) :], wet_db - features @ weights


def _real_steps(levels: PlayingLevels, edges: list[int]) -> list[int]:
    """Drops the weakest until each one shows right at its edge, and stands well out of the level's own wandering."""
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
