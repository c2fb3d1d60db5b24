"""How often the size that `lidartag print` advises is found, in simulation.

python -m benchmarks.printing [SCANS_A_ROW] [SENSOR...]
"""

import math
import sys
from collections.abc import Iterator

import numpy as np

from benchmarks.table import print_table, verdict
from lidartag_ros.camera.detector import CameraDetector
from lidartag_ros.camera.frames import Frame
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.detector import Detector
from lidartag_ros.report import sizing
from lidartag_ros.report.pages import flag
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.world import World

CAMERA = Camera(pinhole(1280, 720, math.radians(75)), noise=3)
DISTANCES = {
    "vlp16": (2, 5),
    "vlp32c": (4, 12),
    "os1-64": (3, 8),
    "os1-128": (3, 8),
    "mid40": (4, 10),
    "mid360": (2, 5),
    "camera": (2, 10),
}
CASES = (
    ("tag16h5", True),
    ("tag16h5", False),
    ("tag36h11", True),
    ("tag36h11", False),
    ("cctag3", False),
)
_HEIGHT = 2.0


def _scene(spec: TagSpec, distance: float, elevation: float, seed: int) -> World:
    """Anything that the advice allows: on a wall, or on a tripod 1.5 m before it."""
    rng = np.random.default_rng(seed)
    bearing, turn, rise, twist = rng.uniform(-1, 1, 4) * (0.1, sizing.TURN, sizing.RISE, 0.05)
    place = distance * np.array([math.cos(bearing), math.sin(bearing), math.tan(elevation + rise)])
    place[2] += _HEIGHT
    upright = props.facing(place, math.pi + bearing + turn)
    pose = upright @ Pose.from_planar(0, 0, twist + spec.board * math.pi / 4)
    ends = upright.apply([(side, 0, -1.5 * spec.board) for side in (-4, 4)])[:, :2]
    world = props.floor() + props.wall(*map(tuple, ends), height=5)
    name, tag_id = spec.family.name, int(rng.integers(spec.family.count))
    if spec.board:
        return world + props.board(name, tag_id, spec.board_edge, pose)
    return world + props.sheet(name, tag_id, spec.size, pose)


def advise(sensor: str, name: str, distance: float, *, board: bool) -> TagSpec:
    if sensor == "camera":
        return sizing.size_for_camera(family(name), CAMERA.model, distance)
    return sizing.size_for_lidar(family(name), LIDARS[sensor], distance, board=board)


def is_found(sensor: str, spec: TagSpec, distance: float, seed: int) -> bool:
    world = _scene(
        spec, distance, sizing.elevation(LIDARS[sensor]) if sensor in LIDARS else 0, seed
    )
    if sensor == "camera":
        picture = CAMERA.image(world, optical((0, 0, _HEIGHT)), seed)
        result = CameraDetector([spec]).detect(Frame(picture, camera=CAMERA.model))
    else:
        lidar, mount = LIDARS[sensor], Pose(position=np.array([0, 0, _HEIGHT]))
        scan = lidar.scan(world, mount, seed=seed, duration=sizing.exposure(lidar))
        result = Detector([spec]).detect(scan)
    return [tag.name for tag in result.detections] == [world.tags[0].name]


def _rows(sensor: str, count: int) -> Iterator[tuple[object, ...]]:
    for distance in DISTANCES[sensor]:
        for name, board in CASES:
            if board and sensor == "camera":
                continue
            try:
                spec = advise(sensor, name, distance, board=board)
            except LidartagError:
                yield sensor, distance, f"{name} {'board' if board else 'tag'}: none", "", ""
                continue
            found = sum(is_found(sensor, spec, distance, seed) for seed in range(count))
            yield sensor, distance, flag(spec), f"{found}/{count}", verdict(found >= 0.95 * count)


def main() -> None:
    count = int(sys.argv[1]) if sys.argv[1:] else 20
    for sensor in sys.argv[2:] or DISTANCES:
        header = "sensor", "m", "advice", "found", "95%"
        print_table(f"Advised sizes, {sensor}", header, _rows(sensor, count))


if __name__ == "__main__":
    main()
