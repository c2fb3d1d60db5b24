import cv2
import numpy as np
import pytest

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.camera_files import read_camera, read_cameras

CAMERA = CameraModel(640, 480, 500.5, 501, 320, 240, (-0.2, 0.05, 0.001, 1e-5))
ROS = """\
image_width: 640
image_height: 480
camera_name: front
camera_matrix: {rows: 3, cols: 3, data: [500.5, 0, 320, 0, 501, 240, 0, 0, 1]}
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 4, data: [-0.2, 0.05, 0.001, 1e-5]}
"""
KALIBR = """\
cam0:
  camera_model: pinhole
  intrinsics: [500.5, 501, 320, 240]
  distortion_model: radtan
  distortion_coeffs: [-0.2, 0.05, 0.001, 1e-5]
  resolution: [640, 480]
"""


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        (path := tmp_path / "camera.yaml").write_bytes(text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize("text", [ROS, KALIBR, ROS.upper(), "\n" + KALIBR.replace("\n", "\r\n")])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_ros_and_kalibr_files_however_saved(saved, text, encoding):
    assert read_camera(saved(text, encoding)) == CAMERA


@pytest.mark.parametrize("suffix", [".yml", ".json"])
def test_what_opencv_itself_writes(tmp_path, suffix):
    storage = cv2.FileStorage(str(path := tmp_path / f"a{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write("camera_matrix", CAMERA.matrix)
    storage.write("distortion_coefficients", np.array([CAMERA.distortion]))
    storage.release()
    assert read_camera(path) == CAMERA


def test_a_bare_matrix_has_no_size(saved):
    camera = read_camera(saved("500,5;0;320\n0;501;240\n0;0;1\n"))
    assert camera == CameraModel(0, 0, 500.5, 501, 320, 240)


def test_one_of_several_cameras_is_chosen_by_name(saved):
    path = saved(KALIBR + KALIBR.replace("cam0", "cam1").replace("radtan", "equidistant"))
    assert read_camera(path, "cam1").fisheye
    with pytest.raises(LidartagError, match="cam0, cam1; choose one"):
        read_camera(path)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (ROS.replace("500.5", "0"), "no focal length"),
        (ROS.replace("500.5", "500,5"), "line 4: `camera_matrix` has 10 numbers"),
        (KALIBR.replace("-0.2, 0.05", "-0,2, 0,05"), "line 5: no lens has 6 coefficients"),
        (ROS.replace("-0.2,", "-0,2,"), "line 6: .*5 numbers, not 1 × 4"),
        (ROS.replace("501", "wide"), "'wide', which is not a number"),
        (KALIBR.replace("pinhole", "omni"), "line 2: the camera model 'omni'"),
        (KALIBR.replace("radtan", "fov"), "'fov' is not supported"),
        ("500 0 0\n0 500 0\n320 240 1\n", "transposed"),
        ("format: 1\ntags: []\n", "this is no calibration"),
        ('<?xml version="1.0"?>\n<opencv_storage/>', "XML"),
    ],
)
def test_bad_calibrations_are_refused_with_the_cause(saved, text, words):
    with pytest.raises(LidartagError, match=rf"camera\.yaml: .*{words}"):
        read_cameras(saved(text))


@pytest.mark.parametrize(
    ("name", "width", "fx", "k1"),
    [
        ("configs/ros_plumb_bob_isaac.yaml", 1280, 942.53242, 0.065725),
        ("configs/ros_test_calibration.yaml", 640, 1168.68, -1.04482),
        ("configs/tutorial_camera_params.yml", 0, 628.158, 0.0995485),
        ("rigs/test_13/cameras.yaml", 2048, 1502.364377, -0.16362577),
    ],
)
def test_real_calibrations(data, name, width, fx, k1):
    camera = read_camera(data / "camera" / name)
    assert (camera.width, camera.fx, camera.distortion[0]) == pytest.approx((width, fx, k1))
