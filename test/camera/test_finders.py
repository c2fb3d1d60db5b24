import math
from importlib.util import find_spec

import cv2
import numpy as np
import pytest

from benchmarks.cameras import LENS, random_shot
from lidartag_ros.camera.finders import AprilTagFinder, ArucoFinder, finders_for
from lidartag_ros.camera.frames import Frame, Marker
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.refine import refine_marker
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.families import family
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.io.images import read_image
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical


def drawn(name, tag_id, cell=12):
    """An upright tag on white, and its corners."""
    cells = family(name).pattern(tag_id, margin=2)
    near, far = 2 * cell - 0.5, (len(cells) - 2) * cell - 0.5
    picture = np.kron(40 + 180 * cells, np.ones((cell, cell))).astype(np.uint8)
    return picture, np.array([[near, near], [far, near], [far, far], [near, far]])


def search(picture, name, camera=None):
    return MarkerSearch([parse_tag(f"{name}:0.1")]).find(Frame(picture, camera=camera))


@pytest.mark.parametrize(
    ("finder", "name"),
    [
        *((AprilTagFinder, name) for name in ("tag16h5", "tag16h6", "tag25h9", "tag36h11")),
        *((ArucoFinder, name) for name in ("tag36h11", "aruco_original", "4x4_50", "7x7_100")),
    ],
)
@pytest.mark.parametrize("turns", range(4))
def test_corners_start_at_the_tags_top_left(finder, name, turns):
    picture, corners = drawn(name, 7)
    (marker,) = finder(family(name)).find(np.rot90(picture, turns))
    assert marker.name == f"{family(name).name}:7"
    assert marker.corners == pytest.approx(np.roll(corners, turns, axis=0), abs=0.75)
    refined = refine_marker(np.rot90(picture, turns), marker)
    assert refined.corners == pytest.approx(np.roll(corners, turns, axis=0), abs=0.02)


def test_refilling_a_dictionary_leaves_opencvs_own_alone():
    before = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50).bytesList.copy()
    assert ArucoFinder(family("tag16h6")).find(drawn("tag16h6", 1)[0])
    assert np.array_equal(
        cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50).bytesList, before
    )


@pytest.mark.parametrize("name", ["tag36h11", "aruco_4x4_50"])
@pytest.mark.parametrize(("distance", "gamma"), [(0.5, 1), (3, 2.2), (6, 1)])
def test_corners_hold_through_distortion_blur_and_gamma(name, distance, gamma):
    for seed in range(3):
        frame, tag = random_shot(name, distance, seed, gamma)
        (marker,) = search(frame.picture, name, LENS)
        assert marker.corners == pytest.approx(LENS.project(tag.corners), abs=0.08)


def test_a_fisheye_bends_a_near_tags_edges():
    lens = CameraModel.from_fov(640, 640, math.pi, fisheye=True)
    world = props.sheet("tag36h11", 2, 0.2, props.facing((0.35, 0.25, 0.1), 3.5))
    (marker,) = search(Camera(lens).image(world, optical((0, 0, 0))), "tag36h11", lens)
    truth = lens.project(optical((0, 0, 0)).inverse().apply(world.tags[0].corners))
    assert marker.corners == pytest.approx(truth, abs=0.05)


@pytest.mark.parametrize("name", ["tag36h11", "aruco_4x4_50"])
def test_dim_and_unevenly_lit_tags_are_found(name):
    picture, corners = drawn(name, 5)
    noise = np.random.default_rng(0).normal(0, 1.5, picture.shape)
    for light in 0.18, np.linspace(0.3, 1, len(picture)):
        lit = (cv2.GaussianBlur(picture, (0, 0), 1) * light + noise).clip(0).astype(np.uint8)
        assert search(lit, name)[0].corners == pytest.approx(corners, abs=0.15)


def test_a_proposal_without_its_pattern_is_dropped():
    picture, corners = drawn("tag16h5", 5)

    class Hopeful:
        def find(self, picture):
            places = corners, corners + 500, 0 * corners, corners * np.nan, corners[::-1]
            return [Marker("tag16h5", 9, place) for place in places]

    found = MarkerSearch([parse_tag("tag16h5:0.1")], finders=[Hopeful()]).find(Frame(picture))
    assert [marker.id for marker in found] == [5]


def test_a_users_finder_is_refined_like_ours():
    picture, corners = drawn("tag36h11", 5)
    cv2.circle(picture, (24, 24), 30, 200, -1)  # A thumb over one corner.

    class Lenient:
        def find(self, picture):
            return [Marker("tag36h11", 5, corners + 1.5)]

    assert search(picture, "tag36h11") == []
    (marker,) = MarkerSearch([parse_tag("tag36h11:0.1")], finders=[Lenient()]).find(Frame(picture))
    assert marker.corners == pytest.approx(corners, abs=0.7)


@pytest.mark.parametrize("shape", [(1, 1), (3, 500), (500, 3), (10, 10), (17, 16), (200, 200)])
def test_noise_of_any_shape_holds_no_marker(shape):
    picture = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    names = "tag36h11", "tag16h5", "aruco_4x4_1000", "cctag3"
    assert MarkerSearch([parse_tag(f"{name}:0.1") for name in names]).find(Frame(picture)) == []


def test_one_finder_serves_each_family():
    assert len(finders_for([parse_tag("36h11:0.1:1"), parse_tag("tag36h11:0.2:2")])) == 1


def test_real_outdoor_tags_agree_with_the_apriltag_librarys_own_output(data):
    gaps, false = [], []
    for path in sorted((data / "camera" / "outdoor").glob("*.jpg")):
        picture = read_image(path)
        numbers = path.with_suffix(".txt").read_text().translate(str.maketrans("(),", "   "))
        listed = np.array(numbers.split(), float).reshape(-1, 9)[:, 1:].reshape(-1, 4, 2)
        found = np.array([marker.corners for marker in search(picture, "tag36h11")])
        gaps += [np.abs(found - (c[::-1] - 0.5)).mean(axis=(1, 2)).min() for c in listed]
        false += search(picture, "aruco_4x4_1000") + search(picture, "tag16h5")
    assert np.mean(np.array(gaps) < 1) > (0.85 if find_spec("apriltag") else 0.75)
    assert np.median(gaps) < 0.3
    assert false == []


@pytest.mark.parametrize("name", ["tag36h11", "aruco_4x4_50"])
def test_a_large_tag_far_out_of_focus(name):
    picture, corners = drawn(name, 5, 50)
    noise = np.random.default_rng(0).normal(0, 5, picture.shape)
    blurred = (cv2.GaussianBlur(picture, (0, 0), 7) + noise).astype(np.uint8)
    assert search(blurred, name)[0].corners == pytest.approx(corners, abs=0.3)


def test_opencv_alone_finds_most_real_outdoor_tags(data):
    photos = map(read_image, (data / "camera" / "outdoor").glob("*.jpg"))
    found = [marker.id for photo in photos for marker in ArucoFinder(family("36h11")).find(photo)]
    assert found.count(0) >= 38  # Of 47 that the AprilTag library lists; newer releases find more.
