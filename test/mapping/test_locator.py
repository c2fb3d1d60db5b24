import math

import numpy as np
import pytest

from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.mapping.locator import Locator
from lidartag_ros.mapping.sighting import Sighting
from lidartag_ros.sim.props import facing

TAGS = [
    MappedTag("aruco_4x4_50", number, 0.2, facing((x, y, 0.3), math.pi))
    for number, (x, y) in enumerate([(2, 0), (6, 3)])
]


def sighting(tag, map_from_base, turn=0.0):
    seen = map_from_base.inverse() @ tag.pose @ Pose.from_rotvec((0, 0, 0), (0, turn, 0))
    return Sighting((tag.family, tag.id), tag.size, (seen,), 1e-6 * np.eye(6))


@pytest.fixture
def locator():
    locator = Locator()
    locator.use_map(TagMap(tuple(TAGS)))
    locator.update(0.0, [sighting(TAGS[0], Pose())], Pose())
    return locator


@pytest.mark.parametrize("beside", [[], [sighting(TAGS[0], Pose())]])
def test_a_far_marker_that_flipped_does_not_overrule_a_near_one(locator, beside):
    locator.update(0.1, [*beside, sighting(TAGS[1], Pose(), 0.7)], Pose())
    assert max(locator.in_map(Pose())[0].error_to(Pose())) < 0.01


def test_a_carried_robot_believes_the_marker_that_it_now_sees(locator):
    elsewhere = Pose.from_planar(1, 3, 0)
    locator.update(5.0, [sighting(TAGS[1], elsewhere)], Pose())
    assert max(locator.in_map(Pose())[0].error_to(elsewhere)) < 0.01
