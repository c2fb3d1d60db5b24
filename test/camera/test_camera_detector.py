import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cameras import rotation_errors
from lidartag_ros.camera.detector import CameraDetector
from lidartag_ros.camera.frames import Frame, Marker, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.tags import parse_specs
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole

LENS, EYE = pinhole(640, 480, 0.8), optical((0, 0, 1))


def detector(*tags):
    return CameraDetector(parse_specs(tags or ["tag36h11:0.16"]))


def shot(position=(1, 0, 1), turn=0.0, name="tag36h11", lens=LENS, eye=EYE, seed=0, noise=2.0):
    world = props.sheet(name, 4, 0.16, props.facing(position, math.pi + turn))
    return Frame(Camera(lens, noise=noise).image(world, eye, seed), camera=lens)


@pytest.mark.parametrize("name", ["tag36h11", "tag16h6", "aruco_original"])
def test_an_upright_tag_has_x_right_y_up_and_z_towards_the_camera(name):
    (tag,) = detector(f"{name}:0.16").detect(shot(name=name)).detections
    assert (tag.name, tag.method) == (f"{name}:4", "camera")
    assert tag.pose.position == pytest.approx([0, 0, 1], abs=0.001)
    assert tag.pose.rotation == pytest.approx(np.diag([1, -1, -1]), abs=0.01)
    assert tag.pixels == pytest.approx(LENS.project(tag.corners), abs=0.05)


def test_a_fixed_tag_stays_put_as_it_crosses_a_distorted_picture():
    lens = CameraModel.from_fov(640, 480, 1.2, (-0.2,))
    for yaw in np.linspace(-0.5, 0.5, 7):
        eye = optical((0, 0, 1), yaw, yaw / 2)
        (tag,) = detector().detect(shot(turn=0.3, lens=lens, eye=eye)).detections
        assert eye.apply(tag.pose.position) == pytest.approx([1, 0, 1], abs=0.001)


def test_the_covariance_grows_with_distance_and_matches_the_scatter():
    stated = []
    for distance in 1, 5:
        frames = (shot((distance, 0.1, 1), 0.6, seed=seed, noise=8) for seed in range(40))
        tags = [detector().detect(frame).detections[0] for frame in frames]
        stated.append(math.sqrt(np.median([tag.covariance[2, 2] for tag in tags])))
        assert 0.5 < stated[-1] / np.std([tag.pose.position[2] for tag in tags]) < 2.5
    assert stated[1] > 20 * stated[0]


def test_the_covariance_spans_both_poses_when_either_may_be_true():
    truth = EYE.inverse() @ props.facing((1, 0, 1), math.pi + math.radians(12))
    corners = LENS.project(
        truth.apply(0.025 * np.array([[-1, 1, 0], [1, 1, 0], [1, -1, 0], [-1, -1, 0]]))
    )
    errors, variances = [], []
    for noise in np.random.default_rng(0).normal(0, 0.5, (100, 4, 2)):
        view = View(LENS, [Marker("tag36h11", 0, corners + noise, sigma=0.5)])
        (tag,) = detector("tag36h11:0.05").locate(view).detections
        errors.append(tag.pose.minus(truth)[4])
        variances.append(tag.covariance[4, 4])
    assert max(map(abs, errors)) > math.radians(20)
    assert 0.5 < np.mean(np.square(errors)) / np.mean(variances) < 2


@pytest.mark.parametrize(
    ("frame", "tags", "words"),
    [
        (replace(shot(), camera=None), (), "found tag36h11:4, but a pose needs"),
        (shot(), ["tag36h11:0.16:0-3"], "tag36h11:4 is in view, but is not among"),
        (shot(), ["tag36h11:0.16", "tag36h11:0.2"], "0.16 m and 0.2 m"),
        (shot(name="aruco_5x5_100"), (), "shows aruco_5x5_1000:4"),
        (shot((14, 0, 1)), (), "too small past 7.6 m"),
        (Frame(shot().picture // 100), (), "too dark"),
        (Frame(np.full((50, 50), 255, np.uint8)), (), "overexposed"),
    ],
)
def test_finding_nothing_comes_with_its_reason(frame, tags, words):
    result = detector(*tags).detect(frame, explain=True)
    assert result.detections == []
    assert words in result.rejections[0].reason


def test_a_size_for_one_id_overrides_the_familys():
    (tag,) = detector("tag36h11:0.3", "tag36h11:0.16:4").detect(shot()).detections
    assert tag.size == 0.16


def test_the_real_rotation_series(data):
    errors = rotation_errors(data)
    assert len(errors) == 15
    assert np.mean(errors) < 3.5
