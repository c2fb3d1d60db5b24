"""Sparse, robust Levenberg-Marquardt for the whole graph, and the noise that it leaves."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.mapping.factors import Factors, all_factors
from lidartag_ros.mapping.poses import transposed
from lidartag_ros.mapping.problem import Problem, State

_LEAST_DAMPING = 1e-12


def factorise(matrix: Any, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SciPy's factors of a sparse, positive definite matrix."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def total_cost(factors: Sequence[Factors]) -> float:
    return float(sum(each.robust()[0].sum() for each in factors))


def _elimination_order(problem: Problem) -> Array:
    """The free unknowns, in an order that keeps the factors sparse.

    Ordering whole poses is far quicker than ordering their parts, and the few unknowns that touch
    all others, which go last, would make it quadratic.
    """
    from scipy.sparse import csr_matrix, diags

    start, end = problem.joints()
    graph = csr_matrix((np.ones(len(start)), (start, end)), (problem.first_mount,) * 2)
    poses = np.argsort(
        factorise(graph + graph.T + diags([2.0 * len(start)], shape=graph.shape)).perm_c
    )
    free = problem.free()
    order = np.r_[(6 * poses[:, None] + np.arange(6)).ravel(), 6 * len(poses) : len(free)]
    return order[free[order]]


def _normal_entries(factors: Factors, jacobian: Array) -> Iterator[tuple[Array, Array, Array]]:
    """Values, rows and columns of a matrix that, added to its transpose, is JᵀJ."""
    products = transposed(jacobian) @ jacobian
    offsets = np.cumsum([0, *(width for _, width in factors.runs)])
    for a, b in itertools.combinations_with_replacement(range(len(factors.runs)), 2):
        (rows, height), (columns, width) = factors.runs[a], factors.runs[b]
        _, firsts, groups = np.unique(rows << 32 | columns, return_index=True, return_inverse=True)
        blocks = products[:, offsets[a] : offsets[a + 1], offsets[b] : offsets[b + 1]]
        cells = groups[:, None] * (height * width) + np.arange(height * width)
        down, across = np.indices((height, width)).reshape(2, -1)
        yield (
            np.bincount(cells.ravel(), blocks.ravel()) * (0.5 if a == b else 1.0),
            (rows[firsts, None] + down).ravel(),
            (columns[firsts, None] + across).ravel(),
        )


class Linearised:
    """The weighted least-squares problem about one state."""

    def __init__(self, problem: Problem, factors: Sequence[Factors]) -> None:
        from scipy.sparse import csc_matrix, csr_matrix, vstack

        self.factors, self._order, size = factors, _elimination_order(problem), len(problem.free())
        blocks, residuals = [], []
        entries: list[tuple[Array, Array, Array]] = []
        for each in (whole.without_held(problem.free()) for whole in factors):
            count, height, width = each.jacobian.shape
            root = np.sqrt(each.robust()[1])[:, None]
            weighted = each.jacobian * root[..., None]
            unknowns = np.hstack([first[:, None] + np.arange(run) for first, run in each.runs])
            indices = np.repeat(unknowns.astype(np.int32), height, axis=0).ravel()
            starts = np.arange(0, len(indices) + 1, width, dtype=np.int32)
            blocks.append(csr_matrix((weighted.ravel(), indices, starts), (count * height, size)))
            residuals.append((each.residual * root).ravel())
            entries += _normal_entries(each, weighted)
        self.jacobian, self.residual = vstack(blocks, "csr"), np.concatenate(residuals)
        place = np.full(size, -1, np.int32)
        place[self._order] = np.arange(len(self._order))
        values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
        rows, columns = place[rows], place[columns]
        free = (rows >= 0) & (columns >= 0)
        half = csc_matrix((values[free], (rows[free], columns[free])), (len(self._order),) * 2)
        self._normal = half + half.T
        self.damp(_LEAST_DAMPING)

    def damp(self, damping: float) -> None:
        self._damping = damping
        self._factorised: Any = None

    def solve(self, forces: Array) -> Array:
        """(JᵀJ)⁻¹ times a vector or a matrix, with zeros for the unknowns that are held."""
        from scipy.sparse import diags

        if self._factorised is None:
            extra = self._damping * self._normal.diagonal() + 1e-6
            self._factorised = factorise(self._normal + diags(extra), "NATURAL")
        steps = np.zeros(forces.shape)
        steps[self._order] = self._factorised.solve(forces[self._order])
        return steps

    def step(self) -> Array:
        return -self.solve(self.jacobian.T @ self.residual)

    def simulate(self, count: int) -> tuple[Array, Array]:
        """Fit `count` draws of noise: the errors in the unknowns, and the residuals left."""
        noise = np.random.default_rng(0).standard_normal((len(self.residual), count))
        steps = self.solve(self.jacobian.T @ noise)
        return steps, noise - self.jacobian @ steps


def minimise(problem: Problem, state: State, *, limit: int = 30) -> tuple[State, Linearised]:
    """Descend until the gain is small beside the noise. Also gives the last linearisation."""
    factors = all_factors(problem, state)
    cost, damping = total_cost(factors), _LEAST_DAMPING
    for _ in range(limit):
        linear = Linearised(problem, factors)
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
