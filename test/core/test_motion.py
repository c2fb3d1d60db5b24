import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.timeline import Timeline
from lidartag_ros.core.transforms import TransformTree


def on_circle(time):
    """3 m/s at 1 rad/s."""
    return Pose.from_planar(3 * math.sin(time), 3 - 3 * math.cos(time), time)


def test_a_timeline_sorts_forgets_and_restarts():
    timeline = Timeline(seconds=2)
    assert not any(timeline.add(stamp, stamp) for stamp in (10, 11, 12, 11.5, 13, 14, 14))
    assert timeline.values == [12, 13, 14]
    assert timeline.around(13.25) == (13, 14, 0.25)
    assert timeline.around(14.1) is None
    assert (timeline.nearest(13.6), timeline.nearest(20, within=1)) == (14, None)
    assert (timeline.last_before(13.9), timeline.between(12, 14)) == (13, [13, 14])
    assert timeline.add(10, "again")
    assert timeline.values == ["again"]


@given(st.floats(-0.14, 4.14))
def test_odometry_follows_the_arc_between_and_just_past_its_samples(stamp):
    buffer = OdometryBuffer()
    for index in range(41):
        buffer.add(Odometry(index / 10, on_circle(index / 10)))
    distance, angle = buffer.pose_at(stamp).error_to(on_circle(stamp))
    assert distance < 0.001  # A straight line would be 4 mm off between samples, and 50 mm past.
    assert angle < 1e-9
    assert buffer.pose_at(4.2) is None
    assert buffer.motion(-0.2, 1) is None
    assert max(buffer.motion(1, 2).error_to(on_circle(1))) < 1e-9


def test_the_tree_chains_fixed_and_moving_links():
    tree = TransformTree()
    tree.set("/base_link", "lidar", Pose.from_planar(1, 0, 0))
    tree.set("gimbal", "camera", Pose.from_planar(2, 0, 0))
    for stamp in 0, 1:
        tree.set("base_link", "gimbal", Pose.from_planar(0, 0, stamp * math.pi / 2), stamp)
    root = math.sqrt(2)
    np.testing.assert_allclose(tree.lookup("lidar", "/camera", 0.5).position, [root - 1, root, 0])
    np.testing.assert_allclose(tree.lookup("lidar", "camera").position, [-1, 2, 0])
    assert tree.known_until("lidar", "camera") == 1
    assert tree.known_until("lidar", "base_link") == math.inf
    with pytest.raises(LidartagError, match=r"not at 5\.000 s"):
        tree.lookup("lidar", "camera", 5)
    with pytest.raises(LidartagError, match="the frames are base_link, camera, gimbal, lidar"):
        tree.lookup("lidar", "sonar")
    with pytest.raises(LidartagError, match="closes a loop"):
        tree.set("camera", "base_link", Pose())
