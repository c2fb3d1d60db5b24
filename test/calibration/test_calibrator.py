"""On sightings with known noise, projected by OpenCV, so that no detector is involved."""

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from lidartag_ros.calibration import Calibrator
from lidartag_ros.camera.frames import Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import tag_corners
from lidartag_ros.sim.camera import optical
from lidartag_ros.sim.props import facing

CAMERA = CameraModel(1280, 720, 900, 905, 630, 370, (-0.15, 0.04, 0.001, 0, 0))
TRUTH = optical((0.1, -0.2, -0.15), 0.05, 0.02)
SIGMAS = np.array([0.0015] * 3 + [0.003] * 3)


def places(rng, count=12):
    return [
        facing((d, d * rng.uniform(-0.4, 0.4), rng.uniform(-0.3, 0.3)), rng.normal(math.pi, 0.3))
        for d in np.linspace(4, 9, count)
    ]


class Session:
    """Half of each sensor's variance repeats while the board stands still."""

    def __init__(self, seed=0, printed=0.9, claimed=1):
        self.claimed = claimed * SIGMAS
        self.rng, self.printed, self.calibrator = np.random.default_rng(seed), printed, Calibrator()

    def noise(self, shape, sigma):
        return self.rng.normal(size=shape) * sigma / math.sqrt(2)

    def scan(self, stamp, pose, ids=(3,)):
        pose, covariance = pose.plus(self.noise(6, SIGMAS)), np.diag(self.claimed**2)
        found = [Detection("tag16h5", i, 0.9, "cluster", 1, pose, covariance) for i in ids]
        self.calibrator.add_scan(Scan(np.zeros((0, 3)), stamp=stamp), found)

    def picture(self, stamp, pose, bias=0.0):
        points = (TRUTH.inverse() @ pose).apply(tag_corners(self.printed))
        lens = CAMERA.matrix, np.array(CAMERA.distortion)
        pixels = cv2.projectPoints(points, np.zeros(3), np.zeros(3), *lens)[0].reshape(4, 2)
        marker = Marker("tag16h5", 3, pixels + bias + self.noise((4, 2), 0.1), sigma=0.1)
        self.calibrator.add_picture(stamp, [marker])

    def hold(self, start, pose, *, late=0.0, bias=0.0):
        ranged, bias = pose.plus(self.noise(6, SIGMAS)), bias + self.noise((4, 2), 0.1)
        for time in np.arange(4) / 10:
            self.scan(start + time, ranged)
        for time in 0.023 + np.arange(6) / 15:
            self.picture(start + time + late, pose, bias)

    def hold_all(self, count=12, **options):
        for index, pose in enumerate(places(self.rng, count)):
            self.hold(0.4 * index, pose, **options)
        return self

    def solve(self):
        return self.calibrator.solve(CAMERA)


def assert_right(result, views=12):
    distance, angle = result.lidar_from_camera.error_to(TRUTH)
    assert distance < 0.008
    assert math.degrees(angle) < 0.1
    assert result.used.sum() == views


@pytest.mark.parametrize("late", [0, 0.06, -0.06])
def test_twelve_views_fix_the_transform_though_the_clocks_differ(late):
    result = Session().hold_all(late=late).solve()
    assert_right(result)
    assert (len(result.views), result.warnings) == (12, [])


@pytest.mark.parametrize("claimed", [1, 1 / 3])
def test_the_stated_uncertainty_matches_the_scatter_even_if_the_lidar_boasts(claimed):
    ratios = []
    for seed in range(20):
        result = Session(seed, claimed=claimed).hold_all().solve()
        ratios.append(result.lidar_from_camera.minus(TRUTH) / result.sigmas)
    # Twenty seeds measure this to about 0.1.
    assert 0.7 < np.sqrt(np.mean(np.square(ratios))) < 1.3
    assert np.abs(ratios).max() < 4


@pytest.mark.parametrize("late", [0, -0.2])
def test_moments_of_motion_are_not_used(late):
    session = Session()
    poses = places(session.rng)
    for index, pose in enumerate(poses):
        session.hold(1.4 * index, pose, late=late)
        for time in np.arange(0.1, 1, 0.1):
            carried = pose.interpolate(poses[(index + 1) % 12], time)
            session.scan(1.4 * index + 0.35 + time, carried)
            session.picture(1.4 * index + 0.4 + time + late, carried)
    result = session.solve()
    assert_right(result)
    assert len(result.views) == 12


def test_single_snapshots_are_paired():
    session = Session()
    for index, pose in enumerate(places(session.rng)):
        session.scan(index, pose)
        session.picture(index + 0.04, pose)
    assert_right(session.solve())


def test_outliers_are_left_out():
    session = Session().hold_all()
    for index, (pose, bias) in enumerate(
        zip(places(session.rng, 4), (4, -9, 60, 300), strict=True)
    ):
        session.hold(10 + index, pose, bias=bias)
    result = session.solve()
    assert_right(result)
    assert result.used.tolist() == [True] * 12 + [False] * 4


def test_a_print_of_another_size_is_allowed_for_and_named():
    result = Session(printed=0.9 * 0.98).hold_all().solve()
    assert_right(result)
    assert "2.0% smaller" in result.warnings[0]


def test_one_place_counts_once_and_the_advice_is_to_go_elsewhere():
    session, pose = Session(), facing((9, 3, 0), math.pi)
    for start in range(5):
        session.hold(2 * start, pose)
        session.scan(2 * start + 1, facing((5, 0, 0), math.pi))
    result = session.solve()
    (warning,) = result.warnings
    assert len(result.views) == 1
    assert "do not constrain" in warning
    assert "right" in warning.partition("Add views:")[2].partition(";")[0]
    assert (np.abs(result.lidar_from_camera.minus(TRUTH)) < 4 * result.sigmas).all()


def test_a_wrong_focal_length_is_not_passed_in_silence():
    wrong = CameraModel(1280, 720, 1000, 1005, 630, 370)
    assert "camera's calibration" in " ".join(Session().hold_all().calibrator.solve(wrong).warnings)


@pytest.mark.parametrize(("factor", "words"), [(1.02, "2.0% too long"), (0.99, "1.0% too short")])
def test_a_focal_length_that_is_a_little_off_is_measured_and_the_print_not_blamed(factor, words):
    wrong = replace(CAMERA, fx=factor * CAMERA.fx, fy=factor * CAMERA.fy)
    said = " ".join(Session().hold_all().calibrator.solve(wrong).warnings)
    assert f"calibration is suspect: its focal length seems {words}" in said
    assert "the print" not in said


def test_each_lack_of_views_is_named():
    with pytest.raises(LidartagError, match=r"no overlap in time.* from 0\.00 .* from 100\.02"):
        Session().hold_all(late=100).solve()
    pose, session = facing((5, 0, 0), math.pi), Session()
    session.picture(0, pose)
    session.scan(0, pose, ids=(3, 3, 4))
    with pytest.raises(LidartagError, match="LiDAR saw tag16h5:4, the camera tag16h5:3"):
        session.solve()
    session = Session()
    for time in np.arange(30) / 10:
        session.scan(time, facing((5, time / 2, 0), math.pi))
        session.picture(time, facing((5, time / 2, 0), math.pi))
    with pytest.raises(LidartagError, match="never stood still"):
        session.solve()
