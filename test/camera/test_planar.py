import cv2
import numpy as np
import pytest

from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.pose import Bearings, ippe_poses, planar_poses
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import tag_corners

PINHOLE = CameraModel.from_fov(1280, 720, 1.4)
FACING = Pose.from_rotvec((0, 0, 0), (np.pi, 0, 0))


def tag_at(position, rotvec=(0, 0, 0)):
    return Pose.from_rotvec(position, rotvec) @ FACING


def seen(camera, pose, size, sigma=0.3, noise=0.0):
    return Marker("tag36h11", 0, camera.project(pose.apply(tag_corners(size))) + noise, sigma=sigma)


@pytest.mark.parametrize("seed", range(10))
def test_both_poses_are_opencvs(seed):
    rng = np.random.default_rng(seed)
    truth = tag_at(rng.uniform((-0.5, -0.3, 1), (0.5, 0.3, 3)), rng.uniform(-0.6, 0.6, 3))
    marker = seen(PINHOLE, truth, 0.16)
    _, rotvecs, positions, _ = cv2.solvePnPGeneric(
        tag_corners(0.16), marker.corners, PINHOLE.matrix, None, flags=cv2.SOLVEPNP_IPPE_SQUARE
    )
    ours = ippe_poses(PINHOLE, marker, 0.16)
    for rotvec, position in zip(rotvecs, positions, strict=True):
        theirs = Pose.from_rotvec(position.ravel(), rotvec.ravel())
        assert min(pose.error_to(theirs)[1] for pose in ours) < 1e-4


@pytest.mark.parametrize(
    ("camera", "truth"),
    [
        (PINHOLE, tag_at((0, 0, 1))),
        (CameraModel.from_fov(1280, 720, 1.4, (-0.2, 0.03)), tag_at((0.7, 0.3, 1), (0.3, 0, 2))),
        (CameraModel.from_fov(999, 999, 3.8, fisheye=True), tag_at((1, 0, -0.1), (0, 1.2, 0))),
    ],
)
def test_exact_corners_give_the_exact_pose(camera, truth):
    best = planar_poses(camera, seen(camera, truth, 0.16), 0.16)[0]
    assert best.pose.minus(truth) == pytest.approx(np.zeros(6), abs=1e-5)
    assert best.rms < 1e-4


@pytest.mark.parametrize("distance", [1, 5])
def test_the_covariance_is_the_scatter(distance):
    rng = np.random.default_rng(0)
    truth = tag_at((0.2, 0.1, distance), (0.2, 0.7, 0.3))
    squares = []
    for noise in rng.normal(0, 0.2, (300, 4, 2)):
        fits = planar_poses(PINHOLE, seen(PINHOLE, truth, 0.2, 0.2, noise), 0.2)
        fit = min(fits, key=lambda fit: fit.pose.error_to(truth)[1])
        error = fit.pose.minus(truth)
        squares.append(error @ np.linalg.solve(fit.covariance, error))
    assert np.mean(squares) == pytest.approx(6, rel=0.2)


@pytest.mark.parametrize("order", [[3, 2, 1, 0], [0, 2, 1, 3], [0, 0, 0, 0], [0, 1, 1, 0]])
def test_mirrored_crossed_or_collapsed_corners_give_no_pose(order):
    corners = seen(PINHOLE, tag_at((0.1, 0, 1)), 0.16).corners[order]
    assert planar_poses(PINHOLE, Marker("tag36h11", 0, corners), 0.16) == []


def test_residuals_have_the_jacobian_of_pose_plus_and_a_prior_holds_the_pose():
    truth = tag_at((0.2, 0.1, 2), (0.2, 0.7, 0.3))
    mount = Pose.from_rotvec((0.1, 0.2, 0.3), (0.3, -1, 0.5))
    bearings = Bearings.of(PINHOLE, seen(PINHOLE, truth, 0.2), tag_corners(0.2), mount)
    start = (mount @ truth).inverse().plus(np.full(6, 0.01))
    residuals, jacobian = bearings.residuals(start)
    numeric = [(bearings.residuals(start.plus(d))[0] - residuals) / 1e-7 for d in 1e-7 * np.eye(6)]
    assert jacobian == pytest.approx(np.transpose(numeric), abs=0.01)
    held = bearings.refine(start, np.diag([0, 0, 1e12, 1e12, 1e12, 0]))
    assert held.pose.minus(start)[2:5] == pytest.approx([0, 0, 0], abs=1e-6)
    assert bearings.refine(start).cost < held.cost < residuals @ residuals
