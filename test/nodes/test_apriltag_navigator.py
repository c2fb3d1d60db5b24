import math
import re
import signal
import time
from pathlib import Path

import numpy as np
import pytest

from lidartag_ros.core.pose import Pose
from lidartag_ros.io import msgs
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.messages import pose_from_message
from lidartag_ros.sim.camera import optical, pinhole

CONFIG = Path(__file__).parents[2] / "config"
MAP = CONFIG / "course_map.yaml"
POSE = "geometry_msgs/msg/PoseWithCovarianceStamped"
DRIVE = "ackermann_msgs/msg/AckermannDriveStamped"


def listen_to_state(ros):
    heard = ros.listen("/apriltag_navigator/status", "std_msgs/msg/String", latched=True)
    return lambda: heard[-1].data if heard else ""


def test_the_papers_course_in_closed_loop_with_a_dead_camera(ros):
    cameras = [f"{side}/image_raw" for side in ("front", "left", "rear", "right", "dead")]
    # The long timeout and the low speed are for a loaded machine.
    ros.start("apriltag_navigator", map=MAP, cameras=cameras, input_timeout=2.0, max_speed=0.3)
    ros.start("simulator", scenario="course")
    poses, commands = ros.listen("/apriltag_navigator/pose", POSE), ros.listen("/drive", DRIVE)
    truths = ros.listen("/true_pose", "geometry_msgs/msg/PoseStamped")
    path, state = ros.listen("/apriltag_navigator/path", "nav_msgs/msg/Path"), listen_to_state(ros)
    links = ros.listen("/tf", msgs.TF)
    ros.until(lambda: len(poses) > 20 and truths, "poses")
    assert not commands
    start = pose_from_message(truths[0])
    assert max(pose_from_message(truths[-1]).error_to(start)) < 1e-9

    waypoints = [(1.3, 0.0), (0.5, 0.65)]
    ros.publish("/waypoints", msgs.path(0, "map", [Pose.from_planar(*w, 0) for w in waypoints]))
    ros.until(lambda: state() == "arrived" and commands[-1].drive.speed == 0, "the arrival")
    places = [pose_from_message(truth).position[:2] for truth in truths]
    for waypoint in waypoints:
        assert min(math.dist(place, waypoint) for place in places) < 0.05
    assert max(abs(command.drive.steering_angle) for command in commands) <= 0.5
    assert len(path[-1].poses) > 5
    # Odometry starts at zero, so map→odom is the start, but for the drift.
    link = [t for m in links for t in m.transforms if t.header.frame_id == "map"][-1]
    assert link.child_frame_id == "odom"
    assert pose_from_message(link).error_to(start)[0] < 0.2
    ros.until_status("dead/image_raw", "nobody publishes it")


class Car:
    """Publishes one camera's corners, and speed and steering, as of a car that stays put."""

    def __init__(self, ros):
        self.ros, self.stamp, self.camera = ros, 100.0, pinhole(1280, 720, 1.5)
        self.mount, self.pose = optical((0.2, 0, 0.1)), Pose.from_planar(1, 0, 2.0)
        points = (self.pose @ self.mount).inverse().apply(read_map(MAP).tags[0].corners)
        self.corners = [{"x": x, "y": y} for x, y in self.camera.project(points)[::-1].tolist()]
        self.matrix, self.sees, self.speed = np.zeros((3, 3)), True, 0.0
        self.wheels_sent_at = 0.0

    def tick(self):
        self.stamp += 0.05
        if self.speed is not None:
            self.ros.publish("/drive_state", msgs.ackermann(self.stamp, "", self.speed, 0.0))
            self.wheels_sent_at = time.time()
        self.ros.publish(
            "/camera_info", msgs.camera_info(self.stamp, "eye", 1280, 720, self.matrix)
        )
        found = [{"family": "tag36h11", "id": 0, "corners": self.corners}] if self.sees else []
        fields = {"header": msgs.header(self.stamp, "eye"), "detections": found}
        self.ros.publish("/tags", msgs.Message("apriltag_msgs/msg/AprilTagDetectionArray", fields))


def test_faults_are_named_and_the_car_stops_when_in_doubt(ros):
    files = [CONFIG / "apriltag_navigator.yaml"]
    node = ros.start("apriltag_navigator", files=files, map=MAP, cameras=["tags"])
    poses, state = ros.listen("/apriltag_navigator/pose", POSE), listen_to_state(ros)
    twists, car = ros.listen("/cmd_vel", "geometry_msgs/msg/Twist"), Car(ros)

    def until(condition, what):
        ros.until(condition, what, each=car.tick)

    def drive_off():
        car.speed, car.sees = 0.0, True
        twists.clear()
        ros.publish("/goal_pose", msgs.pose_stamped(0, "map", Pose.from_planar(-20, 40, 0)))
        until(lambda: len(twists) > 3 and twists[-1].linear.x > 0, "the start")

    ros.until_status("/tags", "no focal length", each=car.tick)
    car.matrix = car.camera.matrix
    ros.until_status("/tags", "the camera 'eye' has no mount", each=car.tick)
    assert not poses
    ros.publish("/tf_static", msgs.transforms(0, [("base_link", "eye", car.mount)]), latched=True)
    until(lambda: poses, "a pose")
    assert pose_from_message(poses[-1]).error_to(car.pose)[0] < 0.005
    assert not twists

    delays = []
    while len(delays) < 5 and min(delays, default=1) >= 0.3:  # A loaded machine gets more tries.
        drive_off()
        car.speed = None
        until(lambda: "no fresh odometry" in state() and twists[-1].linear.x == 0, "a stop")
        last_motion = max(i for i, twist in enumerate(twists) if twist.linear.x)
        delays.append(twists.times[last_motion + 1] - car.wheels_sent_at)
    assert min(delays) < 0.3
    print(f"stopped {min(delays):.3f} s after the last odometry")

    drive_off()
    ros.publish("/goal_pose", msgs.pose_stamped(0, "odom", Pose()))
    until(lambda: state() == "no goal" and twists[-1].linear.x == 0, "the refusal")
    assert "the goal is in the frame 'odom', not 'map'" in node.log

    drive_off()
    assert ros.call("/apriltag_navigator/cancel").success
    until(lambda: state() == "no goal" and twists[-1].linear.x == 0, "the cancel")

    drive_off()
    car.speed, car.sees = 5.0, False
    until(lambda: "uncertain" in state() and twists[-1].linear.x == 0, "a stop")
    assert "x,y" in ros.set_parameter(node, "route", ["1;2"]).reason


def test_no_map_is_one_line(ros):
    node = ros.start("apriltag_navigator")
    assert node.wait() == 2
    assert node.log.strip() == "lidartag: the parameter map is empty; give it the path of a tag map"


def test_ctrl_c_while_the_apriltag_library_searches_ends_with_a_zero_command(ros):
    pytest.importorskip("apriltag")
    node = ros.start("apriltag_navigator", map=MAP, cameras=["tags", "noise"], input_timeout=5.0)
    twists, car = ros.listen("/cmd_vel", "geometry_msgs/msg/Twist"), Car(ros)
    car.matrix = car.camera.matrix
    ros.publish("/tf_static", msgs.transforms(0, [("base_link", "eye", car.mount)]), latched=True)
    ros.publish("/goal_pose", msgs.pose_stamped(0, "map", Pose.from_planar(-20, 40, 0)))
    ros.until(lambda: twists and twists[-1].linear.x > 0, "the start", each=car.tick)
    blocks = np.random.default_rng(0).integers(0, 2, (180, 320), np.uint8)
    noise = 255 * blocks.repeat(4, axis=0).repeat(4, axis=1)

    def is_searching():
        """The library takes SIGINT's handler away meanwhile."""
        status = Path(f"/proc/{node.process.pid}/status").read_text()
        return not int(re.search(r"SigCgt:\s(\w+)", status)[1], 16) >> (signal.SIGINT - 1) & 1

    def show_noise():
        car.tick()
        ros.publish("/noise", msgs.image(car.stamp, "eye", noise))

    ros.until(is_searching, "a search", each=show_noise)
    assert twists[-1].linear.x > 0
    assert node.stop() == 0
    ros.until(lambda: twists[-1].linear.x == 0, "a zero", timeout=10)
