"""Monte Carlo localisation on the floor by mapped tags (eq. 15 to 20).

The particles form one cloud for each hypothesis: at first one for each planar pose, later one more
whenever a tag is not where the filter expects it. Clouds compete by the evidence of the images.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.timeline import RESTART
from lidartag_ros.navigation.estimate import Estimate
from lidartag_ros.tracking.hypotheses import Hypotheses
from lidartag_ros.tracking.motion import OdometryStep, Step, UnmeasuredStep
from lidartag_ros.tracking.randomness import Randomness
from lidartag_ros.tracking.sighting import Sighting

_MAX_SIGHTINGS = 8
_BLIND_SECONDS = 1.0  # How long a pose lasts with neither odometry nor a tag that fits it.
_SETTLE_SECONDS, _SETTLED_YAW = 0.32, math.radians(0.4)
_NOISE_FRAMES = 50


@dataclass(frozen=True)
class ParticleSettings(Settings):
    """The particle filter."""

    particles: int = setting(10_000, "How many particles there are.", limits=(500, 200_000))
    seed: int = setting(0, "The same seed and input give the same poses.", limits=(0, 2**31 - 1))


class ParticleFilter:
    """A `PoseFilter` that needs no starting pose, and finds the robot again after it is carried."""

    def __init__(self, tag_map: TagMap, settings: ParticleSettings | None = None) -> None:
        self.tag_map = tag_map
        self.settings = settings or ParticleSettings()
        self._random = Randomness(self.settings.seed, self.settings.particles)
        self.reset()

    def reset(self) -> None:
        """Forget the pose."""
        self._random.rewind()
        self._hypotheses = Hypotheses(self.settings.particles, self._random)
        self.problem = "no tag of the map has been seen"
        self._stamp = self._first_seen = self._last_measured = -math.inf
        self._settled = False
        self._excess_noise, self._noise_frames = 1.0, 0

    def update(self, views: Sequence[View], odometry: OdometryBuffer) -> None:
        """Move the particles to the views' stamp, then weigh them by the corners seen."""
        if not views:
            return
        stamp = views[0].stamp
        if stamp < self._stamp - RESTART:
            self.reset()
        if stamp >= self._stamp:
            self._predict(stamp, odometry)
        elif self._hypotheses.clouds:
            views = self._as_if_current(views, odometry)
        if sightings := self._sightings(views):
            self._correct(sightings)

    def estimate(self, stamp: float, odometry: OdometryBuffer) -> Estimate | None:
        """The likeliest cloud's mean, carried to a stamp; the covariance spans every cloud."""
        if not self._settled:
            return None
        mean, covariance = self._hypotheses.summary()
        if stamp != self._stamp:
            step = self._step(stamp, odometry)
            x, y, turn = self._hypotheses.leader.expected(step)
            x, y, _ = Pose.from_planar(0, 0, mean[2]).apply((x, y, 0))
            mean = mean + np.array([x, y, turn])
            jacobian = np.array([[1, 0, -y], [0, 1, x], [0, 0, 1]])
            along, _, yaw = step.deviations()
            covariance = jacobian @ covariance @ jacobian.T + np.diag([along, along, yaw]) ** 2
        return Estimate.on_floor(stamp, mean, covariance, self._hypotheses.ambiguous)

    def particles(self, count: int) -> Array:
        """About `count` equally likely poses (N, 3), as x, y and yaw, for display."""
        poses = self._hypotheses.sample(count).T
        poses[:, 2] = wrap_angle(poses[:, 2])
        return poses

    def _predict(self, stamp: float, odometry: OdometryBuffer) -> None:
        if self._hypotheses.clouds and stamp > self._stamp:
            step = self._step(stamp, odometry)
            if isinstance(step, OdometryStep):
                self._last_measured = stamp
            if stamp - self._last_measured > _BLIND_SECONDS:
                self._hypotheses.clouds.clear()
                self._settled = False
                self.problem = "no tag of the map is in sight, and there is no odometry to go by"
            for cloud in self._hypotheses.clouds:
                cloud.move(step)
        self._stamp = stamp

    def _correct(self, sightings: Sequence[Sighting]) -> None:
        if not self._hypotheses.clouds:
            self._first_seen = self._stamp
        self._hypotheses.weigh(sightings, self._stamp)
        if not self._hypotheses.clouds:
            self.problem = (
                f"{sightings[0].name} fits no level pose: the map's z must point up, "
                "and the camera's mount must be right"
            )
            return
        if self._hypotheses.contradicted:
            return
        self._last_measured = self._stamp
        if not self._settled:
            waited = self._stamp - self._first_seen >= _SETTLE_SECONDS
            self._settled = waited or self._hypotheses.summary()[1][2, 2] < _SETTLED_YAW**2
            self.problem = "" if self._settled else "the first images are being weighed"

    def _step(self, stamp: float, odometry: OdometryBuffer) -> Step:
        motion = odometry.motion(self._stamp, stamp)
        if motion is None or not np.isfinite(motion.planar).all():
            return UnmeasuredStep(float(stamp - self._stamp))
        return OdometryStep(motion.planar, abs(stamp - self._stamp))

    def _as_if_current(self, views: Sequence[View], odometry: OdometryBuffer) -> list[View]:
        """A late image is one taken now by a camera that the robot left behind."""
        step = self._step(views[0].stamp, odometry)
        now_from_then = Pose.from_planar(*self._hypotheses.leader.expected(step))
        return [
            replace(view, base_from_camera=now_from_then @ view.base_from_camera) for view in views
        ]

    def _sightings(self, views: Sequence[View]) -> list[Sighting]:
        """The largest mapped markers, largest first. Round ones have no corners to compare."""
        seen = [
            (view, marker, places)
            for view in views
            for marker in view.markers
            if marker.ellipse is None and (places := self.tag_map.find(marker.family, marker.id))
        ]
        seen.sort(key=lambda entry: -entry[1].edge)
        sightings = []
        for view, marker, places in seen[:_MAX_SIGHTINGS]:
            if fits := planar_poses(view.camera, marker, places[0].size):
                sigma = marker.sigma * self._noise_factor(fits[0].rms / marker.sigma)
                sightings.append(Sighting(view, marker, fits, places, sigma, self._hypotheses.tilt))
        return sightings

    def _noise_factor(self, misfit: float) -> float:
        """How much worse corners are than they claim, from how well they have fitted squares."""
        excess = 2 * misfit**2  # Four corners leave a pose two degrees of freedom.
        if self._noise_frames:
            excess = min(excess, 10 * max(self._excess_noise, 1.0))
        self._noise_frames = min(self._noise_frames + 1, _NOISE_FRAMES)
        self._excess_noise += (excess - self._excess_noise) / self._noise_frames
        return math.sqrt(max(self._excess_noise, 1.0))
