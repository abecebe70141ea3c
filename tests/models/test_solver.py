import itertools

import numpy as np
import pytest

from labd.models.fitting.solver import Linearised, descend


class Rosenbrock:
    def residual(self, values):
        return -np.array([10 * (values[1] - values[0] ** 2), 1 - values[0]])

    def cost(self, values):
        return float(np.sum(self.residual(values) ** 2))

    def linearise(self, values):
        jacobian = np.array([[-20 * values[0], 10], [-1, 0]])
        return Linearised(self.cost(values), jacobian.T @ jacobian, self.residual(values) @ jacobian)


@pytest.mark.parametrize(
    ("high", "free", "expected"),
    [(5, [True, True], [1, 1]), (0.5, [True, True], [0.5, 0.25]), (5, [False, True], [-1.2, 1.44])],
)
def test_finds_the_minimum_within_bounds(high, free, expected):
    bounds = np.array([-5, -5]), np.array([high, 5])
    steps = list(itertools.islice(descend(Rosenbrock(), np.array([-1.2, 1]), bounds, np.array(free)), 100))
    assert steps[-1][0] == pytest.approx(expected, abs=1e-5)
    assert all(later[1] < earlier[1] for earlier, later in itertools.pairwise(steps))
