"""Gives each tag and each keyframe the chance to take its other planar pose."""

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.mapping.factors import sensor_poses, sighting_factors
from lidartag_ros.mapping.poses import Poses, group_sums, times, transposed
from lidartag_ros.mapping.problem import Problem, State

_STEPS = 4
_WORTHWHILE = 1.0  # Chi-square.


def try_flips(problem: Problem, state: State) -> State | None:
    """A better state, or None. Descent alone cannot cross from one planar pose to the other."""
    start = state
    for of_tags in True, False:
        nodes = problem.tag if of_tags else problem.first_frame + problem.frame
        which, poses = _other_poses(problem, state, nodes, of_tags)
        if not len(which):
            continue
        trial = State(state.poses.replaced(which, poses), state.scalars)
        for _ in range(_STEPS):
            step = _alone(problem, trial, nodes, of_tags)[1][which]
            trial = State(trial.poses.replaced(which, trial.poses[which].plus(step)), state.scalars)
        before, after = (_alone(problem, each, nodes, of_tags)[0] for each in (state, trial))
        better = which[after[which] < before[which] - _WORTHWHILE]
        if len(better):
            state = State(state.poses.replaced(better, trial.poses[better]), state.scalars)
    return None if state is start else state


def _other_poses(
    problem: Problem, state: State, nodes: Array, of_tags: bool
) -> tuple[Array, Poses]:
    """For each node, the pose that its sightings offer which is most at odds with the present."""
    sensors, tags = sensor_poses(problem, state), state.poses[problem.tag]
    present = transposed(sensors.rotation) @ tags.rotation
    first, second = (
        np.einsum("nij,nij->n", present, poses.rotation) for poses in (problem.best, problem.second)
    )
    at_second = second > first
    other = problem.second.replaced(at_second, problem.best[at_second])
    appeal = np.where(at_second, problem.doubt, -problem.doubt)
    movable = of_tags | ~np.isin(problem.frame, problem.wheeled)
    order = np.argsort(-appeal)
    order = order[(problem.in_image & movable & (np.minimum(first, second) < 2.99))[order]]
    which, firsts = np.unique(nodes[order], return_index=True)
    chosen = order[firsts]
    if of_tags:
        return which, sensors[chosen] @ other[chosen]
    sensor_from_base = sensors[chosen].inverse() @ state.poses[which]
    return which, tags[chosen] @ other[chosen].inverse() @ sensor_from_base


def _alone(problem: Problem, state: State, nodes: Array, of_tags: bool) -> tuple[Array, Array]:
    """Each node's cost, and its Gauss-Newton step while all else stands still."""
    count = problem.pose_count
    costs, gradient, normal = np.zeros(count), np.zeros((count, 6)), np.zeros((count, 6, 6))
    columns = slice(0, 6) if of_tags else slice(6, 12)
    for each in sighting_factors(problem, state, tags_only=of_tags):
        cost, weight = each.robust()
        jacobian, owners = each.jacobian[..., columns], nodes[each.sightings]
        weighted = transposed(jacobian * weight[:, None, None])
        costs += group_sums(owners, cost, count)
        gradient += group_sums(owners, times(weighted, each.residual), count)
        normal += group_sums(owners, weighted @ jacobian, count)
    normal += np.eye(6) * (1e-6 * normal + 1e-3)
    return costs, -np.linalg.solve(normal, gradient[..., None])[..., 0]
