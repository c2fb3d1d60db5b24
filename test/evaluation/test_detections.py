import math

import numpy as np
import pytest

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.evaluation.detections import detection_figures, in_picture, in_scan, judge


def tag(number, x=0.0, z=4.0, turn=0.0, family="tag16h5"):
    """It faces a sensor that looks along z."""
    return MappedTag(family, number, 0.3, Pose.from_rpy((x, 0, z), math.pi, turn, 0))


def seen(true, number=None, step=(0,) * 6):
    number = true.id if number is None else number
    pose = true.pose.plus(np.array(step, float))
    return Detection(true.family, number, true.size, "cluster", 1.0, pose, np.eye(6))


def kinds(detections, tags):
    verdicts = judge(detections, tags, lambda _: True)
    return sorted((verdict.kind, verdict.tag[8:], verdict.detected[8:]) for verdict in verdicts)


def test_each_kind_of_verdict():
    tags = [tag(0), tag(1, x=2), tag(2, x=-2), tag(3, x=5, turn=math.pi)]
    detections = [seen(tags[0]), seen(tags[1], 9), seen(tag(2, z=9))]
    assert kinds(detections, tags) == [
        ("false", "", "2"),
        ("found", "0", "0"),
        ("missed", "2", ""),
        ("wrong id", "1", "9"),
    ]


def test_neighbours_ids_swapped_are_wrong_ids():
    tags = [tag(0), tag(1, x=0.35)]
    swapped = [seen(tags[0], 1), seen(tags[1], 0)]
    assert kinds(swapped, tags) == [("wrong id", "0", "1"), ("wrong id", "1", "0")]


def test_an_id_in_two_places_is_found_twice_and_a_double_detection_once():
    tags = [tag(0), tag(0, x=0.5)]
    verdicts = judge([seen(tags[1]), seen(tags[0]), seen(tags[0])], tags, lambda _: True)
    assert [(verdict.kind, verdict.position_error) for verdict in verdicts] == [
        ("found", 0),
        ("found", 0),
        ("false", None),
    ]


@pytest.mark.parametrize(("family", "error"), [("tag16h5", 1.0), ("cctag3", 0.0)])
def test_spin_is_an_error_unless_the_tag_is_round(family, error):
    true = tag(0, family=family)
    (verdict,) = judge([seen(true, step=(0, 0, 0, 0, 0, 1))], [true], lambda _: True)
    assert verdict.rotation_error == pytest.approx(error, abs=1e-6)


def test_figures_by_distance_and_angle():
    near, far = tag(0, z=2.5, turn=0.6), tag(1, z=12)
    found = seen(near, step=(0.003, 0.004, 0, 0.02, 0, 0))
    figures = detection_figures(judge([found], [near, far], lambda _: True))
    assert (figures["rate"], figures["rotation_error"]["mean"]) == (0.5, pytest.approx(0.02))
    first, second = figures["by_distance"]
    assert (first["from"], first["to"], first["rate"]) == (2, 3, 1)
    assert first["position_error"]["rmse"] == pytest.approx(0.005)
    assert (second["from"], second["rate"], second["position_error"]) == (10, 0, None)
    assert [(round(math.degrees(b["from"])), b["found"]) for b in figures["by_angle"]] == [
        (0, 0),
        (30, 1),
    ]


@pytest.mark.parametrize(
    ("side", "depth", "expected"), [(6, 4, True), (5, 4, False), (9, 3, False)]
)
def test_a_lidar_sees_a_tag_with_a_return_a_cell_and_not_a_hidden_one(side, depth, expected):
    x, y = np.meshgrid(*[np.linspace(-0.12, 0.12, side)] * 2)
    scan = Scan(np.c_[x.ravel(), y.ravel(), np.full(side**2, depth)])
    assert in_scan(scan)(tag(0)) is expected


def test_a_camera_sees_a_whole_tag_with_a_pixel_a_cell():
    in_view = in_picture(CameraModel(640, 480, 500, 500, 320, 240))
    tags = [tag(0, z=24), tag(0, z=26), tag(0, x=2.5), tag(0, z=-4)]
    assert [in_view(one) for one in tags] == [True, False, False, False]
