"""Chooses which knob settings to measure: a small spread, and then those at which the model is least sure."""

from collections.abc import Mapping, Sequence

import numpy as np

from labd.dsp.arrays import Matrix
from labd.models.knobs.joint_fit import JointFit
from labd.models.knobs.positions import Position, Setting
from labd.models.knobs.surface_prior import controls_for, distances

Choices = Mapping[str, Sequence[Position]]
"""For each knob, the positions that it can be set to, in their order."""
_SPREADS_TRIED = 200
_CANDIDATES = 2000
_GROWTH_PER_ROUND = 0.4
_NOISE_SHARE = 0.01
_JITTER_SHARE = 1e-4


def first_spread(choices: Choices, most: int, seed: int) -> list[dict[str, Position]]:
    """The middle, and a Latin hypercube that reaches both ends of every pot and each position of every switch."""
    switches = [len(positions) for positions in choices.values() if isinstance(positions[0], str)]
    count = min(most - 1, max(2 * len(choices), *switches, 2))
    middle = {name: positions[len(positions) // 2] for name, positions in choices.items()}
    steps = {name: np.linspace(0, len(own) - 1, count).round().astype(int) for name, own in choices.items()}
    random = np.random.default_rng(seed)

    def spread() -> list[dict[str, Position]]:
        columns = [[choices[name][step] for step in random.permutation(own)] for name, own in steps.items()]
        return [middle, *(dict(zip(choices, row, strict=True)) for row in zip(*columns, strict=True))]

    def crowding(settings: list[dict[str, Position]]) -> float:
        apart = distances(controls_for(list(choices), settings), settings, settings)
        return float(np.sum((apart[np.triu_indices(len(settings), 1)] + 0.01) ** -4))

    return _distinct(min((spread() for _ in range(_SPREADS_TRIED)), key=crowding))


def round_size(measured: int, wanted: int) -> int:
    """Rounds grow, since each further measurement changes the model less. None is left with only a few."""
    size = max(2, round(_GROWTH_PER_ROUND * measured))
    return wanted - measured if wanted - measured < 1.5 * size else size


def least_sure(
    fit: JointFit, choices: Choices, tried: Sequence[Setting], count: int, seed: int
) -> list[dict[str, Position]]:
    """Up to `count` new settings. Each is the most doubtful one, once those before it are taken as measured."""
    random = np.random.default_rng([seed, len(tried)])
    within = {name: [p for p in own if fit.surface.controls[name].nearest(p) == p] for name, own in choices.items()}
    drawn = [{name: own[random.integers(len(own))] for name, own in within.items()} for _ in range(_CANDIDATES)]
    candidates = [setting for setting in _distinct(drawn) if setting not in tried]
    if not candidates:
        return []
    measured = fit.measured.added
    settings = [*measured, *candidates]
    basis = fit.surface.basis(settings)
    # The fit's own doubt trusts its prior, and alone would spend most measurements in the corners.
    doubts = [basis @ fit.doubt() @ basis.T, _smooth_doubt(distances(fit.surface.controls, settings, settings))]
    doubt = np.sum([_left_after(len(measured), one) for one in doubts], axis=0)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        # How far measuring each candidate would lower the doubt over all of them.
        gains = np.sum(doubt**2, axis=1) / (np.diag(doubt) + _NOISE_SHARE)
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
        shared = doubt[chosen[-1]]
        doubt = doubt - np.outer(shared, shared) / (shared[chosen[-1]] + _NOISE_SHARE)
    return [candidates[index] for index in chosen]


def _smooth_doubt(apart: Matrix) -> Matrix:
    """The covariance of any smooth function of the knobs: Matérn 5/2, with a pot's range for its length."""
    scaled = np.sqrt(5) * apart
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))


def _left_after(measured: int, doubt: Matrix) -> Matrix:
    """The covariance of the other settings once the first `measured` are known, with a mean variance of 1.

    At a clean setting the doubt about how it clips is harmless, and would draw the choice back there every round.
    """
    jitter = _JITTER_SHARE * float(np.median(np.diag(doubt)))
    known = doubt[:measured, :measured] + jitter * np.eye(measured)
    shared = doubt[:measured, measured:]
    left = doubt[measured:, measured:] - shared.T @ np.linalg.solve(known, shared)
    return np.asarray(left / np.mean(np.diag(left)))


def _distinct(settings: list[dict[str, Position]]) -> list[dict[str, Position]]:
    return list({tuple(setting.values()): setting for setting in settings}.values())
