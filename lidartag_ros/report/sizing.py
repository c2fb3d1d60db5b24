"""How large a tag must be for a sensor to read it at a distance."""

import itertools
import math

import numpy as np

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import Family
from lidartag_ros.core.tags import MIN_SIZE, TagSpec
from lidartag_ros.sim.firing import PERIOD, Dome, Spinning
from lidartag_ros.sim.lidar import Lidar

TURN = math.radians(30)
RISE = math.radians(1)
"""The advice holds for tags that are turned, and above or below their `elevation`, this far."""
LARGEST = 3.0
_PIXELS_A_CELL = 3.5
_RING_RAYS_A_CELL = 2
_SCATTERED_RAYS_A_CELL = 6
"""Scattered rays are sorted into bands, and it takes several bands to show a cell's edges."""
_BEAMS_A_CELL = 2.0
_SMALLEST_FOR_LIDAR = 0.1
_ACCUMULATION = 2.0


def exposure(lidar: Lidar) -> float:
    """Seconds of points that the advice counts on: a Livox fills its view in over time."""
    return PERIOD if isinstance(lidar.pattern, Spinning) else _ACCUMULATION


def elevation(lidar: Lidar) -> float:
    """Where the advice puts a tag: level, but higher for a sensor that hardly looks down."""
    return math.radians(10) if isinstance(lidar.pattern, Dome) else 0.0


def size_for_camera(kind: Family, camera: CameraModel, distance: float) -> TagSpec:
    cell = _PIXELS_A_CELL * distance / min(camera.fx, camera.fy) / math.cos(TURN)
    return _rounded(kind, max(cell * _cells_across(kind), MIN_SIZE), board=False, distance=distance)


def size_for_lidar(kind: Family, lidar: Lidar, distance: float, *, board: bool) -> TagSpec:
    """The smallest size whose cells are wider than the beam, and each hit by the sensor's rays.

    A tag stands upright and a board as a diamond.
    """
    rays = lidar.pattern.fire(0.0, exposure(lidar), np.random.default_rng(0)).directions
    # Where the rays meet a plane ahead, as seen from straight on.
    ahead = rays[:, rays[0] > 0.7]
    spots = distance * ahead[1:] / ahead[0] / [[math.cos(TURN)], [1]]
    spots[1] -= distance * math.tan(aim := elevation(lidar))
    cells = _cells_across(kind)
    blurred = cells * _BEAMS_A_CELL * lidar.divergence * distance / math.cos(TURN)
    size = max(blurred, _SMALLEST_FOR_LIDAR)
    needed = _RING_RAYS_A_CELL if isinstance(lidar.pattern, Spinning) else _SCATTERED_RAYS_A_CELL
    spin = math.pi / 4 if board else 0.0
    # The tag and a cell of white must fit between the highest and the lowest ray.
    room = 2 * distance * (min(rays[2].max() - aim, aim - rays[2].min()) - RISE)
    largest = min(LARGEST, room / (math.cos(spin) + math.sin(spin)) * cells / (cells + 2))
    while size <= largest:
        if _fewest_hits(spots, size, cells, distance * RISE, spin) >= needed:
            return _rounded(kind, size, board=board, distance=distance)
        size *= 1.04
    raise LidartagError(
        f"no {kind.name} {'board' if board else 'tag'} will do at {distance:g} m: up to "
        f"{largest:.2g} m, the most that is in view and can be made, some cells get too few rays"
    )


def _cells_across(kind: Family) -> int:
    """A CCTag's narrowest band counts as a cell."""
    return kind.bits + 2 if kind.is_square else round(2 / -np.diff(kind.radii).max())


def _fewest_hits(spots: Array, size: float, cells: int, rise: float, spin: float) -> float:
    """On any cell inside the border, wherever the tag falls between the rays."""
    near, half = spots[:, np.abs(spots).max(axis=0) < size + rise], size / 2 - size / cells
    turn = np.array([[math.cos(spin), -math.sin(spin)], [math.sin(spin), math.cos(spin)]])
    return min(
        np.histogramdd((near.T + shift) @ turn, cells - 2, [(-half, half)] * 2)[0].min()
        for shift in itertools.product((0, 0.4 * size / cells), np.linspace(-rise, rise, 9))
    )


def _rounded(kind: Family, size: float, *, board: bool, distance: float) -> TagSpec:
    """Up to two digits of the length that the user types."""
    if size > LARGEST:
        raise LidartagError(f"at {distance:g} m a {kind.name} tag would be {size:.2g} m wide")
    ratio = (kind.bits + 4) / (kind.bits + 2) if board else 1.0
    step = 10.0 ** (math.floor(math.log10(size * ratio)) - 1)
    return TagSpec(kind, round(math.ceil(size * ratio / step) * step / ratio, 9), board=board)
