"""A small node made of every shared part, which says on `seen` what reached it."""

import signal
import time
from dataclasses import dataclass

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.io import msgs
from lidartag_ros.nodes._drive import Drive
from lidartag_ros.nodes._node import Node, run
from lidartag_ros.nodes._odometry import subscribe_odometry
from lidartag_ros.nodes._transforms import Transforms


@dataclass(frozen=True)
class ProbeSettings(Settings):
    speed: float = setting(0.5, "How fast to drive.", limits=(0, 2))
    gait: str = setting("walk", "How to move.", choices=("walk", "run"))
    work: float = setting(0.0, "Seconds spent on each cloud.", limits=(0, 10))


class Probe(Node):
    def __init__(self):
        super().__init__("probe")
        self.tuned = self.settings(ProbeSettings, self.retune, prefix="motion")
        self.seen = self.output("seen", "std_msgs/msg/String")
        self.tree = Transforms(self).tree
        self.odometry_stamp, self.going = None, False
        odometry = subscribe_odometry(self, self.on_odometry)
        self.subscribe("points", {"sensor_msgs/msg/PointCloud2": self.on_cloud}, newest=True)
        self.subscribe(
            "goal", {"std_msgs/msg/String": lambda goal: self.say(goal.data)}, stream=False
        )
        self.drive = Drive(self, {"odometry": odometry}, ackermann=True)
        self.service("~/go", lambda: self.set_going(True))
        self.service("~/cancel", lambda: self.set_going(False))
        self.service("~/where", lambda: str(self.tree.lookup("map", "laser").position.tolist()))
        self.every(0.05, self.control)
        if self.parameter("with_cameras", False, "Whether to listen to cameras."):
            from lidartag_ros.nodes._cameras import Cameras

            Cameras(self, self.on_frame)

    def say(self, text):
        self.seen.publish(msgs.Message("std_msgs/msg/String", {"data": text}))

    def retune(self, settings):
        if settings.gait == "run" and settings.speed < 1:
            raise LidartagError("too slow to run")
        self.tuned = settings

    def on_odometry(self, sample):
        self.odometry_stamp = sample.stamp

    def on_cloud(self, cloud):
        self.say(f"cloud {cloud.header.stamp.sec} odometry {self.odometry_stamp}")
        # As the AprilTag library does while it searches.
        before = signal.signal(signal.SIGINT, signal.SIG_DFL)
        time.sleep(self.tuned.work)
        signal.signal(signal.SIGINT, before)

    def on_frame(self, frame):
        content = frame.markers[0].name if hasattr(frame, "markers") else frame.picture.max()
        self.say(f"{frame.frame_id} {frame.camera.fx:g} {content}")

    def set_going(self, going):
        self.going = going
        if not going:
            self.drive.stop()
        return "done"

    def control(self):
        if self.going:
            self.drive.command(self.tuned.speed, 0.25, 0.125)


def main():
    return run(Probe)
