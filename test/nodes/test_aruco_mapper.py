import math
import time
from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.io import msgs
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.messages import pose_from_message
from lidartag_ros.sim import props
from lidartag_ros.sim.readings import Picture, Wheels
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.topics import Topics

EMPTY = msgs.Message("std_msgs/msg/Empty", {})


def marker(number):
    return msgs.Message("std_msgs/msg/Int32", {"data": number})


def listen_to_status(ros):
    status = ros.listen("/aruco_mapper/status", "std_msgs/msg/String", latched=True)
    return lambda *words: status and status[-1].data.startswith(words) and status[-1].data


def test_docks_in_the_simulator_and_saves_the_map(ros, tmp_path):
    path = tmp_path / "map.yaml"
    ros.start("simulator", scenario="dock", seed=10, use_sim_time=True)
    # On a loaded machine the simulator's pictures come late.
    ros.start(
        "aruco_mapper", tags=["aruco_4x4_50:0.2"], map=path, input_timeout=2.0, creep_speed=0.1
    )
    says = listen_to_status(ros)
    truth = ros.listen("/true_pose", "geometry_msgs/msg/PoseStamped")
    poses = ros.listen("/aruco_mapper/pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
    dock = ros.listen("/detected_dock_pose", "geometry_msgs/msg/PoseStamped")
    ros.until(lambda: truth and says("idle"))
    ros.publish("/aruco_mapper/dock", marker(0))
    assert ros.until(lambda: says("docked", "failed"), timeout=280) == "docked at aruco_4x4_50:0"

    x, y, yaw = pose_from_message(truth[-1].pose).planar
    assert (
        abs(y) < 0.01 and abs(x - 0.3) < 0.02 and abs(wrap_angle(yaw - math.pi)) < math.radians(2)
    )
    assert min(each.pose.position.x for each in truth) > 0.25
    assert poses[-1].header.frame_id == "map"
    assert max(pose_from_message(poses[-1].pose.pose).error_to(Pose.from_planar(x, y, yaw))) < 0.05
    assert dock[-1].header.frame_id == "camera"
    assert pose_from_message(dock[-1].pose).rotation[2, 2] < -0.99  # It faces the camera.
    assert ros.call("/aruco_mapper/save").success
    np.testing.assert_allclose(read_map(path).tags[0].pose.position, (0, 0, 0.3), atol=0.01)


class Robot:
    """Publishes odometry and tag corners from a robot that stays where it is."""

    def __init__(self, ros):
        world = props.room((0, 8), (-4, 4))
        world += props.sheet("tag36h11", 4, 0.2, props.facing((0, 0, 0.3), 0))
        scenario = replace(load("dock"), world=world, start=Pose.from_planar(3, 0, math.pi))
        self.ros, self.lost = ros, None
        self.simulation = Simulation(
            replace(scenario, mounts=[replace(scenario.mounts[0], rate=20)])
        )
        self.topics = Topics(self.simulation, 100, wanted=lambda _: False)
        self.sent = {}
        ros.publish("/tf_static", self.topics.static(), latched=True)

    def step(self):
        for reading in self.simulation.step(0.05):
            if isinstance(reading, Wheels) and self.lost != "odometry":
                self.ros.publish("/odom", dict(self.topics.of(reading))["odom"])
                self.sent["odometry"] = time.time()
            elif isinstance(reading, Picture) and self.lost != "camera":
                self.ros.publish("/camera_info", next(self.topics.of(reading))[1])
                self.ros.publish("/tags", corners_message(100 + reading.stamp, reading))
                self.sent["camera"] = time.time()

    def until(self, condition):
        return self.ros.until(condition, each=self.step)


def corners_message(stamp, picture):
    detections = [
        {
            "family": tag.family,
            "id": tag.id,
            "corners": [{"x": x, "y": y} for x, y in at[::-1].tolist()],
        }
        for tag, at in picture.corners(0.1)
    ]
    fields = {"header": msgs.header(stamp, picture.frame_id), "detections": detections}
    return msgs.Message("apriltag_msgs/msg/AprilTagDetectionArray", fields)


def test_refuses_bad_goals_and_stops_for_a_lost_input_or_a_cancel(ros):
    ros.start("aruco_mapper", tags=["tag36h11:0.2:0-5"], cameras=["tags"])
    says, robot = listen_to_status(ros), Robot(ros)
    commands = ros.listen("/cmd_vel", "geometry_msgs/msg/Twist")
    shown = ros.listen("/aruco_mapper/markers", "visualization_msgs/msg/MarkerArray", latched=True)
    robot.until(lambda: shown)
    for goal, number in ("go_to", 2), ("dock", 77):
        ros.publish(f"/aruco_mapper/{goal}", marker(number))
        refusal = f"refused: marker {number} is unknown; known are: tag36h11:4"
        robot.until(lambda refusal=refusal: says(refusal))
    assert not commands
    assert "nowhere to save" in ros.call("/aruco_mapper/save").message

    def is_moving():
        return bool(commands) and bool(commands[-1].linear.x or commands[-1].angular.z)

    ros.publisher("/aruco_mapper/cancel", EMPTY.type)

    def motion_after(cause):
        robot.lost = None
        commands.clear()
        ros.publish("/aruco_mapper/go_to", marker(4))
        robot.until(is_moving)
        robot.lost, robot.sent["cancel"] = cause, time.time()
        if cause == "cancel":
            ros.publish("/aruco_mapper/cancel", EMPTY)
        robot.until(lambda: says("paused", "cancelled") and not is_moving())
        robot.until(lambda: cause in says(""))
        moving = [at for at, each in zip(commands.times, commands, strict=True) if each.linear.x]
        return moving[-1] - robot.sent[cause]

    for cause in "camera", "odometry", "cancel":  # A loaded machine gets more tries.
        assert any(motion_after(cause) < 0.3 for _ in range(5)), cause


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [({}, "say what to look for"), ({"tags": ["36h11:0.2"], "map": "no/map.yaml"}, "no")],
)
def test_a_bad_configuration_is_one_line(ros, parameters, cause):
    node = ros.start("aruco_mapper", **parameters)
    assert node.wait() == 2 and cause in node.log
