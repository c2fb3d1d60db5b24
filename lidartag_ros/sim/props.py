"""Things to furnish a world with. Each is a `World`; the floor is at z = 0."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.tags import tag_corners
from lidartag_ros.sim.prints import Cells, Rings
from lidartag_ros.sim.shapes import Box, Cylinder, Panel, Room
from lidartag_ros.sim.world import World

Pair = tuple[float, float]
DECOYS = ("blank", "striped", "chequered")


@dataclass(frozen=True)
class Ink:
    """The reflectivities of a print."""

    black: float = 0.06
    white: float = 0.8


INK = Ink()


def facing(position: ArrayLike, yaw: float, *, tilt: float = 0.0, spin: float = 0.0) -> Pose:
    """An upright `map_from_tag` whose face looks along `yaw`.

    `tilt` leans it back, and `spin` turns it anticlockwise about its normal.
    """
    upright = Pose.from_rpy(position, math.pi / 2 - tilt, 0, yaw + math.pi / 2)
    return upright @ Pose.from_planar(0, 0, spin)


def room(x: Pair, y: Pair, height: float = 3.0) -> World:
    low, high = np.array([x[0], y[0], 0]), np.array([x[1], y[1], height])
    return World((Room(_at((low + high) / 2), (high - low) / 2, 0.45),))


def floor() -> World:
    return World((Panel(Pose(), np.array([500.0, 500, 0]), 0.25),))


def wall(start: Pair, end: Pair, height: float = 2.5, reflectivity: float = 0.5) -> World:
    (x, y), (dx, dy) = np.add(start, end) / 2, np.subtract(end, start)
    pose = facing((x, y, height / 2), math.atan2(dx, -dy))
    return World((Panel(pose, np.array([math.hypot(dx, dy), height, 0]) / 2, reflectivity),))


def box(place: Pair, edges: ArrayLike, yaw: float = 0.0, reflectivity: float = 0.4) -> World:
    half = np.asarray(edges, float) / 2
    return World((Box(Pose.from_rotvec((*place, half[2]), (0, 0, yaw)), half, reflectivity),))


def pole(
    place: Pair, radius: float = 0.03, height: float = 2.5, reflectivity: float = 0.4
) -> World:
    return _rod((*place, 0), (*place, height), radius, reflectivity)


def person(place: Pair, yaw: float = 0.0) -> World:
    """1.78 m tall, looking along `yaw`, and 0.12 m from the middle to the chest."""
    feet = Pose.from_planar(*place, yaw)
    torso = Cylinder(feet @ _at((0, 0, 1.18)), np.array([0.12, 0.2, 0.33]), 0.3)
    world = World((torso,)) + _rod((*place, 1.51), (*place, 1.78), 0.09, 0.45)
    for side in -1, 1:
        joints = [(0, 0.12, 0), (0, 0.1, 0.85), (0, 0.3, 0.8), (0, 0.24, 1.45)]
        foot, hip, wrist, shoulder = feet.apply(np.multiply(joints, (1, side, 1)))
        world += _rod(foot, hip, 0.08, 0.15) + _rod(wrist, shoulder, 0.045, 0.3)
    return world


def hand(pose: Pose, edge: float) -> World:
    """Fingers over the middle of a board's right edge, and the forearm that leads to them."""
    fingers = Box(pose @ _at((edge / 2, 0, 0)), np.array([0.08, 0.05, 0.025]), 0.45)
    arm = pose.apply([(edge / 2 + 0.06, 0, 0), (edge / 2 + 0.36, -0.08, -0.2)])
    return World((fingers,)) + _rod(arm[0], arm[1], 0.04, 0.35)


def clutter(
    rng: np.random.Generator, count: int, x: Pair, y: Pair, keep_clear: ArrayLike = ()
) -> World:
    """Boxes and poles, each at least 1.2 m from every place (N, 2) in `keep_clear`."""
    world, places = World(), np.reshape(keep_clear, (-1, 2))
    for _ in range(100 * count):
        if len(world.shapes) == count:
            break
        place, edges = (rng.uniform(*x), rng.uniform(*y)), rng.uniform(0.3, (1.6, 1.6, 2.4))
        if (np.linalg.norm(places - place, axis=1) < 1.2 + math.hypot(*edges[:2]) / 2).any():
            continue
        if rng.random() < 0.6:
            world += box(place, edges, rng.uniform(0, math.pi), rng.uniform(0.1, 0.8))
        else:
            world += pole(place, rng.uniform(0.03, 0.2), rng.uniform(2, 4), rng.uniform(0.1, 0.8))
    return world


def sheet(family_name: str, tag_id: int, size: float, pose: Pose, *, ink: Ink = INK) -> World:
    """A printed tag with one white cell all round. It may lie exactly on a wall."""
    kind = family(family_name)
    printed: Cells | Rings
    if kind.is_square:
        cells = kind.pattern(tag_id)
        printed = Cells(np.where(cells, ink.white, ink.black), size / (len(cells) - 2))
        half = size / 2 + printed.cell
    else:
        printed = Rings(tuple(size / 2 * kind.ring_radii(tag_id)), ink.black, ink.white)
        half = 0.65 * size
    tag = MappedTag(kind.name, tag_id, size, pose)
    return World((Panel(pose, np.array([half, half, 0]), 0.5, printed, tag),))


def sheets(tag_map: TagMap) -> World:
    return sum((sheet(tag.family, tag.id, tag.size, tag.pose) for tag in tag_map.tags), World())


def board(
    family_name: str, tag_id: int, edge: float, pose: Pose, *, tripod: bool = True, ink: Ink = INK
) -> World:
    """A free-standing tag, whose `edge` includes one white cell all round."""
    bits = family(family_name).bits
    world = sheet(family_name, tag_id, round(edge * (bits + 2) / (bits + 4), 9), pose, ink=ink)
    return world + _tripod(pose, edge) if tripod else world


def grid(
    family_name: str,
    ids: Iterable[int],
    columns: int,
    size: float,
    gap: float,
    pose: Pose,
    *,
    ink: Ink = INK,
) -> World:
    """Tags `gap` apart on one white sheet, in rows from the top left, centred on `pose`."""
    ids = list(ids)
    pitch, rows = size + gap, math.ceil(len(ids) / columns)
    half = np.array([columns * pitch + gap, rows * pitch + gap, 0]) / 2
    world = World()
    for index, tag_id in enumerate(ids):
        row, column = divmod(index, columns)
        place = _at(((column - (columns - 1) / 2) * pitch, ((rows - 1) / 2 - row) * pitch, 0))
        (panel,) = sheet(family_name, tag_id, size, pose @ place, ink=ink).shapes
        panel.half[:2] = np.minimum(panel.half[:2], pitch / 2)
        world += World((panel,))
    # Between the wall and the tags.
    return World((Panel(pose @ _at((0, 0, 5e-7)), half, ink.white),)) + world


def decoy(kind: str, edge: float, pose: Pose, cells: int = 6, *, ink: Ink = INK) -> World:
    """A blank, striped or chequered board on a tripod."""
    if kind not in DECOYS:
        raise LidartagError(f"unknown decoy {kind!r}; use {', '.join(DECOYS)}")
    row, column = np.indices((cells, cells))
    black = {"blank": 0 * row, "striped": column % 2, "chequered": (row + column) % 2}[kind]
    printed = Cells(np.where(black, ink.black, ink.white), edge / cells)
    return World((Panel(pose, np.array([edge, edge, 0]) / 2, 0.5, printed),)) + _tripod(pose, edge)


def _tripod(pose: Pose, edge: float) -> World:
    """Set back so far that no part of it pierces a leaning board."""
    corners = pose.apply(tag_corners(edge))
    drop = pose.position[2] - corners[:, 2].min()
    level = max(0.1, math.hypot(*pose.rotation[:2, 2]))
    overhang = drop * max(0.0, -pose.rotation[2, 2]) / level
    head = pose.apply((0, 0, -(0.04 + overhang) / level))
    hub = np.array([*head[:2], np.clip(corners[:, 2].min(), 0.02, 0.4)])
    world = _rod(head, hub, 0.018, 0.15)
    for angle in 0.5, 2.6, 4.7:
        foot = head * (1, 1, 0) + 0.35 * np.array([math.cos(angle), math.sin(angle), 0])
        world += _rod(hub, foot, 0.012, 0.15)
    return world


def _rod(start: ArrayLike, end: ArrayLike, radius: float, reflectivity: float) -> World:
    x, y, z = np.subtract(end, start)
    middle = np.add(start, end) / 2
    pose = Pose.from_rpy(middle, 0, math.atan2(math.hypot(x, y), z), math.atan2(y, x))
    half = np.array([radius, radius, math.hypot(x, y, z) / 2])
    return World((Cylinder(pose, half, reflectivity),))


def _at(position: ArrayLike) -> Pose:
    return Pose(position=np.array(position, float))
