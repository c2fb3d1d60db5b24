"""Whether a camera's frames keep being handled while 500 markers are optimised.

python -m benchmarks.mapping_live
"""

import time

import numpy as np

from benchmarks.mapping_scenes import corridor
from benchmarks.table import print_table, verdict
from lidartag_ros.camera.frames import Frame
from lidartag_ros.core.odometry import Odometry
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.mapping import LiveMap, Mapper, Pilot
from lidartag_ros.sim.camera import Camera
from lidartag_ros.sim.scenario import load

RATE = 30


def main() -> None:
    """The node's own loop and its LiveMap, without DDS. Times are by the wall clock."""
    scenario = load("room")
    mount = scenario.mounts[0]
    assert isinstance(mount.sensor, Camera)
    picture = mount.sensor.image(scenario.world, Pose.from_planar(5, 0, np.pi) @ mount.pose)
    mapper = Mapper([parse_tag("aruco_4x4_50:0.2")], print, live=True)
    pilot = Pilot(LiveMap(mapper))
    keyframes, _ = corridor(500, 0.3)

    def handle(due: float) -> float:
        time.sleep(max(due - time.monotonic(), 0))
        pilot.add_odometry(Odometry(due, Pose()))
        pilot.look(Frame(picture, due, "camera", mount.sensor.model), mount.pose)
        return time.monotonic() - due

    def play(optimising: bool) -> list[object]:
        start, delays, number = time.monotonic(), [], 0
        while pilot.live.result is None if optimising else number < 3 * RATE:
            delays.append(handle(start + number / RATE))
            if optimising:
                pilot.poll_map()
            number = max(number + 1, int((time.monotonic() - start) * RATE))  # The newest frame.
        return [
            "optimising" if optimising else "idle",
            f"{time.monotonic() - start:.1f} s",
            f"{len(delays)} of {number}",
            *(f"{1000 * pick(delays):.0f} ms" for pick in (np.median, np.max)),
            verdict(len(delays) >= 0.95 * number and max(delays) < 0.24),
        ]

    rows = [play(optimising=False)]
    mapper.recorder.keyframes[:0] = keyframes
    rows.append(play(optimising=True))
    header = ["state", "for", "frames handled", "median delay", "worst", "95%, under 240 ms"]
    print_table(f"720p at {RATE} Hz", header, rows)


if __name__ == "__main__":
    main()
