"""Where the entries of the Jacobian and of the normal equations go, which no step changes."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.mapping.factors import Factors
from lidartag_ros.mapping.poses import transposed
from lidartag_ros.mapping.problem import Problem


def factorise(matrix: Any, ordering: str = "MMD_AT_PLUS_A") -> Any:
    """SciPy's factors of a sparse, positive definite matrix."""
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True, "PanelSize": 6}  # A pose has six columns.
    return splu(matrix.tocsc(), ordering, diag_pivot_thresh=0.0, options=options)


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


class _Blocks:
    """The part of JᵀJ between two runs of some factors: a block for each distinct pair."""

    def __init__(self, factors: Factors, a: int, b: int) -> None:
        from scipy.sparse import csr_matrix

        (rows, height), (columns, width) = factors.runs[a], factors.runs[b]
        top, left = (sum(run for _, run in factors.runs[:count]) for count in (a, b))
        self._down, self._across = slice(top, top + height), slice(left, left + width)
        _, firsts, groups = np.unique(rows << 32 | columns, return_index=True, return_inverse=True)
        self._members = csr_matrix((np.ones(len(groups)), (groups, np.arange(len(groups)))))
        down, across = np.indices((height, width)).reshape(2, -1)
        self.rows = (rows[firsts, None] + down).ravel().astype(np.int32)
        self.columns = (columns[firsts, None] + across).ravel().astype(np.int32)
        self.mirrored = a != b

    def values(self, jacobian: Array) -> Array:
        down, across = jacobian[..., self._down], jacobian[..., self._across]
        if self._members.shape[0] == 1:
            return np.tensordot(down, across, ((0, 1), (0, 1))).ravel()
        return (self._members @ (transposed(down) @ across).reshape(len(jacobian), -1)).ravel()


class Sparsity:
    """The normal equations hold only the free unknowns, in `order`."""

    def __init__(self, problem: Problem, factors: Sequence[Factors]) -> None:
        self.order, self._size = _elimination_order(problem), len(problem.free())
        indices, widths, self._blocks = [], [], []
        for each in factors:
            unknowns = np.hstack([first[:, None] + np.arange(run) for first, run in each.runs])
            indices.append(np.repeat(unknowns.astype(np.int32), each.residual.shape[1], 0).ravel())
            widths.append(np.full(each.residual.size, unknowns.shape[1]))
            pairs = itertools.combinations_with_replacement(range(len(each.runs)), 2)
            self._blocks.append([_Blocks(each, a, b) for a, b in pairs])
        starts = np.r_[0, np.cumsum(np.concatenate(widths))].astype(np.int32)
        self._jacobian = np.concatenate(indices), starts
        self._place_blocks([block for blocks in self._blocks for block in blocks])

    def _place_blocks(self, blocks: Sequence[_Blocks]) -> None:
        """Finds the matrix that adds the blocks' values up to the entries of JᵀJ."""
        from scipy.sparse import csr_matrix

        count = len(self.order)
        place = np.full(self._size, -1, np.int32)
        place[self.order] = np.arange(count)
        parts, first = [], 0
        for block in blocks:
            rows, columns = place[block.rows], place[block.columns]
            free = np.flatnonzero((rows >= 0) & (columns >= 0))
            rows, columns, sources = rows[free], columns[free], (first + free).astype(np.int32)
            parts += [(rows, columns, sources), (columns, rows, sources)][: 1 + block.mirrored]
            first += len(block.rows)
        rows, columns, sources = map(np.concatenate, zip(*parts, strict=True))
        cells = columns.astype(np.int64) * count + rows
        by_cell = np.argsort(cells, kind="stable")
        cells = cells[by_cell]
        starts = np.flatnonzero(np.r_[True, cells[1:] != cells[:-1], True])
        self._sums = csr_matrix(
            (np.ones(len(cells)), sources[by_cell], starts), (len(starts) - 1, first)
        )
        cells = cells[starts[:-1]]
        column_starts = np.searchsorted(cells, np.arange(count + 1) * count).astype(np.int32)
        self._normal = rows[by_cell[starts[:-1]]], column_starts
        self.diagonal = np.searchsorted(cells, np.arange(count) * (count + 1))
        """Where the diagonal is in the data of JᵀJ."""

    def matrices(self, factors: Sequence[Factors], roots: Sequence[Array]) -> tuple[Any, Any]:
        """J and JᵀJ, with each factor's rows multiplied by the root (N, 1) of its weight."""
        from scipy.sparse import csc_matrix, csr_matrix

        indices, starts = self._jacobian
        data, values, first = np.empty(len(indices)), [], 0
        for each, root, blocks in zip(factors, roots, self._blocks, strict=True):
            weighted = data[first : first + each.jacobian.size].reshape(each.jacobian.shape)
            np.multiply(each.jacobian, root[..., None], out=weighted)
            values += [block.values(weighted) for block in blocks]
            first += weighted.size
        normal = self._sums @ np.concatenate(values)
        return (
            csr_matrix((data, indices, starts), (len(starts) - 1, self._size)),
            csc_matrix((normal, *self._normal), (len(self.order),) * 2),
        )
