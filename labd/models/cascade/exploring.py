"""Chooses which knob settings to measure: a small spread, and then those at which the model is least sure."""

from collections.abc import Mapping, Sequence

import numpy as np

from labd.dsp.arrays import Matrix, Vector
from labd.models.cascade.joining import JointFit
from labd.models.cascade.surface_prior import controls_for, distances
from labd.models.knobs import Position, Setting

Choices = Mapping[str, Sequence[Position]]
"""For each knob, the positions that it can be set to, in their order."""
_SPREADS_TRIED = 200
_CANDIDATES = 4000
_GROWTH_PER_ROUND = 0.4
_NOISE_SHARE = 0.01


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
    doubt = fit.doubt()
    basis = fit.surface.basis(candidates)
    noise = _NOISE_SHARE * float(np.median(np.sum(basis @ doubt * basis, axis=1)))
    # At a clean setting the doubt about how it clips is harmless, and would draw the choice back there every round.
    for terms in fit.surface.basis(fit.measured.added):
        doubt = _once_measured(doubt, terms, noise)
    chosen: list[int] = []
    for _ in range(min(count, len(candidates))):
        shared = basis @ doubt
        variances = np.sum(shared * basis, axis=1)
        # How far measuring each candidate would lower the doubt over all of them.
        gains = np.sum((shared @ (basis.T @ basis)) * shared, axis=1) / (variances + noise)
        gains[chosen] = -np.inf
        chosen.append(int(np.argmax(gains)))
        doubt = _once_measured(doubt, basis[chosen[-1]], noise)
    return [candidates[index] for index in chosen]


def _once_measured(doubt: Matrix, terms: Vector, noise: float) -> Matrix:
    shared = doubt @ terms
    return np.asarray(doubt - np.outer(shared, shared) / (terms @ shared + noise))


def _distinct(settings: list[dict[str, Position]]) -> list[dict[str, Position]]:
    return list({tuple(setting.values()): setting for setting in settings}.values())
