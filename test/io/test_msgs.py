import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.io import msgs

RNG = np.random.default_rng(0)
POSE = Pose.from_rpy((1, 2, 3), 0.1, -0.7, 2.5)
COVARIANCE = np.arange(36.0).reshape(6, 6)
SCAN = Scan(
    RNG.normal(size=(50, 3)),
    RNG.integers(0, 255, 50).astype(np.uint8),
    np.arange(50) % 16,
    np.arange(50) * 2_000_000,
    stamp=12.5,
    frame_id="lidar",
    time_unit=1e-9,
)


def tag(name="tag16h5", tag_id=3):
    return Detection(name, tag_id, np.float32(0.75), "cluster", np.float64(1), POSE, COVARIANCE)


EVERY_KIND = [
    msgs.ackermann(1, "base", 1, np.float32(0.5)),
    msgs.camera_info(1, "eye", 64, 48, np.eye(3), [0.1]),
    msgs.compressed_image(1, "eye", np.eye(8, dtype=np.uint8)),
    msgs.detection_transforms(1, "lidar", [tag()]),
    msgs.detections(1, "lidar", [tag(), tag("cctag3")]),
    msgs.image(1, "eye", np.eye(8, dtype=np.uint16)[:, ::2]),
    msgs.joint_state(1, {"yaw": 1}, {"yaw": 2}),
    msgs.odometry(1, "odom", "base", POSE, 1, 2),
    msgs.path(1, "map", [POSE, Pose()]),
    msgs.point_cloud(SCAN),
    msgs.point_cloud(Scan(np.empty((0, 3)))),
    msgs.pose_array(1, "map", [POSE]),
    msgs.pose_with_covariance(1, "map", POSE, COVARIANCE),
    msgs.twist_stamped(1, "base", 1, 2),
    msgs.tag_markers(
        1,
        "lidar",
        [tag()],
        [Rejection("size", "too large", np.ones(3))],
        [msgs.line_marker(1, "lidar", "edges", np.eye(2, 3))],
    ),
]


def stored(message):
    return msgs.typestore().deserialize_cdr(msgs.serialize(message), message.type)


def live(message):
    pytest.importorskip("rclpy", reason="no ROS; run `make ros`")
    from lidartag_ros.nodes._convert import to_rclpy

    return to_rclpy(message)


@pytest.mark.parametrize("message", EVERY_KIND, ids=lambda message: message.type)
def test_rclpy_reads_from_a_bags_bytes_what_a_node_would_publish(message):
    published = live(message)
    from rclpy.serialization import deserialize_message, serialize_message

    kind = type(published)
    from_bag = deserialize_message(msgs.serialize(message), kind)
    assert from_bag == deserialize_message(serialize_message(published), kind)


@given(st.integers(0, 2**31 - 2), st.integers(0, 999_999_999))
def test_a_stamp_keeps_its_nanoseconds(sec, nanosec):
    stamp = pickle.loads(pickle.dumps(msgs.Stamp.of(SimpleNamespace(sec=sec, nanosec=nanosec))))
    assert msgs.header(stamp, "")["stamp"] == {"sec": sec, "nanosec": nanosec}


def test_plain_seconds_round_to_a_valid_stamp():
    assert msgs.header(1.9999999999, "")["stamp"] == {"sec": 2, "nanosec": 0}
    with pytest.raises(LidartagError, match="does not fit a ROS stamp"):
        msgs.header(float("nan"), "")


def test_a_detection_holds_its_name_pose_and_covariance():
    (detection,) = stored(msgs.detections(12.5, "lidar", [tag()])).detections
    (result,) = detection.results
    assert result.hypothesis.class_id == "tag16h5:3"
    turn = result.pose.pose.orientation
    expected = Rotation.from_euler("xyz", (0.1, -0.7, 2.5)).as_quat()
    assert abs(expected @ [turn.x, turn.y, turn.z, turn.w]) == pytest.approx(1)
    assert result.pose.covariance[7] == COVARIANCE[1, 1]
    assert (detection.bbox.center.position.y, detection.bbox.size.x) == (2, 0.75)


def test_a_tag_that_is_seen_twice_gets_no_frame():
    links = stored(msgs.detection_transforms(1, "lidar", [tag(), tag(), tag(tag_id=4)])).transforms
    assert [link.child_frame_id for link in links] == ["tag16h5:4"]


def test_markers_draw_the_printed_pattern():
    import cv2

    clear, *markers = stored(msgs.tag_markers(1, "lidar", [tag("aruco_4x4_50", 11)])).markers
    assert clear.action == 3
    assert [marker.text for marker in markers if marker.text] == ["aruco_4x4_50:11"]
    picture = np.full((160, 160), 9, np.uint8)
    for marker in markers[:2]:
        pixels = np.array([(80 + 120 * point.x, 80 - 120 * point.y) for point in marker.points])
        for triangle in np.rint(pixels).astype(np.int32).reshape(-1, 3, 2):
            cv2.fillConvexPoly(picture, triangle, int(marker.color.r))
    assert np.array_equal(picture[10::20, 10::20], family("aruco_4x4_50").pattern(11))


def test_sensor_msgs_py_and_we_read_each_others_clouds():
    clouds = pytest.importorskip("sensor_msgs_py.point_cloud2", reason="needs a ROS install")
    from lidartag_ros.io.point_cloud import scan_from_message

    ours = live(msgs.point_cloud(SCAN))
    points = clouds.read_points(ours)
    assert np.allclose(np.c_[points["x"], points["y"], points["z"]], SCAN.points)
    assert np.array_equal(points["intensity"], SCAN.intensity)
    assert np.array_equal(points["ring"], SCAN.ring)
    assert np.allclose(points["time"], SCAN.seconds())

    theirs = scan_from_message(clouds.create_cloud(ours.header, ours.fields, points.tolist()))
    assert np.allclose(theirs.points, SCAN.points)
    assert np.allclose(theirs.seconds(), SCAN.seconds())


@given(st.tuples(*[st.floats(-3.2, 3.2)] * 3))
def test_tf_transformations_agrees_with_our_quaternions(angles):
    theirs = pytest.importorskip("tf_transformations", reason="needs a ROS install")
    pose = Pose.from_rpy((0, 0, 0), *angles)
    turn = live(msgs.pose_stamped(1, "map", pose)).pose.orientation
    quaternion = [turn.x, turn.y, turn.z, turn.w]
    assert np.allclose(theirs.quaternion_matrix(quaternion)[:3, :3], pose.rotation)
    assert abs(np.dot(theirs.quaternion_from_euler(*angles), quaternion)) == pytest.approx(1)
