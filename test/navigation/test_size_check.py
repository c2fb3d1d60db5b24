import math
import re

import pytest

from lidartag_ros.core.pose import Pose


def sizes(robot):
    """The size that each warning gives, by tag."""
    found = (re.match(r"(\S+) measures about (\S+) m", text) for text in robot.warnings)
    return {match[1]: float(match[2]) for match in found if match}


@pytest.mark.parametrize("printed", [0.09, 0.2])
def test_odometry_names_a_tag_of_the_wrong_size(make_robot, printed):
    robot = make_robot([make_robot.tag(7, size=0.16)], [make_robot.tag(7, size=printed)])
    robot.run(robot.approaching(2, 30), 4)
    assert sizes(robot) == {"tag36h11:7": pytest.approx(printed, rel=0.1)}
    assert any("by odometry, but the map says 0.16 m" in text for text in robot.warnings)


def test_a_second_tag_names_it_and_carries_on_alone(make_robot):
    mapped = [make_robot.tag(0, -0.3, 0.16), make_robot.tag(1, 0.3, 0.16)]
    robot = make_robot(mapped, [mapped[0], make_robot.tag(1, 0.3, 0.09)], has_odometry=False)
    estimate, truth = robot.run(robot.approaching(1.8, 25, speed=0), 4)[-1]
    assert sizes(robot) == {"tag36h11:1": pytest.approx(0.09, rel=0.1)}
    assert estimate.pose.error_to(truth)[0] < 0.03


@pytest.mark.parametrize("seed", range(3))
def test_right_sizes_get_no_warning_however_noisy(make_robot, seed):
    robot = make_robot([make_robot.tag(id, id - 1.0) for id in range(3)], noise=1.0, seed=seed)
    robot.run(lambda t: Pose.from_planar(5 - 0.3 * t, math.sin(t / 2), math.pi), 12, rate=5)
    assert not sizes(robot)
