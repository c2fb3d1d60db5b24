"""The contest between clouds: start-up, outliers, the two planar poses, and recovery."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import wrap_angle
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.tracking.cloud import Cloud, normalise, to_relative
from lidartag_ros.tracking.randomness import Randomness
from lidartag_ros.tracking.sighting import Sighting

_MAX_CLOUDS = 8
_PROBE_PARTICLES = 300
_DOUBTFUL, _OUTLIER = 28.0, 60.0  # χ² of 8 degrees of freedom.
_SAME_POSE = 4.0  # χ² of 3.
# In log probability. A challenger needs about three images in a row to take the lead.
_HANDICAP, _BEATEN, _CLEAR_LEAD = 55.0, 20.0, 7.0
_CHALLENGE_SECONDS, _TRIAL_SECONDS = 0.25, 1.0
_LEAST_TILT, _MOST_TILT, _TILT_KEPT = math.radians(0.5), math.radians(2), 0.999


class Hypotheses:
    """Clouds, the likeliest first, that share a number of particles."""

    def __init__(self, particles: int, random: Randomness) -> None:
        self.clouds: list[Cloud] = []
        self.tilt = _LEAST_TILT
        """How far from level tags may seem. It grows when no level pose at all explains one."""
        self._particles, self._random = particles, random
        self._challenged: dict[str, float] = {}
        self.contradicted = False
        """Whether the leader explained nothing in the last image."""

    @property
    def leader(self) -> Cloud:
        return self.clouds[0]

    @property
    def ambiguous(self) -> bool:
        """Whether another cloud is close behind, or the last image disagreed with the leader."""
        return self.contradicted or any(cloud.score > -_CLEAR_LEAD for cloud in self.clouds[1:])

    def weigh(self, sightings: Sequence[Sighting], stamp: float) -> None:
        least = np.full(len(sightings), math.inf)
        gains = {}
        self.tilt = max(self.tilt * _TILT_KEPT, _LEAST_TILT)
        for cloud in self.clouds:
            gains[cloud], surprises = self._weigh(cloud, sightings, len(self.clouds))
            cloud.score += gains[cloud]
            least = np.minimum(least, surprises)
        self._rank()
        self.contradicted = bool(self.clouds) and gains[self.leader] <= -_OUTLIER / 2 * len(least)
        on_trial = stamp - max(self._challenged.values(), default=-math.inf) < _TRIAL_SECONDS
        self.clouds = [
            cloud
            for cloud in self.clouds
            if cloud.score > -_BEATEN - _HANDICAP * on_trial or gains[cloud] > gains[self.leader]
        ]
        for sighting, surprise in zip(sightings, least, strict=True):
            rested = stamp - self._challenged.get(sighting.name, -math.inf) >= _CHALLENGE_SECONDS
            if surprise > _DOUBTFUL and (rested or not self.clouds):
                self._challenged[sighting.name] = stamp
                self._challenge(sighting, [other for other in sightings if other is not sighting])
                break
        self._merge()

    def summary(self) -> tuple[Array, Array]:
        """The leader's x, y and yaw, and the second moment (3, 3) of all particles about them."""
        moments = [cloud.moments() for cloud in self.clouds]
        best, spread = moments[0][0], np.zeros((3, 3))
        for share, (mean, covariance) in zip(self._shares(), moments, strict=True):
            gap = mean - best
            gap[2] = wrap_angle(gap[2])
            spread += share * (covariance + np.outer(gap, gap))
        return best, spread

    def sample(self, count: int) -> Array:
        """About `count` equally likely poses (3, N)."""
        if not self.clouds:
            return np.empty((3, 0))
        pairs = zip(self._shares(), self.clouds, strict=True)
        return np.hstack(
            [cloud.sample(round(share * count), np.zeros(2)) for share, cloud in pairs]
        )

    def _shares(self) -> Array:
        return normalise(np.array([cloud.score for cloud in self.clouds]))[0]

    def _weigh(
        self, cloud: Cloud, sightings: Sequence[Sighting], clouds: int
    ) -> tuple[float, Array]:
        """The log evidence, in which an outlier costs a fixed amount, and each sighting's χ²."""
        probe = cloud.state[:3, :: len(cloud.weights) // _PROBE_PARTICLES + 1]
        matches, surprises = [], []
        for sighting in sightings:
            by_place = [sighting.surprise(place, probe, cloud.origin) for place in sighting.places]
            surprises.append(min(by_place))
            if surprises[-1] < _OUTLIER:
                matches.append((sighting, sighting.places[by_place.index(surprises[-1])]))
        evidence = -_OUTLIER / 2 * (len(sightings) - len(matches))
        if matches:
            cloud.move_origin(matches[0][1].pose.position[:2])
            gain = cloud.weigh(
                partial(_log_likelihood, matches, cloud.origin), self._particles // clouds
            )
            evidence += max(gain, -_OUTLIER / 2 * len(matches))
        return evidence, np.array(surprises)

    def _challenge(self, seed: Sighting, others: Sequence[Sighting]) -> None:
        """Start a cloud wherever one tag says that the robot may be."""
        clouds = min(len(self.clouds) + 2 * len(seed.places), _MAX_CLOUDS)
        challengers, least = [], math.inf
        for place in seed.places:
            for poses in seed.seeds(place, self._particles // clouds, self._random):
                cloud = Cloud(poses, place.pose.position[:2], self._random)
                # The seed goes first: a wide cloud would settle between tags that disagree.
                cloud.score, (surprise,) = self._weigh(cloud, [seed], clouds)
                least = min(least, surprise)
                if surprise < _OUTLIER:
                    cloud.score += self._weigh(cloud, others, clouds)[0]
                    challengers.append(cloud)
        if least > _DOUBTFUL:
            self.tilt = min(2 * self.tilt, _MOST_TILT)
        best = max((cloud.score for cloud in challengers), default=0.0)
        for cloud in challengers:
            cloud.score -= best + (_HANDICAP if self.clouds else 0.0)
        self.clouds += challengers
        self._rank()

    def _rank(self) -> None:
        self.clouds.sort(key=lambda cloud: -cloud.score)
        for cloud in reversed(self.clouds):
            cloud.score -= self.leader.score

    def _merge(self) -> None:
        """Drop each cloud that a likelier one already stands for."""
        kept: list[Cloud] = []
        for cloud in self.clouds:
            if not any(_overlap(cloud, other) for other in kept):
                kept.append(cloud)
        self.clouds = kept[:_MAX_CLOUDS]


def _log_likelihood(
    matches: Sequence[tuple[Sighting, MappedTag]], origin: Array, poses: Array
) -> Array:
    """Eq. 17, up to a constant."""
    total = np.zeros_like(poses[0])
    for sighting, place in matches:
        residuals = sighting.residuals(place, poses, origin)
        total -= 0.5 * np.einsum("kn,kn->n", residuals, residuals)
    return total


def _overlap(first: Cloud, second: Cloud) -> bool:
    ours, theirs = (
        to_relative(cloud.sample(_PROBE_PARTICLES, first.origin)) for cloud in (first, second)
    )
    gap = ours.mean(axis=1) - theirs.mean(axis=1)
    gap[2] = wrap_angle(gap[2])
    spread = np.cov(ours) + np.cov(theirs) + 1e-12 * np.eye(3)
    return bool(gap @ np.linalg.solve(spread, gap) < _SAME_POSE)
