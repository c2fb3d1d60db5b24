"""What the simulator costs: `python -m benchmarks.simulator`."""

import math
import time
from collections.abc import Callable
from functools import partial

from benchmarks.table import print_table, yardstick
from lidartag_ros.sim import props, scenes
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.lidar import LIDARS


def cost(job: Callable[[], object], repeats: int = 10) -> float:
    job()
    start = time.process_time()
    for _ in range(repeats):
        job()
    return (time.process_time() - start) / repeats


def main() -> None:
    shot = scenes.board_scene(0)
    jobs: dict[str, Callable[[], object]] = {
        f"`{name}`, 0.1 s of the Board scene": partial(lidar.scan, shot.world, shot.map_from_lidar)
        for name, lidar in LIDARS.items()
    }
    camera, eye = Camera(pinhole(1280, 720, math.radians(70))), optical((0, 0, 1))
    sheet = props.sheet("tag36h11", 0, 0.172, props.facing((1.5, 0, 1), math.pi))
    world = props.room((-2, 3), (-3, 3)) + sheet
    jobs["720p image, a 17.2 cm tag at 1.5 m"] = partial(camera.image, world, eye)
    jobs["its depth image"] = partial(camera.depth, world, eye)
    unit, costs = yardstick(), {name: cost(job) for name, job in jobs.items()}
    rows = [(name, f"{1000 * s:.0f}", f"{s / unit:.0f}") for name, s in costs.items()]
    print_table("CPU time of one frame", ("frame", "ms", "yardsticks"), rows)


if __name__ == "__main__":
    main()
