import math
from pathlib import Path

import numpy as np

from lidartag_ros.io.messages import pose_from_message, seconds

CONFIG = Path(__file__).parents[2] / "config"
MAP = CONFIG / "rectangle_map.yaml"


def test_it_tracks_and_points_the_simulated_gimbal_until_the_images_end(ros):
    poses = ros.listen("/apriltag_tracker/pose", "geometry_msgs/msg/PoseWithCovarianceStamped")
    particles = ros.listen("/apriltag_tracker/particles", "geometry_msgs/msg/PoseArray")
    truth = ros.listen("/true_pose", "geometry_msgs/msg/PoseStamped")
    commands = ros.listen("/gimbal/command", "std_msgs/msg/Float64")
    ros.start("apriltag_tracker", map=MAP, files=[CONFIG / "rectangle.yaml"])
    ros.until_status("gimbal", "joint_states has no gimbal_yaw")
    assert not commands
    simulator = ros.start("simulator", scenario="rectangle")
    # Driving sideways past the tag, only a camera that has turned to the left can see it.
    ros.until(lambda: commands and commands[-1].data > 1.5, "the gimbal to turn")
    since = len(poses)
    ros.until(lambda: len(poses) > since + 10 and particles, "poses")
    ros.until_status("gimbal", "following the tag")
    assert simulator.stop() == 0

    stamps = np.array([seconds(message.header.stamp) for message in truth])
    errors = []
    for message in poses[since : since + 10]:
        nearest = truth[abs(stamps - seconds(message.header.stamp)).argmin()]
        errors.append(
            pose_from_message(message.pose.pose).error_to(pose_from_message(nearest.pose))
        )
    assert (np.median(errors, axis=0) < (0.012, math.radians(0.5))).all()
    assert poses[-1].header.frame_id == particles[-1].header.frame_id == "map"
    assert 0 < poses[-1].pose.covariance[0] < 0.02**2
    assert len(particles[-1].poses) > 150

    def commands_after_a_report():
        last = ros.status("gimbal")
        ros.until(lambda: ros.status("gimbal") is not last, "the next report")
        return len(commands)

    counts = [commands_after_a_report() for _ in range(3)]
    assert counts[1] == counts[2]


def test_a_missing_map_or_a_wrong_model_is_named(ros):
    for parameters, words in (
        ({}, "map is empty"),
        ({"map": MAP, "sensor_model": MAP}, "not a sensor"),
    ):
        node = ros.start("apriltag_tracker", **parameters)
        assert node.wait() == 2
        assert words in node.log


def test_a_tag_of_another_family_than_the_maps_is_named(ros, tmp_path):
    (tmp_path / "map.yaml").write_text(MAP.read_text().replace("tag36h11", "tag25h9"))
    tracker = ros.start("apriltag_tracker", map=tmp_path / "map.yaml")
    ros.start("simulator", scenario="shuttle")
    ros.until(lambda: "shows tag36h11:0, but tag25h9 is configured" in tracker.log, "the cause")
