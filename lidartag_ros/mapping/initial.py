"""A first map from no guess: average the rotations over the whole graph, then the positions.

Each sighting keeps both of its planar poses, weighted by how well the others bear each one out.
"""

import math

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.mapping.factors import odometry_sigma
from lidartag_ros.mapping.poses import Poses, from_rotvecs, times, to_rotvecs, transposed
from lidartag_ros.mapping.problem import Problem, State
from lidartag_ros.mapping.sparsity import factorise

_ROUNDS = 8
_LEAST_ANGLE = math.radians(1.5)  # Errors of the lens and the print, which no covariance holds.


class _Links:
    """Every sighting, then every step of odometry, from a keyframe to a tag or a keyframe."""

    def __init__(self, problem: Problem) -> None:
        self.start, self.end = problem.joints()
        self.count = problem.first_mount
        self.seen = np.arange(len(self.start)) < len(problem.tag)

    def spread(self, differences: Array, variance: Array) -> Array:
        """The values at the nodes, zero at the first, that best give `end - start`."""
        from scipy.sparse import csr_matrix, diags

        rows = np.tile(np.arange(len(variance)), 2)
        signs = np.repeat([-1.0, 1.0], len(variance))
        incidence = csr_matrix((signs, (rows, np.concatenate([self.start, self.end]))))[:, 1:]
        weighted = incidence.T @ diags(1 / variance)
        values = factorise(weighted @ incidence).solve(weighted @ differences)
        return np.vstack([np.zeros(3), values])

    def chain(self, rotations: Array, variance: Array) -> Array:
        """Each node's rotation, along the tree of the surest links."""
        from scipy.sparse import csr_matrix
        from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

        surest = {(self.start[link], self.end[link]): link for link in np.argsort(-variance)}
        links = list(surest.values())
        graph = csr_matrix(
            (variance[links], (self.start[links], self.end[links])), (self.count, self.count)
        )
        order, parents = breadth_first_order(minimum_spanning_tree(graph), 0, directed=False)
        nodes = np.tile(np.eye(3), (self.count, 1, 1))
        for node, parent in zip(order[1:], parents[order[1:]], strict=True):
            forward = (parent, node) in surest
            turn = rotations[surest[parent, node]] if forward else rotations[surest[node, parent]].T
            nodes[node] = nodes[parent] @ turn
        return nodes

    def distrust(self, error: Array, variance: Array) -> Array:
        """Cauchy's factor on the variance of sightings."""
        return 1 + self.seen * np.sum(error**2, axis=1) / (6 * variance)


def initial_state(problem: Problem, size_factors: Array | None = None) -> State:
    """`size_factors` are logarithms, one for each tag."""
    size_factors = np.zeros(len(problem.keys)) if size_factors is None else size_factors
    links = _Links(problem)
    rotations = _rotations(problem, links)
    poses = Poses(rotations, _positions(problem, links, rotations, size_factors))
    if len(problem.wheeled):
        poses = Poses.of([_levelling(problem, poses)]) @ poses
    state = problem.state(poses)
    state.scalars[problem.first_size :] = size_factors
    return state


def _rotations(problem: Problem, links: _Links) -> Array:
    best, second = (
        np.concatenate([problem.mount.rotation @ poses.rotation, problem.motion.rotation])
        for poses in (problem.best, problem.second)
    )
    apart = to_rotvecs(transposed(best) @ second)
    angle = np.trace(problem.covariance[:, 3:, 3:], axis1=1, axis2=2) / 2 + _LEAST_ANGLE**2
    noise = np.concatenate([angle, odometry_sigma(problem)[:, 5] ** 2])
    # Half weight on the fit, since corners' errors are seldom as independent as it takes them.
    odds = np.concatenate([np.minimum(problem.doubt / 4, 8), np.zeros(len(problem.link))])

    def blend(log_odds: Array) -> tuple[Array, Array]:
        share = 1 / (1 + np.exp(np.clip(log_odds, -30, 30)))
        variance = noise + share * (1 - share) * np.sum(apart**2, axis=1)
        return best @ from_rotvecs(share[:, None] * apart), variance

    measured, variance = blend(odds)
    nodes = links.chain(measured, variance)
    for done in range(_ROUNDS):
        if done > 1:
            found = to_rotvecs(transposed(nodes[links.start] @ best) @ nodes[links.end])
            misses = [np.sum((found - pose) ** 2, axis=1) + 6 * noise for pose in (0, apart)]
            measured, variance = blend(odds + 3 * np.log(misses[1] / misses[0]))
        error = to_rotvecs(nodes[links.start] @ measured @ transposed(nodes[links.end]))
        trusted = variance * links.distrust(error, variance) if done else variance
        nodes = from_rotvecs(links.spread(error, trusted)) @ nodes
    return nodes


def _positions(problem: Problem, links: _Links, rotations: Array, size_factors: Array) -> Array:
    scale = np.exp(size_factors[problem.tag] * problem.in_image)[:, None]
    seen = problem.mount @ Poses(problem.best.rotation, scale * problem.best.position)
    offsets = times(rotations[links.start], np.vstack([seen.position, problem.motion.position]))
    spread = np.trace(problem.covariance[:, :3, :3], axis1=1, axis2=2)
    variance = np.concatenate(
        [spread + (_LEAST_ANGLE * problem.distance) ** 2 + 1e-6, odometry_sigma(problem)[:, 0] ** 2]
    )
    trusted = variance
    for _ in range(_ROUNDS // 2):
        positions = links.spread(offsets, trusted)
        error = positions[links.end] - positions[links.start] - offsets
        trusted = variance * links.distrust(error, variance)
    return positions


def _levelling(problem: Problem, poses: Poses) -> Pose:
    """The turn and the lift that stand the keyframes on odometry's floor."""
    frames = poses[problem.first_frame + problem.wheeled]
    up = times(frames.rotation, problem.odometry.rotation[:, 2]).sum(axis=0)
    up /= np.linalg.norm(up)
    ahead = np.cross(np.eye(3)[np.argmin(np.abs(up))], up)
    ahead /= np.linalg.norm(ahead)
    lift = np.median(problem.odometry.position[:, 2] - frames.position @ up)
    return Pose(np.stack([ahead, np.cross(up, ahead), up]), np.array([0, 0, lift]))
