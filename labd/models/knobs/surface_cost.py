"""The error of a knob surface at many settings, as a problem for the solver. All the settings share the closing FIR."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import linalg

from labd.dsp.arrays import Matrix, Vector
from labd.models.blocks.block import Series
from labd.models.fitting.projection import Projection, Solved, TermModel, without_fir
from labd.models.fitting.solver import Linearised
from labd.models.knobs.positions import Setting
from labd.models.knobs.surface import KnobSurface, Pot
from labd.models.knobs.surface_prior import SurfacePrior

_MOST_LOG_TAPER = 3.5
_END_TRAVEL_UNIT = 0.1
_LAW_VARIANCE = 30.0
_STEP = 1e-4


class SurfaceCost:
    """The solver's `Problem` over the weights that the prior has in use, followed by the pots' laws.

    The laws are log(1 + taper) for each pot, and one end travel for all, since a device's pots are mostly of one make.
    The prior favours curves of low degree, and so draws the laws to where the curves are simplest. It adds `strength·Σ
    value²/variance` to the cost. `settings` holds one setting for each term of the projection.
    """

    def __init__(
        self,
        projection: Projection,
        chain: Series,
        surface: KnobSurface,
        settings: Sequence[Setting],
        prior: SurfacePrior,
        strength: float,
    ) -> None:
        self.projection = projection
        self._chain = chain
        self._chain_bounds = chain.bounds()
        self._surface = surface
        self._settings = settings
        self._in_use = prior.in_use()
        self._terms, self._values = np.nonzero(self._in_use)
        self._pots = {name: one for name, one in surface.controls.items() if isinstance(one, Pot)}
        end_travel = max((pot.end_travel for pot in self._pots.values()), default=0.0)
        laws = [*(math.log1p(pot.taper) for pot in self._pots.values()), end_travel / _END_TRAVEL_UNIT]
        self.start = np.append(surface.weights[self._in_use], laws)
        self._precisions = strength / np.append(prior.variances[self._in_use], np.full(len(laws), _LAW_VARIANCE))
        highest = np.concatenate([np.full(len(self._terms), np.inf), np.full(len(self._pots), _MOST_LOG_TAPER)])
        self.bounds = np.append(-highest, 0), np.append(highest, 1)
        self._sensitivities: Vector | None = None

    def surface(self, values: Vector) -> KnobSurface:
        """Return the surface that the solver's values describe."""
        weights = np.zeros(self._in_use.shape)
        weights[self._in_use] = values[: len(self._terms)]
        *log_tapers, end_travel = map(float, values[len(self._terms) :])
        pots = {
            name: replace(pot, taper=math.expm1(log_taper), end_travel=_END_TRAVEL_UNIT * end_travel)
            for (name, pot), log_taper in zip(self._pots.items(), log_tapers, strict=True)
        }
        return replace(self._surface, controls=self._surface.controls | pots, weights=weights)

    def _chain_values(self, values: Vector) -> Matrix:
        return self.surface(values).values_at(self._settings)

    def solved(self, values: Vector) -> Solved:
        """Return the optimal shared FIR and the error for the solver's values."""
        rows = np.clip(self._chain_values(values), *self._chain_bounds)
        return self.projection.solve([self._chain.with_values(row) for row in rows])

    def cost(self, values: Vector) -> float:
        return self.solved(values).cost + float(self._precisions @ values**2)

    def linearise(self, values: Vector) -> Linearised:
        terms, gram = self.projection.local_models(self.solved(values))
        unbounded = self._chain_values(values)
        # A value beyond its bound has no effect.
        is_free = (self._chain_bounds[0] <= unbounded) & (unbounded <= self._chain_bounds[1])
        curvatures = np.array(
            [term.curvature * np.outer(free, free) for term, free in zip(terms, is_free, strict=True)]
        )
        basis = self.surface(values).basis(self._settings)
        nudged = (values + _STEP * np.eye(1, len(values), index)[0] for index in range(len(self._terms), len(values)))
        by_law = np.array([self._chain_values(other) - unbounded for other in nudged]) / _STEP

        def gathered(rows: Matrix) -> Matrix:
            """Apply the chain rule, from (projection terms, rows, chain values) to (rows, values)."""
            rows = rows * is_free[:, None]
            by_weight = [
                np.tensordot(own, rows[:, :, used], 1) for own, used in zip(basis.T, self._in_use, strict=True)
            ]
            return np.hstack([*by_weight, np.einsum("srv,lsv->rl", rows, by_law)])

        curvature = np.zeros((len(values), len(values)))
        self._sum_over_weights(curvatures, basis, curvature)
        curvature[len(self._terms) :] = gathered(np.einsum("lsv,svw->slw", by_law, curvatures))
        curvature[:, len(self._terms) :] = curvature[len(self._terms) :].T
        curvature[np.diag_indices_from(curvature)] += self._precisions
        descent = gathered(np.array([[term.descent] for term in terms]))[0] - self._precisions * values
        whole = TermModel(curvature, gathered(np.array([term.shared for term in terms])), descent)
        self._sensitivities = np.diag(curvature)[: len(self._terms)].copy()
        return without_fir(self.cost(values), whole, gram)

    def saliencies(self, values: Vector) -> Matrix | None:
        """Estimate the cost's rise if each weight alone were zero, (terms, values). Return None before any step."""
        if self._sensitivities is None:
            return None
        saliencies = np.zeros(self._in_use.shape)
        saliencies[self._in_use] = self._sensitivities * values[: len(self._terms)] ** 2
        return saliencies

    def _sum_over_weights(self, curvatures: Matrix, basis: Matrix, total: Matrix) -> None:
        """Fill in the curvature over the weights, from each projection term's curvature over its chain's values."""
        count = len(self._terms)
        for term in np.unique(self._terms):
            first, stop = np.searchsorted(self._terms, [term, term + 1])
            products = basis[:, term:] * basis[:, [term]]
            later = np.tensordot(products.T, curvatures[:, self._values[first:stop]], 1)
            block = later[self._terms[first:] - term, :, self._values[first:]]
            total[first:count, first:stop] = block
            total[first:stop, first:count] = block.T

    def term_covariance(self) -> Matrix:
        """Return Q, (terms, terms), such that the predictive variance at a setting with the basis b is `bᵀ·Q·b`.

        It is the weights' posterior covariance, `(JᵀJ + precisions)⁻¹`, weighted by the mean curvature of one setting.
        """
        count = len(self._terms)
        curvature = self.linearise(self.start).curvature[:count, :count]
        constant = np.flatnonzero(self._terms == 0)
        typical = curvature[np.ix_(constant, constant)]
        curvature[constant, constant] += self._precisions[-1]
        covariance = linalg.inv(curvature, check_finite=False) * typical[np.ix_(self._values, self._values)]
        belongs = np.equal.outer(np.arange(len(self._in_use)), self._terms).astype(float)
        return np.asarray(belongs @ covariance @ belongs.T)
