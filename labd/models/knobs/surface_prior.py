"""The prior of a knob surface: which terms it has, and how large each weight is expected to be.

A real knob moves a few values smoothly. So a weight is expected to be smaller the higher its term's degree, and the
less its knobs have been found to move its value. Re-estimating that during the fit amounts to a group lasso.
"""

import itertools
import re
from collections.abc import Mapping, Sequence

import numpy as np

from labd.dsp.arrays import Indices, Mask, Matrix
from labd.models.blocks.block import Block
from labd.models.knobs.positions import Setting
from labd.models.knobs.surface import Control, Pot, Switch

POT_DEGREE = 5
_FURTHER_WEIGHTS_PER_SETTING = 35
_MOST_FURTHER_WEIGHTS = 1200
_DECAY_PER_DEGREE = 0.08
_HIGHEST_MIXED_DEGREE = 4
_MOST_MIXED_KNOBS = 3
_MOST_TERMS = 80
_LEAST_RELEVANCE = 0.01
# Values whose paths are equal after these substitutions can be scaled together, with another part making up for it.
_SCALED_TOGETHER = (
    (r"\.(high|band|low)(\d+)$", r".mix\2"),
    (r"\.(odd|even|growth_)\w+$", ".curve"),
    (r"\.log_level$", ".level"),
)


def controls_for(names: Sequence[str], settings: Sequence[Setting]) -> dict[str, Control]:
    """Return each named knob as a pot or a switch, with the range or the positions that the settings cover."""
    controls: dict[str, Control] = {}
    for name in names:
        positions = [setting[name] for setting in settings]
        if words := [position for position in positions if isinstance(position, str)]:
            controls[name] = Switch(tuple(dict.fromkeys(words)), max(words, key=words.count))
        else:
            numbers = sorted(set(map(float, positions)))
            controls[name] = Pot(numbers[0], numbers[-1], (numbers[0] + numbers[-1]) / 2, POT_DEGREE)
    return controls


def distances(controls: Mapping[str, Control], first: Sequence[Setting], second: Sequence[Setting]) -> Matrix:
    """Return distances between settings, (first, second). A pot's range counts 1, and a change of a switch 0.5."""
    squares = np.zeros((len(first), len(second)))
    for name, control in controls.items():
        ours, theirs = (np.array([setting[name] for setting in some]) for some in (first, second))
        if isinstance(control, Pot):
            squares += ((ours[:, None] - theirs) / (control.high - control.low)) ** 2
        else:
            squares += 0.25 * (ours[:, None] != theirs)
    return np.sqrt(squares)


def scale_anchors(chain: Block) -> Mask:
    """Mark the largest value of each group whose common scale does not affect the sound, to be held fixed.

    A fit would otherwise shrink such a group and its weights towards zero, and so escape the prior.
    """
    groups: dict[str, list[int]] = {}
    for index, path in enumerate(chain.limits()):
        for pattern, group in _SCALED_TOGETHER:
            if re.search(pattern, path):
                groups.setdefault(re.sub(pattern, group, path), []).append(index)
    sizes = np.abs(chain.values)
    return np.isin(np.arange(len(sizes)), [max(members, key=sizes.__getitem__) for members in groups.values()])


class SurfacePrior:
    """A Gaussian prior on the weights. `terms` is (terms, knobs), constant first, and `relevance` (knobs, values).

    Only the values that are `movable` may depend on the knobs. The weights that are `needed`, (terms, values), stay in
    use however small they are expected to be.
    """

    def __init__(self, controls: Mapping[str, Control], value_count: int, setting_count: int) -> None:
        self._further = min(_MOST_FURTHER_WEIGHTS, _FURTHER_WEIGHTS_PER_SETTING * setting_count)
        self._is_pot = np.array([isinstance(control, Pot) for control in controls.values()])
        self.terms = self._lowest_terms([control.degree for control in controls.values()])
        self._decay = _DECAY_PER_DEGREE ** (self._degrees(self.terms) - 1.0)
        self.relevance = np.ones((len(controls), value_count))
        self.movable = np.ones(value_count, bool)
        self.needed = np.zeros((len(self.terms), value_count), bool)

    def _degrees(self, terms: Indices) -> Indices:
        return np.asarray(np.where(self._is_pot, terms, terms > 0).sum(axis=1))

    def _lowest_terms(self, degrees: list[int]) -> Indices:
        rows = [[0] * len(degrees)]
        for count in range(1, _MOST_MIXED_KNOBS + 1):
            for knobs in itertools.combinations(range(len(degrees)), count):
                for shapes in itertools.product(*(range(1, degrees[knob] + 1) for knob in knobs)):
                    rows.append([dict(zip(knobs, shapes, strict=True)).get(knob, 0) for knob in range(len(degrees))])
        terms = np.array(rows)
        is_mixed = np.count_nonzero(terms, axis=1) > 1
        terms = terms[~is_mixed | (self._degrees(terms) <= _HIGHEST_MIXED_DEGREE)]
        order = np.argsort(self._degrees(terms), kind="stable")
        return np.asarray(terms[order[: max(_MOST_TERMS, 1 + sum(degrees))]])

    @property
    def variances(self) -> Matrix:
        """Return each weight's prior variance, (terms, values). That of the constant term is infinite."""
        involved = np.where(self.terms[:, :, None] > 0, self.relevance, np.inf)
        return np.asarray(self._decay[:, None] * involved.min(axis=1))

    def in_use(self) -> Mask:
        """Mark the weights that a fit may move: all up to the first degree, and the others of largest variance."""
        priority = self.variances + self.needed * self.variances[1:].max()
        ranks = np.where(self._degrees(self.terms)[:, None] <= 1, np.inf, priority)
        ranks[1:, ~self.movable] = 0
        largest = np.argsort(-ranks, axis=None, kind="stable")[: np.isinf(ranks).sum() + self._further]
        return np.asarray(np.isin(np.arange(ranks.size), largest).reshape(ranks.shape) & (ranks > 0))

    def held_constants(self, chain: Block) -> Mask:
        """Mark the values whose constant terms are held fixed, given the chain that has those terms as its values."""
        if self.movable.all():
            return scale_anchors(chain)
        # A tone stack stays flat on average. It could otherwise shrink as a whole, and the closing FIR make up for it.
        return scale_anchors(chain) | self.movable

    def learn(self, weights: Matrix) -> None:
        """Re-estimate from the weights, (terms, values), how much each knob moves each value."""
        energies = (self.terms.T > 0) @ (weights**2 / self._decay[:, None])
        self.relevance = np.sqrt(energies + _LEAST_RELEVANCE**2)

    def weights_through(self, basis: Matrix, values: Matrix) -> Matrix:
        """Return the most probable weights for `values`, (settings, values), given `basis`, (settings, terms)."""
        variances = np.minimum(self.variances, 1e4) * self.in_use()
        kernels = np.einsum("st,tv,rt->vsr", basis, variances, basis, optimize=True) + 1e-7 * np.eye(len(basis))
        duals = np.linalg.solve(kernels, values.T[:, :, None])[:, :, 0]
        return np.asarray(variances * (duals @ basis).T)
