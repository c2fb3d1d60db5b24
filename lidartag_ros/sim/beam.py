"""What a laser beam of finite width brings back: blurred prints, and mixed returns at outlines."""

import math

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.sim.prints import Footprints, gaussian
from lidartag_ros.sim.world import Hits, World, pick

PULSE = 0.6
"""Echoes closer than this many metres merge into one."""
_STRANDS = 12


def _strands() -> Array:
    """Offsets (2, strands) of equal power in a Gaussian beam, with zero mean and unit variance."""
    steps = np.arange(_STRANDS // 2)
    spiral = np.sqrt(-np.log(1 - (steps + 0.5) / len(steps))) * np.exp(2.39996j * steps)
    spiral = np.concatenate([spiral, -spiral])
    offsets = np.array([spiral.real, spiral.imag])
    return np.asarray(np.linalg.solve(np.linalg.cholesky(np.cov(offsets, bias=True)), offsets))


def trace(
    world: World,
    origins: Array,
    directions: Array,
    divergence: float,
    backdrop: tuple[Array, Array] | None = None,
) -> tuple[Array, Array, Array]:
    """Each beam's range, its strength (1 for white, face-on) and the shape at its centre.

    `backdrop` gives the range and strength of what each beam meets outside the world.
    """
    divergence = max(divergence, 1e-7)
    ranges, strengths, shapes = _echoes(world, origins, directions, divergence, backdrop)
    split = world.grazing(origins, directions, ranges, 2.5 * divergence)
    if len(split):
        rays = np.repeat(split, _STRANDS)
        sideways, upward = _across(directions[:, split])
        left, up = divergence * math.sqrt(0.75) * _strands()  # Each strand has the rest.
        strands = directions[:, split, None] + sideways[..., None] * left + upward[..., None] * up
        behind = backdrop and (backdrop[0][rays], backdrop[1][rays])
        parts = _echoes(world, pick(origins, rays), strands.reshape(3, -1), divergence / 2, behind)
        ranges[split], strengths[split] = _merge(*(p.reshape(-1, _STRANDS) for p in parts[:2]))
    return ranges, strengths, shapes


def _echoes(
    world: World,
    origins: Array,
    directions: Array,
    divergence: float,
    backdrop: tuple[Array, Array] | None,
) -> tuple[Array, Array, Array]:
    hits = world.cast(origins, directions)
    # Paper and paint dim more slowly with incidence than Lambert's law says.
    strengths = _reflectivity(world, hits, origins, directions, divergence) * np.sqrt(hits.cosines)
    if backdrop:
        hidden = backdrop[0] < hits.ranges
        hits.ranges[hidden], strengths[hidden] = backdrop[0][hidden], backdrop[1][hidden]
        hits.shapes[hidden] = -1
    return hits.ranges, strengths, hits.shapes


def _reflectivity(
    world: World, hits: Hits, origins: Array, directions: Array, divergence: float
) -> Array:
    values = world.reflectivities[hits.shapes]
    for index, panel in world.printed:
        rays = np.flatnonzero(hits.shapes == index)
        starts, ways = panel.local(pick(origins, rays), directions[:, rays])
        if not len(rays) or starts[2, 0] < 0 or not panel.print:
            continue
        ranges = hits.ranges[rays]
        first, second = (
            divergence * ranges * (axis - ways * axis[2] / ways[2])[:2] for axis in _across(ways)
        )
        spots = Footprints((starts + ranges * ways)[:2], first, second, gaussian)
        values[rays] = panel.print.sample(spots)
    return np.asarray(values)


def _across(directions: Array) -> tuple[Array, Array]:
    """Two unit vectors at right angles to each direction and to each other."""
    x, y, z = directions
    azimuth = np.arctan2(y, x)
    cosine, sine = np.cos(azimuth), np.sin(azimuth)
    return np.array([-sine, cosine, 0 * z]), np.array([-z * cosine, -z * sine, np.hypot(x, y)])


def _merge(ranges: Array, strengths: Array) -> tuple[Array, Array]:
    """The stronger of the near and the far echo, each the power-weighted mean of its strands."""
    ranges = np.minimum(ranges, 1e9)
    power = strengths / ranges**2 + 1e-30
    near = ranges < ranges.min(axis=1, keepdims=True) + PULSE
    near_wins = (power * near).sum(axis=1) >= (power * ~near).sum(axis=1)
    chosen = near == near_wins[:, None]
    mean = (power * chosen * ranges).sum(axis=1) / (power * chosen).sum(axis=1)
    return np.where(mean < 1e8, mean, math.inf), (strengths * chosen).mean(axis=1)
