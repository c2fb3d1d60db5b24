import math

import cv2
import numpy as np
import pytest

from benchmarks.cameras import LENS, SIZE, random_shot
from lidartag_ros.camera.cctag import CCTagFinder
from lidartag_ros.camera.detector import CameraDetector
from lidartag_ros.camera.frames import Frame, View
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.io.images import read_image
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical
from lidartag_ros.sim.scenes import sheet_scene

STEEP = np.array([[40, 6, 60.3], [9, 33, 58.6], [0.1, 0.05, 1]])


def find(picture, name="cctag3"):
    return CCTagFinder(family(name)).find(picture)


def drawn(radii, homography=STEEP, seed=0):
    pixels = (np.mgrid[0:480, 0:480].T + 0.5) / 4 - 0.5
    plane = cv2.perspectiveTransform(pixels, np.linalg.inv(homography))
    black = (np.linalg.norm(plane, axis=2)[..., None] < radii).sum(axis=2) % 2
    picture = cv2.GaussianBlur(
        cv2.resize(210.0 - 170 * black, (120, 120), interpolation=cv2.INTER_AREA), (0, 0), 0.7
    )
    return (picture + np.random.default_rng(seed).normal(0, 4, picture.shape)).astype(np.uint8)


@pytest.mark.parametrize("name", ["cctag3", "cctag4"])
def test_the_radii_are_the_published_ones(data, name):
    published = np.loadtxt(data / "camera" / "cctag" / f"{name}.txt")
    assert 100 * family(name).radii[:, 1:] == pytest.approx(published)


@pytest.mark.parametrize(("name", "step"), [("cctag3", 1), ("cctag4", 5)])
def test_ids_and_centres_are_read_in_steep_perspective(name, step):
    for tag_id in range(0, family(name).count, step):
        (marker,) = find(drawn(family(name).ring_radii(tag_id), seed=tag_id), name)
        assert marker.id == tag_id
        assert marker.centre == pytest.approx(STEEP[:2, 2], abs=0.1)
        assert math.dist(marker.centre, marker.ellipse[:2]) > 1


def test_the_ellipse_is_the_outer_circles():
    flat = np.array([[30, -30, 60], [15, 15, 55], [0, 0, 1.0]])
    x, y, first, second, angle = find(drawn(family("cctag3").ring_radii(5), flat))[0].ellipse
    halves = (first, second) if abs(math.cos(angle)) > 0.99 else (second, first)
    assert (x, y, *halves) == pytest.approx((60, 55, 30 * 2**0.5, 15 * 2**0.5), abs=0.1)


def test_other_ring_patterns_are_not_taken_for_a_marker():
    for tag_id in range(0, 32, 3):
        assert find(drawn(family("cctag4").ring_radii(4 * tag_id)), "cctag3") == []
        assert find(drawn(family("cctag3").ring_radii(tag_id)), "cctag4") == []
    for radii in [1, 0.7], [1, 0.8, 0.6, 0.4], [1, 0.95, 0.7, 0.65, 0.35, 0.3]:
        assert find(drawn(np.array(radii))) == []


@pytest.mark.parametrize("name", ["cctag3", "cctag4"])
def test_a_calibrated_camera_gives_centre_and_normal_but_no_spin(name):
    for seed in range(3):
        frame, truth = random_shot(name, 1.2, seed)
        (tag,) = CameraDetector([parse_tag(f"{name}:{SIZE}")]).detect(frame).detections
        normal = truth.pose.rotation[:, 2]
        assert tag.pose.position == pytest.approx(truth.pose.position, abs=0.001)
        assert tag.pose.rotation[:, 2] == pytest.approx(normal, abs=0.01)
        assert normal @ tag.covariance[3:, 3:] @ normal > 1


def test_three_fix_a_pose_and_two_do_not():
    world = props.floor()
    for tag_id, (y, z) in enumerate([(-0.3, 1), (0.3, 0.9), (0, 1.4)]):
        world += props.sheet(
            "cctag3", tag_id, 0.144, props.facing((1.5, y, z), math.pi, spin=y * 7)
        )
    base, mount = Pose.from_rpy((0, 0.2, 0), 0.1, 0, -0.1), optical((0, 0, 1))
    frame = Frame(Camera(LENS).image(world, base @ mount), camera=LENS)
    markers = MarkerSearch(world.tag_map().specs()).find(frame)
    fit = rig_pose([View(LENS, markers, mount)], world.tag_map()).hypotheses[0]
    metres, radians = fit.pose.error_to(base)
    assert metres < 0.003
    assert radians < math.radians(0.1)
    two = rig_pose([View(LENS, markers[:2], mount)], world.tag_map())
    assert "takes three" in two.rejections[0].reason


@pytest.mark.parametrize("name", ["cctag3", "cctag4"])
def test_a_lidars_intensity_image(name):
    from scipy.spatial import cKDTree

    shot = sheet_scene(1, 1.5, 0.3, family=name, size=0.144)
    step, (tag,) = math.radians(0.08), shot.tags
    places = -shot.scan.points[:, 1:] / shot.scan.points[:, :1] / step + 120
    nearest = cKDTree(places).query(np.mgrid[0:240, 0:240].T)[1]
    (marker,) = find(shot.scan.intensity[nearest].clip(0, 255).astype(np.uint8), name)
    centre = -tag.pose.position[1:] / tag.pose.position[0] / step + 120
    assert marker.id == tag.id
    assert math.dist(marker.centre, centre) * step * 1.5 < 0.001


@pytest.mark.parametrize(
    ("photo", "labels"),
    [
        ("01.png", {19: (484, 481), 15: (931, 964)}),
        ("02.png", {16: (1707, 514), 17: (1479, 828), 6: (1452, 667)}),
        ("cctags-example-detection.png", {0: (133, 131), 9: (403, 131), 22: (673, 131)}),
    ],
)
def test_real_photos(data, photo, labels):
    picture = read_image(data / "camera" / "cctag" / photo)
    found = {marker.id: marker.centre for marker in find(picture)}
    assert all(math.dist(found[tag_id], place) < 6 for tag_id, place in labels.items())
    assert find(picture, "cctag4") == []
