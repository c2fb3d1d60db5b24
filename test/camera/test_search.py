import math

import numpy as np
import pytest

from lidartag_ros.camera.frames import Frame
from lidartag_ros.camera.search import MarkerSearch, expected_regions
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole

LENS, EYE = pinhole(640, 480, 1.2), optical((0, 0, 1))
LEFT = props.sheet("tag36h11", 1, 0.2, props.facing((2, 0.8, 1), math.pi))
RIGHT = props.sheet("tag36h11", 2, 0.2, props.facing((2, -0.8, 1), math.pi))


def ids(search, world, stamp, expected):
    frame = Frame(Camera(LENS).image(world, EYE), stamp, camera=LENS)
    return [marker.id for marker in search.find(frame, expected)]


@pytest.fixture
def search():
    return MarkerSearch([parse_tag("tag36h11:0.2")])


def test_a_new_tag_waits_for_the_next_sweep_while_the_old_one_is_followed(search):
    assert ids(search, LEFT, 10.0, []) == [1]
    assert ids(search, LEFT + RIGHT, 10.9, []) == [1]
    assert ids(search, LEFT + RIGHT, 11.0, []) == [1, 2]


def test_an_expected_tag_is_found_between_sweeps(search):
    assert ids(search, props.floor(), 0.0, []) == []
    assert ids(search, LEFT + RIGHT, 0.1, expected_regions(LENS, EYE, RIGHT.tag_map())) == [2]


def test_a_wrong_prediction_brings_the_sweep_forward(search):
    wrong = expected_regions(LENS, EYE, RIGHT.tag_map())
    assert ids(search, props.floor(), 0.0, wrong) == []
    assert [ids(search, LEFT, stamp, wrong) for stamp in (0.1, 0.3)] == [[], [1]]


def test_time_that_jumps_back_starts_a_sweep(search):
    ids(search, props.floor(), 100.0, [])
    assert ids(search, LEFT, 5.0, []) == [1]


def test_overlapping_and_wild_boxes_give_a_tag_once(search):
    ids(search, props.floor(), 0.0, [])
    boxes = [[0, 0, 200, 400], [50, 100, 1e12, math.inf], [math.nan] * 4, [-9, -9, -1, -1]]
    assert ids(search, LEFT, 0.1, np.array(boxes)) == [1]


def test_regions_grow_with_doubt_and_leave_out_what_cannot_be_seen():
    behind = props.sheet("tag36h11", 3, 0.2, props.facing((-2, 0, 1), 0))
    turned_away = props.sheet("tag36h11", 4, 0.2, props.facing((2, 0, 1), 0))
    aside = props.sheet("tag36h11", 5, 0.2, props.facing((2, 3, 1), math.pi))
    tag_map = (LEFT + behind + turned_away + aside).tag_map()
    (sure,) = expected_regions(LENS, EYE, tag_map)
    (unsure,) = expected_regions(LENS, EYE, tag_map, np.diag([0, 0, 0, 0, 0, 0.02**2]))
    turned = optical((0, 0, 1), yaw=0.06).inverse().apply(LEFT.tags[0].corners[0])
    shift = LENS.project(turned) - LENS.project(EYE.inverse().apply(LEFT.tags[0].corners[0]))
    assert unsure[2] - sure[2] == pytest.approx(shift[0], rel=0.1)
