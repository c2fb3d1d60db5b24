import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import floats

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import optical
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.yaw_correction import RawReading, correct_yaw

MAP_FROM_TAG = props.facing((0, 0, 0), 0)
poses = floats(0.2, 5), floats(-3, 3), floats(-1.2, 1.2)


def tag_seen_from(x, y, turn):
    return optical((x, y, 0.2), math.pi + turn).inverse() @ MAP_FROM_TAG


@given(*poses)
def test_the_correction_is_the_inverse_of_the_tags_pose(x, y, turn):
    camera_from_tag = tag_seen_from(x, y, turn)
    corrected = correct_yaw(RawReading.of(camera_from_tag))
    right, _, out = camera_from_tag.inverse().position
    assert (corrected.x, corrected.y) == pytest.approx((right, out), abs=1e-9)
    assert corrected.distance == pytest.approx(math.hypot(x, y))


@given(*poses)
def test_omega_is_equation_3_and_the_tags_bearing(x, y, turn):
    raw = RawReading.of(tag_seen_from(x, y, turn))
    along, out = raw.x + raw.z * math.cos(raw.phi), raw.z * math.sin(raw.phi)
    omega = correct_yaw(raw).omega
    assert omega == pytest.approx(raw.phi - math.atan2(out, along), abs=1e-9)
    assert omega == pytest.approx(viewpoint.from_pose(tag_seen_from(x, y, turn))[1], abs=1e-9)


def test_a_raw_reading_is_right_only_when_the_camera_points_at_the_tag():
    at_tag = math.atan2(0.2, 0.7)
    assert RawReading.of(tag_seen_from(0.7, 0.2, at_tag)).position == pytest.approx((0.2, 0.7))
    assert RawReading.of(tag_seen_from(0.7, 0.2, 0)).position == pytest.approx((0, 0.7))


def test_an_axis_that_misses_the_tags_plane_is_refused():
    with pytest.raises(LidartagError, match="does not meet"):
        RawReading.of(tag_seen_from(1, 1, 1.7))


@given(*poses)
def test_viewpoints_agree_between_a_tags_pose_and_the_floor(x, y, turn):
    planar = np.array([x, y, math.pi + turn])
    seen = viewpoint.from_pose(tag_seen_from(x, y, turn))
    assert seen == pytest.approx(viewpoint.from_planar(planar), abs=1e-9)
    back = Pose.from_planar(*viewpoint.to_planar(seen))
    assert back.error_to(Pose.from_planar(*planar)) == pytest.approx((0, 0), abs=1e-6)


@given(*poses, floats(-0.2, 0.2), floats(-0.2, 0.2), floats(-0.2, 0.2))
def test_moving_a_tag_changes_its_viewpoint_by_that_much(x, y, turn, stretch, bearing, aspect):
    before, change = tag_seen_from(x, y, turn), np.array([stretch, bearing, aspect])
    after = viewpoint.from_pose(viewpoint.moved(before, change))
    assert viewpoint.difference(after, viewpoint.from_pose(before)) == pytest.approx(
        change, abs=1e-9
    )


def test_a_viewpoints_variances_match_the_scatter_of_poses():
    rng = np.random.default_rng(0)
    root, pose = rng.normal(0, 0.003, (6, 6)), tag_seen_from(1.5, 0.4, 0.5)
    scatter = [viewpoint.from_pose(pose.plus(root @ rng.standard_normal(6))) for _ in range(1500)]
    assert viewpoint.variances(pose, root @ root.T) == pytest.approx(np.var(scatter, 0), rel=0.15)
