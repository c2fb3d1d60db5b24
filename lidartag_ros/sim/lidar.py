"""Ray-cast LiDARs, with the faults of real ones."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.sim import firing
from lidartag_ros.sim.beam import trace
from lidartag_ros.sim.world import World

Path = Callable[[float], Pose]
_NEAREST, _FARTHEST = 0.3, 120.0


@dataclass(frozen=True)
class Lidar:
    """A firing pattern and its faults; noises are standard deviations."""

    pattern: firing.Spinning | firing.Rosette | firing.Dome
    range_noise: float = 0.015
    divergence: float = 0.0015
    """The Gaussian beam's sigma, in radians."""
    dropout: float = 0.02
    intensity_noise: float = 0.06
    """A share of the reading; black is as noisy as a reading of 0.2."""
    ring_bias: float = 0.006
    ring_gain: float = 0.1
    intensity_scale: float = 100.0
    """What a perfect white reads, face-on at 5 m."""
    falloff: float = 0.0
    """The power of range by which intensity falls; zero where the sensor corrects for it."""

    def scan(
        self,
        world: World,
        map_from_lidar: Pose | Path,
        *,
        seed: int = 0,
        stamp: float = 0.0,
        duration: float = firing.PERIOD,
        unit: int | None = None,
    ) -> Scan:
        """One sweep that starts at `stamp`. `unit` seeds the rings' bias and gain.

        Given a path, each point is in the frame that the sensor had when it fired.
        """
        rng = np.random.default_rng([seed, 1])
        unit = seed if unit is None else unit
        rays = self.pattern.fire(stamp + 0.7310586 * (unit % 1000), duration, rng)
        origins, directions = _in_map(rays, map_from_lidar, stamp)
        ranges, strengths, _ = trace(world, origins, directions, self.divergence)
        returned = (ranges > _NEAREST) & (ranges < _FARTHEST)
        kept = np.flatnonzero(returned & (rng.random(len(ranges)) >= self.dropout))
        rings = None if rays.rings is None else rays.rings[kept].astype(np.uint16)
        ranges, intensity = self.measure(ranges[kept], strengths[kept], rings, rng, unit)
        points = (rays.directions.take(kept, axis=1) * ranges).T.astype(np.float32, order="C")
        times = rays.times[kept].astype(np.float32)
        return Scan(points, intensity.astype(np.float32), rings, times, stamp, "lidar")

    def measure(
        self,
        ranges: Array,
        strengths: Array,
        rings: Array | None,
        rng: np.random.Generator,
        unit: int,
    ) -> tuple[Array, Array]:
        """The ranges and intensities that the sensor reports for true ones."""
        noise = rng.standard_normal((2, len(ranges)), dtype=np.float32)
        strengths = strengths + self.intensity_noise * np.sqrt(strengths**2 + 0.04) * noise[0]
        if self.falloff:
            strengths *= (5 / np.maximum(ranges, 2)) ** self.falloff
        ranges = ranges + self.range_noise * noise[1]
        if rings is not None and len(rings):
            faults = np.random.default_rng([unit, 2]).standard_normal((int(rings.max()) + 1, 2))
            ranges += self.ring_bias * faults[:, 0][rings]
            strengths *= 1 + self.ring_gain * faults[:, 1][rings]
        step = min(1.0, self.intensity_scale / 100)
        return ranges, step * np.rint(np.maximum(strengths, 0) * (self.intensity_scale / step))


def _in_map(rays: firing.Rays, path: Pose | Path, stamp: float) -> tuple[Array, Array]:
    if isinstance(path, Pose):
        return path.position[:, None], path.rotation @ rays.directions
    knots = np.linspace(0, rays.times[-1], 2 + math.ceil(rays.times[-1] / 0.01))
    poses = [path(stamp + knot) for knot in knots]
    table = np.array([np.column_stack([pose.rotation, pose.position]) for pose in poses])
    if not np.ptp(table, axis=0).any():
        return _in_map(rays, poses[0], stamp)
    rows = [[np.interp(rays.times, knots, table[:, i, j]) for j in range(4)] for i in range(3)]
    x, y, z = rays.directions
    directions = np.array([row[0] * x + row[1] * y + row[2] * z for row in rows])
    return np.array([row[3] for row in rows]), directions / np.linalg.norm(directions, axis=0)


LIDARS = {
    "vlp16": Lidar(firing.VLP16),
    "vlp32c": Lidar(firing.VLP32C),
    "os1-64": Lidar(firing.OS1_64, 0.02, 0.002, intensity_scale=3000, falloff=1),
    "os1-128": Lidar(firing.OS1_128, 0.02, 0.002, intensity_scale=3000, falloff=1),
    "mid40": Lidar(firing.Rosette(), 0.02, 0.002, intensity_scale=150),
    "mid360": Lidar(firing.Dome(), 0.02, 0.002, intensity_scale=150),
}
