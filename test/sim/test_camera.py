import math
from dataclasses import replace

import cv2
import numpy as np
import pytest

from lidartag_ros.core.families import family
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole

MODEL = pinhole(320, 240, math.radians(60))
EYE = optical((0, 0, 1))
ROOM = props.room((-2, 3), (-2, 2))


def tagged(position=(1.0, 0.1, 1.05), yaw=math.pi - 0.5, name="aruco_4x4_50", size=0.3):
    return props.sheet(name, 7, size, props.facing(position, yaw, tilt=0.2, spin=0.3))


def opencv_pixels(model, points):
    arguments = np.zeros(3), np.zeros(3), model.matrix, np.array(model.distortion or [0.0] * 4)
    project = cv2.fisheye.projectPoints if model.fisheye else cv2.projectPoints
    return project(EYE.inverse().apply(points)[None], *arguments)[0].reshape(-1, 2)


@pytest.mark.parametrize("distance", [1.0, 2.7])
def test_pixels_hold_the_area_that_brute_force_sampling_finds(distance):
    world = tagged((distance, 0.1, 1.05))
    (tag,) = world.tags
    picture = Camera(MODEL, blur=0, noise=0).image(ROOM + world, EYE)
    corners = opencv_pixels(MODEL, tag.corners)
    to_cells = cv2.getPerspectiveTransform(
        corners.astype("f4"), np.float32([(1, 1), (7, 1), (7, 7), (1, 7)])
    )
    (x0, y0), (x1, y1) = corners.min(0).astype(int), corners.max(0).astype(int)
    x, y = ((np.arange(16 * a, 16 * b) + 0.5) / 16 - 0.5 for a, b in ((x0, x1), (y0, y1)))
    cells = cv2.perspectiveTransform(np.stack(np.meshgrid(x, y), -1), to_cells)
    column, row = np.clip(cells, 0, 7.5).astype(int).transpose(2, 0, 1)
    fine = np.where(family(tag.family).pattern(7)[row, column], 0.8, 0.06) * 255
    blocks = y1 - y0, 16, x1 - x0, 16
    on_paper = (np.abs(cells - 4) < 4).all(-1).reshape(blocks).all(axis=(1, 3))
    error = (picture[y0:y1, x0:x1] - fine.reshape(blocks).mean(axis=(1, 3)))[on_paper]
    assert np.percentile(np.abs(error), 95) < 1.5  # Of 189 grey levels: under 0.01 px of an edge.
    assert np.abs(error).max() < 12  # Where two edges meet inside one pixel.


@pytest.mark.parametrize(
    "lens",
    [
        {},
        {"distortion": (-0.3, 0.1, 0.002, 0, 0)},
        {"distortion": (0.05, 0, 0, 0), "fisheye": True},
    ],
)
def test_opencv_reads_the_tag_where_it_projects_the_corners(lens):
    camera, world = Camera(replace(MODEL, **lens)), ROOM + tagged((1.0, 0.25, 1.1))
    picture = camera.image(world, EYE)
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_4X4_50)
    if hasattr(cv2.aruco, "ArucoDetector"):
        corners, ids, _ = cv2.aruco.ArucoDetector(dictionary).detectMarkers(picture)
    else:
        corners, ids, _ = cv2.aruco.detectMarkers(picture, dictionary)
    expected = opencv_pixels(camera.model, world.tags[0].corners)
    assert ids.ravel().tolist() == [7]
    np.testing.assert_allclose(corners[0].reshape(4, 2), expected, atol=1.5)
    np.testing.assert_allclose(camera.corners(world, EYE)[0][1], expected, atol=1e-6)


def test_a_wall_hides_what_is_behind_it_and_a_back_is_blank():
    camera, world = Camera(MODEL, noise=0), ROOM + tagged((2, 0, 1))
    assert camera.image(world, EYE).min() < 20
    for hidden in world + props.wall((1, -1), (1, 1)), ROOM + tagged((2, 0, 1), yaw=0):
        assert camera.image(hidden, EYE).min() > 70
        assert not camera.corners(hidden, EYE)
    half = camera.image(world + props.wall((1, 0), (1, 1)), EYE)
    assert half[:, :155].min() > 70
    assert half[:, 165:].min() < 20


def test_a_tag_that_reaches_behind_the_lens_is_drawn():
    beside = props.sheet("tag36h11", 0, 3, props.facing((0.5, 0.3, 1), -math.pi / 2))
    picture = Camera(MODEL, noise=0).image(beside, EYE)
    assert {15, 204} <= set(picture[:, :100].ravel().tolist())
    assert np.ptp(picture[:, 160:]) == 0


def test_noise_has_its_sigma_and_follows_the_seed():
    camera = Camera(MODEL, noise=4)
    first, again, second = (camera.image(ROOM, EYE, seed).astype(float) for seed in (1, 1, 2))
    assert (first == again).all()
    assert np.std(first - second) == pytest.approx(4 * math.sqrt(2), rel=0.03)


def test_depth_is_along_the_axis_with_noise_and_holes():
    board = props.board("tag16h5", 0, 0.5, props.facing((1.5, 0, 1), math.pi), tripod=False)
    depth = Camera(MODEL).depth(props.room((-2, 3), (-4, 4)) + board, EYE)
    for region, metres in (depth[90:150, 130:190], 1.5), (depth[10:190, 10:100], 3.0):
        values = region[region > 0]
        assert values.mean() == pytest.approx(1000 * metres, abs=1)
        assert values.std() == pytest.approx(2 * metres**2, rel=0.1)
        assert 0.01 < np.mean(region == 0) < 0.1


def test_a_cctag_has_its_rings():
    world = props.sheet("cctag3", 5, 0.6, props.facing((1, 0, 1), math.pi))
    row = Camera(MODEL, blur=0, noise=0).image(world, EYE)[120, 160:260]
    edges = 1 + np.flatnonzero(np.diff(row < 110))
    expected = 0.3 * MODEL.fx * family("cctag3").ring_radii(5)[::-1]
    np.testing.assert_allclose(edges, expected, atol=0.6)
