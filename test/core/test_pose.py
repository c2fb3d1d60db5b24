import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose, align_points, skew, wrap_angle
from lidartag_ros.core.tags import tag_corners

ROTATIONS = [*Rotation.random(30, 1), *Rotation.from_rotvec(np.pi * np.eye(3)), Rotation.identity()]


@pytest.mark.parametrize("rotation", ROTATIONS)
def test_conversions_agree_with_scipy(rotation):
    matrix, position = rotation.as_matrix(), [1.0, 2.0, 3.0]
    pose = Pose.from_quaternion(position, 3 * rotation.as_quat())
    assert np.allclose(pose.rotation, matrix)
    assert np.allclose(Rotation.from_quat(pose.quaternion).as_matrix(), matrix)
    assert np.allclose(Rotation.from_rotvec(pose.rotvec).as_matrix(), matrix)
    assert np.allclose(Pose.from_rotvec(position, rotation.as_rotvec()).rotation, matrix)
    assert np.allclose(Pose.from_rpy(position, *rotation.as_euler("xyz")).rotation, matrix)
    assert pose.error_to(Pose()) == pytest.approx((14**0.5, rotation.magnitude()))


@pytest.mark.parametrize("seed", range(20))
def test_group_laws_and_alignment(seed):
    rng = np.random.default_rng(seed)
    a, b = (Pose.from_rotvec(*rng.normal(size=(2, 3))) for _ in range(2))
    square = tag_corners(0.5)
    assert np.allclose((a @ b).apply(square), a.apply(b.apply(square)))
    assert np.allclose((a @ a.inverse()).minus(Pose()), 0)
    assert np.allclose(a.plus(b.minus(a)).minus(b), 0)
    assert np.allclose(align_points(square, a.apply(square)).minus(a), 0)
    assert np.allclose(skew(a.position) @ b.position, np.cross(a.position, b.position))


def test_planar_poses_interpolate_the_short_way():
    middle = Pose.from_planar(0, 0, 3.0).interpolate(Pose.from_planar(2, 4, -2.8), 0.5)
    assert middle.planar == pytest.approx([1, 2, wrap_angle(0.1 + np.pi)])


def test_a_zero_quaternion_is_refused():
    with pytest.raises(LidartagError, match="not a rotation"):
        Pose.from_quaternion([0, 0, 0], [0, 0, 0, 0])
