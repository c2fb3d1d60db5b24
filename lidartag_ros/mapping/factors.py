"""Residuals and their Jacobians: sightings, odometry, the floor and what is known beforehand."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.tags import tag_corners
from lidartag_ros.mapping.poses import Poses, crossing, times, to_rotvecs, transposed
from lidartag_ros.mapping.problem import ODOMETRY_GROUPS, Problem, State

# Starting values only: the optimiser measures the real noise of each input.
DRIFT = 0.02  # Metres or radians, for each square root of one driven or turned.
HEIGHT_SIGMA, TILT_SIGMA = 0.01, math.radians(0.5)

MOUNT_SIGMA = np.repeat([0.005, math.radians(0.5)], 3)
GAIN_SIGMA = np.array([0.1, 0.05, 0.02])
OPTICS_SIGMA = np.array([0.15, 0.02, 0.1, 0.2])
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Factors:
    """N alike factors: whitened residuals (N, K), and Jacobians (N, K, M).

    The M columns come in runs; `runs` holds each one's first unknown (N,) and its width.
    """

    residual: Array
    jacobian: Array
    runs: Sequence[tuple[Array, int]]
    group: Array | None = None
    """Which of the problem's noise levels (N, K) applies to each residual."""
    sightings: Array | None = None
    """For sightings, their numbers. Their runs are the tag's, the keyframe's, the mount's, the
    camera's inset, its distortion and the tag's size."""

    def without_held(self, free: Array) -> "Factors":
        """Less the last runs, as long as none of their unknowns is free."""
        runs = list(self.runs)
        while len(runs) > 1 and not free[runs[-1][0]].any():
            runs.pop()
        width = sum(width for _, width in runs)
        return replace(self, jacobian=self.jacobian[..., :width], runs=runs)

    @cached_property
    def chi_square(self) -> Array:
        return np.einsum("nk,nk->n", self.residual, self.residual)

    def robust(self) -> tuple[Array, Array]:
        """Each factor's cost and weight. A sighting may be plain wrong (Cauchy's loss), while
        odometry may slip but must hold the graph together (a pseudo-Huber loss)."""
        knee = 3.0 * self.residual.shape[1]
        excess = 1 + self.chi_square / knee
        if self.sightings is not None:
            return knee * np.log(excess), 1 / excess
        if self.group is not None:
            return 2 * knee * (np.sqrt(excess) - 1), excess**-0.5
        return self.chi_square, np.ones_like(excess)


def all_factors(problem: Problem, state: State) -> list[Factors]:
    factors = [*sighting_factors(problem, state), *_priors(problem, state)]
    if len(problem.link):
        factors.append(_odometry(problem, state))
    if len(problem.wheeled):
        factors.append(_floor(problem, state))
    return factors


def sensor_poses(problem: Problem, state: State) -> Poses:
    """`map_from_sensor` of each sighting."""
    frames = state.poses[problem.first_frame + problem.frame]
    return frames @ problem.mount @ state.poses[problem.first_mount + problem.sensor]


def _carrying(lever: Array) -> Array:
    """The step (N, 6, 6) of a pose, by the step of a body that holds it on a lever."""
    steps = np.tile(np.eye(6), (len(lever), 1, 1))
    steps[:, :3, 3:] = crossing(-lever)
    return steps


def _turned(by_step: Array, rotation: Array) -> Array:
    return (by_step.reshape(len(rotation), -1, 3) @ rotation).reshape(by_step.shape)


def sighting_factors(problem: Problem, state: State, *, tags_only: bool = False) -> list[Factors]:
    """`tags_only` leaves out all runs but the first."""
    sensors = sensor_poses(problem, state)
    factors = []
    for mask, measure in (problem.in_image, _corners), (~problem.in_image, _whole_poses):
        which = np.flatnonzero(mask)
        if not len(which):
            continue
        tag, frame = problem.tag[which], problem.first_frame + problem.frame[which]
        sensor = problem.sensor[which]
        tags, frames = state.poses[tag], state.poses[frame]
        residual, by_tag, by_scalars = measure(problem, state, which, tags, sensors[which])
        group = np.broadcast_to(ODOMETRY_GROUPS + sensor[:, None], residual.shape)
        noise = problem.noise[group[:, :1]]
        by_tag /= noise[..., None]
        if tags_only:
            factors.append(Factors(residual / noise, by_tag, [(6 * tag, 6)], group, which))
            continue
        jacobian = np.empty((*residual.shape, 23))
        jacobian[..., :6], jacobian[..., 18:] = by_tag, by_scalars / noise[..., None]
        # Moving the sensor is moving the tag the other way.
        np.matmul(by_tag, -_carrying(tags.position - frames.position), out=jacobian[..., 6:12])
        by_mount = _turned(
            _carrying(tags.position - sensors.position[which]),
            -frames.rotation @ problem.mount.rotation[which],
        )
        np.matmul(by_tag, by_mount, out=jacobian[..., 12:18])
        runs = [(6 * poses, 6) for poses in (tag, frame, problem.first_mount + sensor)]
        scalars = 6 * problem.pose_count
        optics = scalars + 3 + 4 * sensor
        runs += [(optics, 1), (optics + 1, 3), (scalars + problem.first_size + tag, 1)]
        factors.append(Factors(residual / noise, jacobian, runs, group, which))
    return factors


def _corners(
    problem: Problem, state: State, which: Array, tags: Poses, sensors: Poses
) -> tuple[Array, Array, Array]:
    """Pixel errors, to first order about the measured rays, which suits any lens."""
    size = problem.size[which] * np.exp(state.scalars[problem.first_size + problem.tag[which]])
    # Axis first and sighting last, so that each operation runs along all the sightings.
    arms = size * np.tensordot(tags.rotation.T, tag_corners(1.0), (0, 1)).swapaxes(1, 2).copy()
    sight = (tags.position - sensors.position).T[:, None] + arms
    distance = np.sqrt(_dot(sight, sight))
    gradient = (problem.gradient @ transposed(sensors.rotation)).T.copy()
    rays, distance, arms = (np.repeat(each, 2, -2) for each in (sight / distance, distance, arms))
    error = _dot(gradient, rays)
    by_tag, by_scalars = np.empty((6, *error.shape)), np.empty((5, *error.shape))
    by_point = np.divide(gradient - error * rays, distance, out=by_tag[:3])
    for axis, (a, b) in enumerate([(1, 2), (2, 0), (0, 1)], 3):
        by_tag[axis] = arms[a] * by_point[b] - arms[b] * by_point[a]
    # From the predicted corners: the measured ones share their noise with the error, a bias.
    by_scalars[0] = -(_outward(problem.pixels + error.T * problem.sigma) / problem.sigma).T
    cosine = _dot(rays, sensors.rotation[:, :, 2].T.copy()[:, None])
    radial, off_axis = cosine * error - problem.gradient[..., 2].T, 2 * (1 - cosine)
    by_scalars[1:] = radial, radial * off_axis, radial * off_axis**2, _dot(by_point, arms)
    error += _dot(by_scalars[:4], problem.optics(state).T[:, None, problem.sensor[which]])
    return error.T.copy(), by_tag.T.copy(), by_scalars.T


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("i...,i...->...", first, second)


def _outward(pixels: Array) -> Array:
    """How far the corners (N, 8) move when every edge moves out by a pixel."""
    corners = np.ascontiguousarray(pixels).view(complex)
    before = corners - np.roll(corners, 1, axis=1)
    before /= np.abs(before) + 1e-12
    after = -np.roll(before, -1, axis=1)
    return ((before + after) / np.maximum(np.abs((before * after.conj()).imag), 0.1)).view(float)


def _whole_poses(
    problem: Problem, state: State, which: Array, tags: Poses, sensors: Poses
) -> tuple[Array, Array, Array]:
    error = (sensors.inverse() @ tags).minus(problem.best[which])
    by_tag = _turned(problem.whitening, transposed(sensors.rotation))
    return times(problem.whitening, error), by_tag, np.zeros((len(which), 6, 5))


def odometry_sigma(problem: Problem) -> Array:
    """The assumed noise (links, 6): a random walk in the distance driven and the angle turned."""
    turn, travel = np.abs(problem.turn), problem.travel
    effort = np.stack([travel + 0.1 * turn, 0.3 * travel + turn], axis=1) + 0.002
    return DRIFT * np.repeat(np.sqrt(effort), 3, axis=1)


def _odometry(problem: Problem, state: State) -> Factors:
    first = problem.first_frame + problem.link
    before, after = state.poses[first], state.poses[first + 1]
    moved = before.inverse() @ after
    turn, (stretch, overturn, veer) = to_rotvecs(moved.rotation)[:, 2], state.scalars[:3]
    # The gains act on the true motion: on the measured one they could cancel its noise. And they
    # act only on the kind of motion that the wheels made, or they could cancel the body's jitter.
    rolls = problem.travel > 0.05 * np.abs(problem.turn) + 0.001
    turns = np.abs(problem.turn) > 0.03 * problem.travel + 0.001
    by_gains = np.zeros((len(first), 6, 3))
    by_gains[:, :3, 0] = rolls[:, None] * moved.position
    for gain, amount in (1, turns * turn), (2, rolls * moved.position[:, 0]):
        by_gains[:, :3, gain] = 0.5 * amount[:, None] * np.cross(_UP, moved.position)
        by_gains[:, 5, gain] = amount
    error = moved.minus(problem.motion) + by_gains @ state.scalars[:3]
    by_motion = np.tile(np.eye(6), (len(first), 1, 1))
    by_motion[:, :3, :3] *= 1 + stretch * rolls[:, None, None]
    by_motion[:, 5, 5], by_motion[:, 5, 0] = 1 + overturn * turns, veer * rolls
    by_after = _turned(by_motion, transposed(before.rotation))
    by_before = -by_after @ _carrying(after.position - before.position)
    turning = np.abs(problem.turn) > 0.3 * problem.travel
    group = 6 * turning[:, None] + np.arange(6)
    sigma = odometry_sigma(problem) * problem.noise[group]
    jacobian = np.concatenate([by_before, by_after, by_gains], axis=2) / sigma[..., None]
    runs = [(6 * first, 6), (6 * first + 6, 6), (np.full(len(first), 6 * problem.pose_count), 3)]
    return Factors(error / sigma, jacobian, runs, group)


def _floor(problem: Problem, state: State) -> Factors:
    """Odometry's height and its sense of up do not drift as its position and heading do."""
    numbers = problem.first_frame + problem.wheeled
    frames = state.poses[numbers]
    up = times(frames.rotation, problem.odometry.rotation[:, 2])
    error = np.column_stack([frames.position[:, 2] - problem.odometry.position[:, 2], up[:, :2]])
    jacobian = np.zeros((len(numbers), 3, 6))
    jacobian[:, 0, 2] = 1
    jacobian[:, 1:, 3:] = np.cross(up[:, None], np.eye(3)[:2])
    group = np.broadcast_to(ODOMETRY_GROUPS - np.array([2, 1, 1]), error.shape)
    sigma = np.array([HEIGHT_SIGMA, TILT_SIGMA, TILT_SIGMA]) * problem.noise[group]
    return Factors(error / sigma, jacobian / sigma[..., None], [(6 * numbers, 6)], group)


def _priors(problem: Problem, state: State) -> list[Factors]:
    mounts = problem.first_mount + np.arange(len(problem.sensors))
    corrections = state.poses[mounts]
    values = np.concatenate(
        [np.hstack([corrections.position, to_rotvecs(corrections.rotation)]).ravel(), state.scalars]
    )
    sigma = np.concatenate(
        [
            np.where(problem.unmounted[:, None], 1.0, MOUNT_SIGMA).ravel(),
            GAIN_SIGMA,
            np.tile(OPTICS_SIGMA, len(problem.sensors)),
            np.ones(len(problem.keys)),
        ]
    )[:, None]
    columns = 6 * problem.first_mount + np.arange(len(values))
    return [Factors(values[:, None] / sigma, 1 / sigma[..., None], [(columns, 1)])]
