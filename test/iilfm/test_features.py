import math

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.camera.finders import ArucoFinder
from lidartag_ros.core.detection import Result
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.iilfm import IntensityDetector, IntensitySettings, _voxels
from lidartag_ros.iilfm.features import bisect, locate
from lidartag_ros.iilfm.patches import PatchFinder
from lidartag_ros.iilfm.projection import project
from lidartag_ros.lidar.cloud import prepare
from lidartag_ros.sim import props
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.scenes import sheet_scene, shoot


@pytest.fixture
def no_patches(monkeypatch):
    """Leaves the spherical image as the only source of proposals."""
    monkeypatch.setattr(PatchFinder, "patches", lambda *_: iter(()))


@given(st.floats(1, 20), st.floats(1, 20), st.floats(0.001, 0.2))
def test_an_unobserved_corner_lies_on_the_bisector_and_between_its_neighbours(near, far, angle):
    upper = near * np.array([math.cos(angle), 0, math.sin(angle)])
    lower = far * np.array([math.cos(angle), 0, -math.sin(angle)])
    corner = bisect(upper, lower)
    assert corner[2] == pytest.approx(0, abs=1e-9)
    assert np.cross(corner - upper, lower - upper) == pytest.approx(np.zeros(3), abs=1e-9)


def test_pixels_between_rings_are_placed_on_the_wall():
    scan = sheet_scene(0, 2, 0.5, lidar=LIDARS["vlp16"], size=0.6, duration=0.1)
    image, wall = project(prepare(scan.scan, Result())), scan.tags[0].pose.inverse()
    height, width = image.ranges.shape
    pixels = [(x, y) for x in range(width) for y in range(40, height - 40, 3)]
    ahead = [pixel for pixel in pixels if image.ray(*pixel)[0] > 0.99][::7]
    unobserved = [(x, y) for x, y in ahead if np.isnan(image.ranges[y, x])]
    points = np.array([locate(image, np.array(pixel)) for pixel in unobserved])
    assert len(points) > 50
    assert np.abs(wall.apply(points)[:, 2]).max() < 0.06
    rays = np.array([image.ray(*pixel) for pixel in unobserved])
    assert np.linalg.norm(np.cross(points, rays), axis=1).max() < 0.01


def test_stock_opencv_reads_the_intensity_image():
    shot = sheet_scene(2, family="aruco_4x4_50", duration=1)
    picture = project(prepare(shot.scan, Result())).picture
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    if hasattr(cv2.aruco, "ArucoDetector"):
        _, ids, _ = cv2.aruco.ArucoDetector(dictionary).detectMarkers(picture)
    else:
        _, ids, _ = cv2.aruco.detectMarkers(picture, dictionary)
    assert np.ravel(ids).tolist() == [shot.tags[0].id]


@pytest.mark.parametrize("bearing", [0.3, math.pi])
def test_the_image_alone_finds_a_marker_also_on_the_seam(bearing, no_patches):
    pose = props.facing((3, 0, 1.3), math.pi)
    world = props.room((-4, 3), (-4, 4)) + props.sheet("tag36h11", 5, 0.6, pose)
    shot = shoot(world, LIDARS["os1-64"], Pose.from_rpy((0, 0, 1.3), 0, 0, -bearing))
    settings = IntensitySettings(image_search="always")
    result = IntensityDetector([parse_tag("tag36h11:0.6")], settings).detect(shot.scan)
    (tag,) = result.detections
    assert tag.id == 5
    assert tag.corners == pytest.approx(shot.tags[0].corners, abs=0.008)


def test_a_users_own_finder_proposes_markers(no_patches):
    shot = sheet_scene(2, family="aruco_4x4_50", duration=1)
    settings, tags = IntensitySettings(), [parse_tag("aruco_4x4_50:0.172")]
    own = ArucoFinder(family("aruco_4x4_50"))
    assert IntensityDetector(tags, settings).detect(shot.scan).detections == []
    (tag,) = IntensityDetector(tags, settings, finders=[own]).detect(shot.scan).detections
    assert tag.id == shot.tags[0].id


@given(st.integers(0, 1000))
def test_voxels_gather_what_a_plain_search_does(seed):
    rng = np.random.default_rng(seed)
    points, centre = rng.uniform(-2, 2, (20_000, 4)).astype("f4"), rng.uniform(-2, 2, 3)
    gathered = _voxels.Voxels(points, 0.1).gather(centre, 0.4, 10_000)
    distances = np.linalg.norm(points[:, :3] - centre, axis=1)
    assert len(set(gathered)) == len(gathered)
    assert set(np.flatnonzero(distances < 0.36)) <= set(gathered)
    assert (distances[gathered] < 0.56).all()
