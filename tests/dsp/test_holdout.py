import numpy as np
import pytest

from labd.dsp.prediction import rough_output
from labd.dsp.repeats import seen_before
from labd.dsp.signals import marked, rms
from labd.dsp.stimuli.guitar import play
from labd.evaluation.holdout import attacks, choose_holdout
from labd.evaluation.score_range import sampling_range
from labd.evaluation.tail_length import SHORTEST_TAIL_S, tail_s
from tests.support.sessions import virtual

RATE = 16000
DRY = 0.6 * play(20, RATE, 3)


def held(dry, tail=SHORTEST_TAIL_S, share=None):
    return choose_holdout(dry, np.ones(len(dry), bool), RATE, tail, share)


@pytest.mark.parametrize("seconds", [5, 10, 20])
def test_it_covers_the_whole_recording_its_levels_and_its_attacks(seconds):
    dry = DRY[: seconds * RATE]
    spans = held(dry).scored
    scored = marked(spans, len(dry))
    levels = [rms(dry[start:stop]) for start, stop in spans]
    assert 0.1 < scored.mean() < 0.3
    assert all(half.any() for half in np.array_split(scored, 2))
    assert max(levels) > rms(dry) > 2 * min(levels)
    assert scored[attacks(dry, RATE)].sum() >= 2
    assert not scored[np.argmax(np.abs(dry))]


def test_each_stretch_takes_its_tail_with_it():
    holdout = held(DRY, tail=0.4)
    assert len(holdout.scored) > 2
    assert holdout.tails == [(stop, stop + round(0.4 * RATE)) for _, stop in holdout.scored]


@pytest.mark.parametrize("period_s", [2.0, 2.4, 2.9])
def test_no_phase_of_an_lfo_is_held_back_in_every_cycle(period_s):
    dry = DRY[: 6 * RATE]
    holdout = choose_holdout(dry, np.ones(len(dry), bool), RATE, SHORTEST_TAIL_S, lfo_period_s=period_s)
    fitted = np.flatnonzero(~marked(holdout.scored + holdout.tails, len(dry)))
    period = round(period_s * RATE)
    assert len(holdout.scored) > 2
    assert len(np.unique(fitted % period)) > 0.97 * period


def test_an_lfo_that_hardly_repeats_does_not_narrow_the_score():
    dry = DRY[: 6 * RATE]
    assert choose_holdout(dry, np.ones(len(dry), bool), RATE, SHORTEST_TAIL_S, lfo_period_s=4.5) == held(dry)


def test_with_a_long_tail_only_the_end_is_held_back():
    assert [stop for _, stop in held(DRY, tail=3).scored] == [len(DRY)]


@pytest.mark.parametrize(("device", "least_s", "most_s"), [("eq", 0, 0.1), ("overdrive", 0, 0.1), ("delay", 0.64, 12)])
def test_a_tail_is_told_from_playing(device, least_s, most_s):
    wet = virtual(device, RATE)(DRY)
    predicted = DRY if device == "delay" else wet + 0.02 * np.abs(DRY)
    assert least_s <= tail_s(predicted, wet, RATE) <= most_s


@pytest.mark.parametrize("seed", [3, 4, 5, 6])
def test_notes_that_recur_in_a_distortion_are_no_echo(seed):
    dry = 0.6 * play(16, RATE, seed)
    clipped = np.tanh(20 * dry)
    tails_s = [
        tail_s(rough_output(dry, wet, RATE, [(0, len(dry), 0)]), wet, RATE)
        for wet in (clipped, virtual("delay", RATE)(clipped))
    ]
    assert tails_s[0] == SHORTEST_TAIL_S < 0.5 < tails_s[1]


def test_a_loop_is_held_back_in_every_copy():
    loop = np.tile(DRY[: 3 * RATE], 4)
    holdout = held(loop)
    scored = marked(holdout.scored, len(loop))
    fitted = loop * ~marked(holdout.scored + holdout.tails, len(loop))
    assert scored.sum() > RATE
    assert seen_before(loop, scored, fitted, RATE).sum() < 0.3 * scored.sum()


def test_an_uneven_error_has_a_wider_range():
    noise = np.random.default_rng(0).normal(size=(2, 4 * RATE))
    even = sampling_range(noise[0], noise[0] + 0.1 * noise[1], RATE)
    uneven = sampling_range(noise[0], noise[0] + 0.4 * noise[1] * (np.arange(4 * RATE) < RATE / 4), RATE)
    assert even == pytest.approx((0.01, 0.01), rel=0.05)
    assert uneven[0] < 0.005 < 0.015 < uneven[1]
