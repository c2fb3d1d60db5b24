import math

import cv2
import numpy as np
import pytest

from benchmarks.mapping_scenes import measurement_errors
from lidartag_ros.camera.frames import Marker
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import parse_tag, tag_corners
from lidartag_ros.mapping import Mapper
from lidartag_ros.mapping.aspect import aspect_yaw
from lidartag_ros.mapping.depth import marker_plane
from lidartag_ros.mapping.measurement import MarkerGauge
from lidartag_ros.sim.camera import optical, pinhole
from lidartag_ros.sim.props import facing

CAMERA = pinhole(1280, 720, math.radians(87))
TAGS = [parse_tag("aruco_4x4_50:0.2")]


def view(degrees, distance=2.0, bearing=0.0, spin=0.0, size=0.2):
    """A marker as OpenCV projects it, its true pose, and the depth image of its wall."""
    base = Pose.from_planar(0, 0, math.radians(degrees))
    base @= Pose.from_planar(distance, 0, math.pi + bearing)
    pose = (base @ optical((0, 0, 0))).inverse() @ facing((0, 0, 0.1), 0, spin=spin)
    pixels, _ = cv2.projectPoints(
        tag_corners(size), pose.rotvec, pose.position, CAMERA.matrix, None
    )
    normal, (rows, columns) = pose.rotation[:, 2], np.indices((720, 1280), np.float32)
    slope = (
        normal[0] * (columns - CAMERA.cx) / CAMERA.fx + normal[1] * (rows - CAMERA.cy) / CAMERA.fy
    )
    return (
        Marker("aruco_4x4_50", 3, pixels[:, 0]),
        pose,
        normal @ pose.position / (slope + normal[2]),
    )


@pytest.mark.parametrize("degrees", [-60, -20, 15, 45])
def test_the_aspect_gives_a_signed_yaw(degrees):
    assert math.degrees(aspect_yaw(view(degrees)[0].corners)) == pytest.approx(degrees, abs=0.3)


def test_off_centre_the_aspect_is_biased_unless_the_bearing_is_known():
    corners = view(30, bearing=0.4)[0].corners
    assert abs(math.degrees(aspect_yaw(corners)) - 30) > 8
    assert math.degrees(aspect_yaw(corners, 0.4)) == pytest.approx(30, abs=0.5)


@pytest.mark.parametrize("quarters", range(4))
def test_with_no_calibration_depth_gives_the_distance_and_the_lens(quarters):
    marker, pose, depth = view(-35, bearing=0.3, spin=quarters * math.pi / 2)
    (seen,) = MarkerGauge(TAGS, pytest.fail).measure([marker], (720, 1280), depth, mount=None)
    metres, angle = seen.poses[0].error_to(pose)
    assert metres < 0.005 and math.degrees(angle) < 0.5


@pytest.mark.parametrize("calibrated", [False, True])
def test_rendered_markers_meet_the_papers_figures(calibrated):
    near, far = (
        measurement_errors(metres, 25, calibrated=calibrated, depth=True, frames=2)
        for metres in (3, 4)
    )
    assert len(near) == len(far) == 2
    assert near[:, 0].max() < 2 and far[:, 1].max() < 15


@pytest.mark.parametrize("hole", [0.0, np.nan, np.inf, -1.0])
@pytest.mark.parametrize("share", [0.5, 0.97, 1.0])
@pytest.mark.parametrize("lens", [CAMERA, (720, 1280)], ids=["calibrated", "uncalibrated"])
def test_holes_never_give_a_distance_of_zero(hole, share, lens):
    marker, _, depth = view(20)
    depth[np.random.default_rng(0).random(depth.shape, np.float32) < share] = hole
    gauge = MarkerGauge(TAGS, pytest.fail, math.radians(87))
    (seen,) = gauge.measure([marker], lens, depth, mount=None)
    assert seen.distance == pytest.approx(2.0, abs=0.02)


def test_the_plane_ignores_what_is_in_front_and_takes_a_smaller_depth_image():
    marker, pose, depth = view(40)
    depth[:, : int(marker.corners[0, 0]) + 12] = 0.8
    plane = marker_plane(cv2.resize(depth, (640, 360)), marker.corners, CAMERA)
    assert plane.depth_along(pose.position) == pytest.approx(pose.position[2], abs=0.003)


def test_depth_settles_which_planar_pose_is_right():
    marker, pose, depth = view(20, distance=3.5)
    rng, wrong = np.random.default_rng(1), {False: 0, True: 0}
    for _ in range(30):
        noisy = Marker(marker.family, 3, marker.corners + rng.normal(0, 0.5, (4, 2)), sigma=0.5)
        for fused in wrong:
            gauge = MarkerGauge(TAGS, pytest.fail)
            (seen,) = gauge.measure([noisy], CAMERA, depth if fused else None, mount=None)
            wrong[fused] += seen.poses[0].error_to(pose)[1] > math.radians(15)
    assert wrong[False] >= 3 and wrong[True] == 0


def test_depth_names_a_marker_of_another_size_once():
    marker, _, depth = view(10, size=0.12)
    warnings = []
    MarkerGauge(TAGS, warnings.append).measure([marker] * 25, CAMERA, depth, mount=None)
    assert len(warnings) == 1 and "aruco_4x4_50:3 is 0.120 m" in warnings[0]


def test_round_markers_are_refused():
    with pytest.raises(LidartagError, match="cctag3 is round"):
        Mapper([parse_tag("cctag3:0.2")], print)
