"""The graph as arrays: what was measured, and what is unknown."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.mapping.poses import Poses, to_rotvecs
from lidartag_ros.mapping.sighting import Keyframe, MarkerKey

ODOMETRY_GROUPS = 14
"""Noise levels of odometry: six axes when straight, six when turning, height and tilt."""


@dataclass(frozen=True, eq=False)
class State:
    """The unknowns.

    `poses` are the tags and the keyframes in the map, then a small correction to each mount.
    `scalars` are odometry's three gains (distance, turn, and turn per metre), four for each camera
    (how many pixels its corners sit inside the marker, and three terms of radial distortion), and
    the logarithm of a factor on each tag's size.
    """

    poses: Poses
    scalars: Array

    def plus(self, step: Array) -> State:
        split = 6 * len(self.poses)
        return State(self.poses.plus(step[:split].reshape(-1, 6)), self.scalars + step[split:])


class Problem:
    """One connected graph. Arrays named for sightings hold a row for each, in order of time."""

    def __init__(self, keyframes: Sequence[Keyframe], home: MarkerKey, unmounted: set[str]) -> None:
        sightings = [sighting for keyframe in keyframes for sighting in keyframe.sightings]
        self.keyframes, self.sightings = keyframes, sightings
        self.keys = list(dict.fromkeys([home, *(sighting.key for sighting in sightings)]))
        self.sensors = list(dict.fromkeys(sighting.sensor for sighting in sightings))
        self.unmounted = np.array([name in unmounted for name in self.sensors])
        numbers = {key: number for number, key in enumerate(self.keys)}
        counts = [len(keyframe.sightings) for keyframe in keyframes]

        self.tag = np.array([numbers[sighting.key] for sighting in sightings])
        self.frame = np.repeat(np.arange(len(keyframes)), counts)
        self.sensor = np.array([self.sensors.index(sighting.sensor) for sighting in sightings])
        self.stored = np.repeat([keyframe.stored for keyframe in keyframes], counts)
        self.size = np.array([sighting.size for sighting in sightings])
        self.mount = Poses.of(sighting.mount or Pose() for sighting in sightings)
        self.best = Poses.of(sighting.poses[0] for sighting in sightings)
        self.second = Poses.of(sighting.poses[-1] for sighting in sightings)
        self.doubt = np.array([sighting.doubt for sighting in sightings])
        self.covariance = np.array([sighting.covariance for sighting in sightings])
        self.distance = np.linalg.norm(self.best.position, axis=1)
        self.resized = np.zeros(len(self.keys), bool)
        """The tags whose size is an unknown."""
        self.recalibrated = np.zeros(len(self.sensors), bool)
        """The cameras whose distortion is an unknown."""
        self.noise = np.ones(ODOMETRY_GROUPS + len(self.sensors))
        """Factors on the assumed noise: odometry's groups, then each sensor."""
        self._stack_corners()
        self._stack_odometry()

    def _stack_corners(self) -> None:
        self.in_image = np.array([sighting.corners is not None for sighting in self.sightings])
        corners = [sighting.corners for sighting in self.sightings if sighting.corners]
        sigma = np.array([each.sigma for each in corners]).reshape(-1, 1)
        # A crisp edge is no better placed than the lens and the print allow.
        self.sigma = np.maximum(sigma, np.median(sigma)) if corners else sigma
        self.pixels = np.array([each.pixels for each in corners]).reshape(-1, 8)
        gradient = np.array([each.gradient for each in corners]).reshape(-1, 8, 3)
        self.gradient = gradient / self.sigma[..., None]
        # No sensor's model is better than a tenth of a millimetre or of a milliradian.
        covariance = self.covariance[~self.in_image] + 1e-8 * np.eye(6)
        self.whitening = np.linalg.inv(np.linalg.cholesky(covariance))

    def _stack_odometry(self) -> None:
        odometry = Poses.of(keyframe.odom_from_base or Pose() for keyframe in self.keyframes)
        self.wheeled = np.flatnonzero([each.odom_from_base is not None for each in self.keyframes])
        self.odometry = odometry[self.wheeled]
        self.link = np.flatnonzero([keyframe.follows for keyframe in self.keyframes[1:]])
        """The keyframes that odometry joins to the next."""
        self.motion = odometry[self.link].inverse() @ odometry[self.link + 1]
        self.turn = to_rotvecs(self.motion.rotation)[:, 2]
        self.travel = np.linalg.norm(self.motion.position, axis=1)

    @property
    def first_frame(self) -> int:
        return len(self.keys)

    @property
    def first_mount(self) -> int:
        return self.first_frame + len(self.keyframes)

    @property
    def pose_count(self) -> int:
        return self.first_mount + len(self.sensors)

    @property
    def first_size(self) -> int:
        return 3 + 4 * len(self.sensors)

    def optics(self, state: State) -> Array:
        """Each sensor's four scalars."""
        return state.scalars[3 : self.first_size].reshape(-1, 4)

    def joints(self) -> tuple[Array, Array]:
        """The poses at the two ends of each sighting, then of each step of odometry."""
        steps = self.first_frame + self.link
        start = np.concatenate([self.first_frame + self.frame, steps])
        return start, np.concatenate([self.tag, steps + 1])

    def state(self, tags_and_frames: Poses) -> State:
        corrections = Poses.of(Pose() for _ in self.sensors)
        scalars = np.zeros(self.first_size + len(self.keys))
        return State(Poses.joined(tags_and_frames, corrections), scalars)

    def free(self) -> Array:
        """A mask of the unknowns that may change. The home tag holds the map still."""
        poses = np.ones((self.pose_count, 6), bool)
        poses[0] = [False, False, True, True, True, False] if len(self.wheeled) else False
        poses[self.first_mount + self.sensor[self.stored]] = False
        optics = self.recalibrated[:, None] | [True, False, False, False]
        scalars = np.concatenate([[True] * 3, optics.ravel(), self.resized])
        return np.concatenate([poses.ravel(), scalars])

    def with_split(self, later: Array) -> Problem:
        """A copy in which some sightings of one tag are of a new tag with the same id."""
        split = copy.copy(self)
        split.keys = [*self.keys, self.keys[self.tag[later[0]]]]
        split.resized = np.append(self.resized, False)
        split.tag = self.tag.copy()
        split.tag[later] = len(self.keys)
        return split

    def with_unknown_size(self, tag: int) -> Problem:
        loose = copy.copy(self)
        loose.resized = self.resized | (np.arange(len(self.keys)) == tag)
        return loose
