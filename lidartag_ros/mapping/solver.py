"""Sparse, robust Levenberg-Marquardt for the whole graph, and the noise that it leaves."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.mapping.factors import Factors, all_factors
from lidartag_ros.mapping.problem import Problem, State
from lidartag_ros.mapping.sparsity import Sparsity, factorise

_LEAST_DAMPING = 1e-12


def total_cost(factors: Sequence[Factors]) -> float:
    return float(sum(each.robust()[0].sum() for each in factors))


class Linearised:
    """The weighted least-squares problem about one state.

    `earlier` is one of the same problem, with the same unknowns free, and lends its sparsity.
    """

    def __init__(
        self, problem: Problem, factors: Sequence[Factors], earlier: "Linearised | None" = None
    ) -> None:
        self.factors = factors
        kept = [each.without_held(problem.free()) for each in factors]
        self._sparsity: Sparsity = earlier._sparsity if earlier else Sparsity(problem, kept)
        roots = [np.sqrt(each.robust()[1])[:, None] for each in factors]
        pairs = list(zip(kept, roots, strict=True))
        self.residual = np.concatenate([(each.residual * root).ravel() for each, root in pairs])
        self.jacobian, self._normal = self._sparsity.matrices(kept, roots)
        self._diagonal = self._normal.data[self._sparsity.diagonal]
        self.damp(_LEAST_DAMPING)

    def damp(self, damping: float) -> None:
        self._damping = damping
        self._factorised: Any = None
        self._step: Array | None = None

    def solve(self, forces: Array) -> Array:
        """(JᵀJ)⁻¹ times a vector or a matrix, with zeros for the unknowns that are held."""
        order = self._sparsity.order
        if self._factorised is None:
            self._normal.data[self._sparsity.diagonal] = (1 + self._damping) * self._diagonal + 1e-6
            self._factorised = factorise(self._normal, "NATURAL")
        steps = np.zeros(forces.shape)
        steps[order] = self._factorised.solve(forces[order])
        return steps

    def step(self) -> Array:
        if self._step is None:
            self._step = -self.solve(self.jacobian.T @ self.residual)
        return self._step

    def simulate(self, count: int) -> tuple[Array, Array]:
        """Fit `count` draws of noise: the errors in the unknowns, and the residuals left."""
        noise = np.random.default_rng(0).standard_normal((len(self.residual), count))
        steps = self.solve(self.jacobian.T @ noise)
        return steps, noise - self.jacobian @ steps


def minimise(
    problem: Problem, state: State, earlier: Linearised | None = None, *, limit: int = 30
) -> tuple[State, Linearised]:
    """Descend until the gain is small beside the noise. Also gives the last linearisation."""
    factors = all_factors(problem, state)
    cost, damping = total_cost(factors), _LEAST_DAMPING
    for _ in range(limit):
        linear = earlier = Linearised(problem, factors, earlier)
        while True:
            linear.damp(damping)
            moved = state.plus(linear.step())
            trial = all_factors(problem, moved)
            gain = cost - total_cost(trial)
            if gain >= 0:
                break
            if damping > 1 or gain > -1e-3:
                return state, linear
            damping = max(100 * damping, 1e-8)
        state, factors, cost = moved, trial, cost - gain
        if gain < 0.3 + 1e-3 * cost:
            break
        damping = max(damping / 30, _LEAST_DAMPING)
    return state, linear


def measured_noise(problem: Problem, linear: Linearised) -> Array:
    """Each group's noise factor: its residuals against those that unit noise would leave."""
    count = len(problem.noise)
    groups = np.concatenate(
        [
            np.full(each.residual.size, count) if each.group is None else each.group.ravel()
            for each in linear.factors
        ]
    )
    expected = np.bincount(groups, np.mean(linear.simulate(6)[1] ** 2, axis=1), count + 1)[:count]
    found = np.bincount(
        groups, (linear.residual + linear.jacobian @ linear.step()) ** 2, count + 1
    )[:count]
    # The robust weights take a quarter off clean residuals. The assumed noise counts as one
    # residual, so that a group with few of them stays near it.
    return np.maximum(np.sqrt((found * problem.noise**2 / 0.8 + 1) / (expected + 1)), 0.05)
