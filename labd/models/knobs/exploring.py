"""Active learning over knob settings: measure a small spread first, and then where the model is least certain."""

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
    """Return up to `most` settings: the middle, and a Latin hypercube that covers every end and switch position."""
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
    """Return how many settings to measure next. Rounds grow, since each measurement changes the model less."""
    size = max(2, round(_GROWTH_PER_ROUND * measured))
    return wanted - measured if wanted - measured < 1.5 * size else size


def most_informative_settings(
    fit: JointFit, choices: Choices, tried: Sequence[Setting], count: int, seed: int
) -> list[dict[str, Position]]:
    """Return up to `count` untried settings, each chosen greedily to lower the total predictive variance most."""
    random = np.random.default_rng([seed, len(tried)])
    within = {name: [p for p in own if fit.surface.controls[name].nearest(p) == p] for name, own in choices.items()}
    drawn = [{name: own[random.integers(len(own))] for name, own in within.items()} for _ in range(_CANDIDATES)]
    candidates = [setting for setting in _distinct(drawn) if setting not in tried]
    if not candidates:
        return []
    measured = fit.measured.added
    settings = [*measured, *candidates]
    basis = fit.surface.basis(settings)
    # The fit's own predictive variance relies on its prior, and alone would spend most measurements in the corners.
    covariances = [
        basis @ fit.term_covariance() @ basis.T,
        _matern_covariance(distances(fit.surface.controls, settings, settings)),
    ]
    covariance = np.sum([_conditioned(len(measured), one) for one in covariances], axis=0)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        # How far measuring each candidate would lower the variance over all of them.
        gains = np.sum(covariance**2, axis=1) / (np.diag(covariance) + _NOISE_SHARE)
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
        shared = covariance[chosen[-1]]
        covariance = covariance - np.outer(shared, shared) / (shared[chosen[-1]] + _NOISE_SHARE)
    return [candidates[index] for index in chosen]


def _matern_covariance(apart: Matrix) -> Matrix:
    """Return the Matérn 5/2 covariance at these distances, with a pot's range as its length scale."""
    scaled = np.sqrt(5) * apart
    return np.asarray((1 + scaled + scaled**2 / 3) * np.exp(-scaled))


def _conditioned(measured: int, covariance: Matrix) -> Matrix:
    """Return the covariance of the other settings given the first `measured`, scaled to a mean variance of 1.

    Without this, the harmless uncertainty about how a clean setting clips would draw the choice back there every round.
    """
    jitter = _JITTER_SHARE * float(np.median(np.diag(covariance)))
    known = covariance[:measured, :measured] + jitter * np.eye(measured)
    shared = covariance[:measured, measured:]
    left = covariance[measured:, measured:] - shared.T @ np.linalg.solve(known, shared)
    return np.asarray(left / np.mean(np.diag(left)))


def _distinct(settings: list[dict[str, Position]]) -> list[dict[str, Position]]:
    return list({tuple(setting.values()): setting for setting in settings}.values())
