"""Finds the tag that strains the graph most, because it was moved or has another size.

This is a score test: how far would the cost fall, to first order, if the tag's later sightings
had a pose of their own, or if its size were free? The same test finds a poor calibration.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.mapping.poses import group_sums, times, transposed
from lidartag_ros.mapping.problem import Problem
from lidartag_ros.mapping.solver import Linearised

_SUSPICIOUS = 15.0  # Chi-square. One wrong sighting can give 18 at most, under the robust loss.
WRONG_SIZE = 0.08
_POSE, _DISTORTION, _SIZE = slice(6), slice(6, 9), slice(9, 10)
_TESTED = 12  # Suspects of each kind that get the exact test.


@dataclass(frozen=True, eq=False)
class Suspect:
    gain: float
    tag: int
    later: Array | None = None
    """The sightings since it was moved; None if its size is in doubt."""
    size_factor: float = 0.0


def is_a_move(problem: Problem, sightings: Array, step: Array) -> bool:
    """Whether a step (6,) of a tag is more than a poor calibration would fake at this range."""
    live = sightings[~problem.stored[sightings]]
    distance = np.median(problem.distance[live]) if len(live) else math.inf
    return bool(
        np.linalg.norm(step[:3]) > 0.01 + 0.015 * distance
        or np.linalg.norm(step[3:]) > math.radians(12)
    )


class _Strain:
    """The weighted residuals of each sighting, and their Jacobians by what may be at fault."""

    def __init__(self, problem: Problem, linear: Linearised) -> None:
        count = len(problem.tag)
        self.linear, self.pending = linear, linear.step()
        self.rows = np.full((count, 8), -1)
        self.jacobian = np.zeros((count, 8, 10))
        row = 0
        for each in linear.factors:
            if each.sightings is not None:
                width = each.residual.shape[1]
                root = np.sqrt(each.robust()[1])[:, None, None]
                self.jacobian[each.sightings, :width] = root * each.jacobian[..., np.r_[:6, -4:0]]
                rows = row + np.arange(each.residual.size)
                self.rows[each.sightings, :width] = rows.reshape(-1, width)
            row += each.residual.size
        self.force = times(transposed(self.jacobian), linear.residual[self.rows])
        self.stiffness = transposed(self.jacobian) @ self.jacobian

    def release(self, sightings: Array, unknowns: slice) -> tuple[float, Array]:
        """The gain and the step if these sightings had such unknowns, and all else gave way."""
        jacobian, rows = self.jacobian[sightings][..., unknowns], self.rows[sightings]
        jacobian, rows = jacobian[rows >= 0], rows[rows >= 0]
        coupling = self.linear.jacobian[rows].T @ jacobian
        stiffness = jacobian.T @ jacobian - coupling.T @ self.linear.solve(coupling)
        force = jacobian.T @ self.linear.residual[rows] + coupling.T @ self.pending
        # The identity keeps the step finite where nothing else says where the tag is.
        step = -np.linalg.solve(stiffness + np.eye(len(force)), force)
        return float(-force @ step), step


def suspects(problem: Problem, linear: Linearised) -> list[Suspect]:
    """Those that pass the test, the likeliest first."""
    strain = _Strain(problem, linear)
    found = [*_moved(problem, strain), *_missized(problem, strain)]
    return sorted((each for each in found if each.gain > _SUSPICIOUS), key=lambda each: -each.gain)


def miscalibrated(problem: Problem, linear: Linearised) -> Array:
    """A mask of the cameras with errors of which radial distortion would explain a good share."""
    strain, found = _Strain(problem, linear), np.zeros(len(problem.sensors), bool)
    for sensor in np.unique(problem.sensor[problem.in_image]):
        seen = np.flatnonzero(problem.sensor == sensor)
        cost = np.sum(linear.residual[strain.rows[seen]] ** 2)
        found[sensor] = strain.release(seen, _DISTORTION)[0] > max(2 * _SUSPICIOUS, 0.02 * cost)
    return found


def _moved(problem: Problem, strain: _Strain) -> Iterator[Suspect]:
    sharpest, longest = [], []
    for tag in range(len(problem.keys)):
        seen = np.flatnonzero(problem.tag == tag)
        frames, stored = problem.frame[seen], problem.stored[seen]
        # A cut needs witnesses on both sides; a saved map is witness enough.
        cuts = np.flatnonzero(np.diff(frames)) + 1
        cuts = cuts[~stored[cuts] & (stored[0] | (cuts > 1)) & (cuts < len(seen) - 1)]
        if not len(cuts):
            continue
        force = np.cumsum(strain.force[seen, :6], axis=0)
        stiffness = np.cumsum(strain.stiffness[seen, :6, :6], axis=0)
        gains = _gains(force[cuts - 1], stiffness[cuts - 1])
        gains += _gains(force[-1] - force[cuts - 1], stiffness[-1] - stiffness[cuts - 1])
        absence = np.where(stored[cuts - 1], np.inf, frames[cuts] - frames[cuts - 1])
        best, gap = gains.argmax(), absence.argmax()
        # Odometry can hide a move between two visits, so those are tested however slight.
        if revisited := absence[gap] > 2:
            longest.append((gains[gap], tag, seen[cuts[gap] :]))
        if gains[best] > 2 * _SUSPICIOUS and not (revisited and best == gap):
            sharpest.append((gains[best], tag, seen[cuts[best] :]))
    for candidates in longest, sharpest:
        for _, tag, later in sorted(candidates, key=lambda each: -each[0])[:_TESTED]:
            gain, step = strain.release(later, _POSE)
            if is_a_move(problem, np.flatnonzero(problem.tag == tag), step):
                yield Suspect(gain, tag, later)


def _missized(problem: Problem, strain: _Strain) -> Iterator[Suspect]:
    force, stiffness = (
        group_sums(problem.tag, each, len(problem.keys))
        for each in (strain.force, strain.stiffness)
    )
    own = np.r_[_POSE, _SIZE]
    for tag in np.argsort(-_gains(force[:, own], stiffness[:, own][:, :, own]))[:_TESTED].tolist():
        gain, step = strain.release(np.flatnonzero(problem.tag == tag), _SIZE)
        if abs(step[0]) > WRONG_SIZE / 2 and not problem.resized[tag]:
            yield Suspect(gain, tag, size_factor=float(np.clip(step[0], -1, 1)))


def _gains(force: Array, stiffness: Array) -> Array:
    steps = np.linalg.solve(stiffness + np.eye(force.shape[1]), force[..., None])[..., 0]
    return np.einsum("ni,ni->n", force, steps)
