import cv2
import numpy as np
import pytest

from lidartag_ros.camera.frames import Frame
from lidartag_ros.camera.model import BASE_FROM_OPTICAL, CameraModel
from lidartag_ros.core.errors import LidartagError

SIZE = 1280, 720, 700.0, 705.0, 640.3, 355.1
CAMERAS = [
    CameraModel(*SIZE),
    CameraModel(*SIZE, (-0.28, 0.09, 0.002, -0.001, -0.01)),
    CameraModel(*SIZE, (0.5, -2.6, 0.0007, -0.0003, 1.5, 0.38, -2.4, 1.43)),
    CameraModel(*SIZE, (-0.013, -0.0099, 0.012, -0.0045), fisheye=True),
]
POINTS = np.random.default_rng(0).uniform((-1, -0.6, 1.2), (1, 0.6, 4), (200, 3))


@pytest.mark.parametrize("camera", CAMERAS)
def test_projection_agrees_with_opencv(camera):
    project = cv2.fisheye.projectPoints if camera.fisheye else cv2.projectPoints
    distortion = np.array(camera.distortion or [0.0] * 4)
    expected, _ = project(POINTS[None], np.zeros(3), np.zeros(3), camera.matrix, distortion)
    assert camera.project(POINTS) == pytest.approx(expected.reshape(-1, 2), abs=1e-8)


@pytest.mark.parametrize("camera", CAMERAS)
def test_jacobian_is_the_derivative(camera):
    points = np.vstack([POINTS, [0, 0, 2]])
    steps = 1e-6 * np.eye(3)
    ahead, behind = (camera.project(points[:, None] + sign * steps) for sign in (1, -1))
    numeric = (ahead - behind).transpose(0, 2, 1) / 2e-6
    assert camera.project_with_jacobian(points)[1] == pytest.approx(numeric, abs=1e-4)


@pytest.mark.parametrize("camera", CAMERAS)
def test_every_pixel_has_a_ray_that_comes_back_to_it(camera):
    pixels = np.mgrid[0:1279:30j, 0:719:20j].T
    rays = camera.unproject(pixels)
    assert np.linalg.norm(rays, axis=-1) == pytest.approx(1)
    assert camera.project(rays) == pytest.approx(pixels, abs=1e-6)


def test_points_behind_or_past_the_fold_have_no_pixel():
    camera = CameraModel(*SIZE, (-0.2,))
    assert np.isnan(camera.project([[0, 0, -1], [0, 0, 0], [2.2, 0, 1], [np.nan, 0, 1]])).all()
    assert np.isnan(camera.unproject([[5000, 0], [np.nan, 0], [np.inf, 0]])).all()


def test_a_fisheye_sees_behind_its_own_plane():
    camera = CameraModel.from_fov(1000, 1000, np.radians(220), fisheye=True)
    ray = np.array([np.sin(1.8), 0, np.cos(1.8)])
    assert camera.contains(camera.project(ray))
    assert camera.unproject(camera.project(ray)) == pytest.approx(ray)


def test_the_optical_frame_looks_forward():
    assert BASE_FROM_OPTICAL.apply([1, 2, 3]).tolist() == [3, -1, -2]


def test_a_calibration_follows_a_scaled_picture_but_not_a_cropped_one():
    full = CAMERAS[1]
    half = Frame(np.zeros((360, 640), np.uint8), camera=full).camera
    assert half.project(POINTS) == pytest.approx((full.project(POINTS) + 0.5) / 2 - 0.5)
    with pytest.raises(LidartagError, match="640 × 480, but the calibration is for 1280 × 720"):
        Frame(np.zeros((480, 640), np.uint8), camera=full)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ((640, 480, 0, 0, 0, 0), "no focal length"),
        ((640, 480, 500, 500, np.nan, 0), "not a finite number"),
        ((*SIZE, (0.1,) * 12), "at most 8"),
    ],
)
def test_a_useless_calibration_is_refused(values, words):
    with pytest.raises(LidartagError, match=words):
        CameraModel(*values)
