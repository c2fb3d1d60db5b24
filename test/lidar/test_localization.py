import math
from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.core.detection import Detection
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.lidar.localization import locate
from lidartag_ros.sim.props import facing

TRUTH = Pose.from_rpy((1, -0.5, 1.2), 0.05, -0.1, 2.0)
SIGMAS = np.array([0.002] * 3 + [0.005] * 3)


def ring_of_tags(count, family="tag36h11"):
    bearings = np.arange(count) * math.tau / max(count, 3) + 0.2
    return [
        MappedTag(family, index, 0.4, facing((6 * math.cos(b), 6 * math.sin(b), 1), b + math.pi))
        for index, b in enumerate(bearings)
    ]


def seen(tags, seed=0, sigmas=SIGMAS):
    rng, detections = np.random.default_rng(seed), []
    for tag in tags:
        pose = (TRUTH.inverse() @ tag.pose).plus(rng.normal(0, sigmas))
        if tag.family.startswith("cctag"):
            pose = pose @ Pose.from_planar(0, 0, rng.uniform(-3, 3))
        covariance = np.diag(sigmas**2)
        detections.append(Detection(tag.family, tag.id, tag.size, "intensity", 1, pose, covariance))
    return detections


def shifted(tag, *step):
    return replace(tag, pose=tag.pose.plus(np.array(step, float)))


@pytest.mark.parametrize(("count", "family"), [(1, "tag36h11"), (4, "tag36h11"), (3, "cctag3")])
def test_the_covariance_matches_the_scatter(count, family):
    tags, mount, costs = ring_of_tags(count, family), Pose.from_rpy((2, 0, 1), 0, 0.3, 1), []
    for seed in range(100):
        fix = locate(seen(tags, seed), TagMap(tuple(tags)))
        assert len(fix.used) == count
        pose, covariance = fix.of_base(mount)
        error = pose.minus(TRUTH @ mount.inverse())
        costs.append(error @ np.linalg.solve(covariance, error))
    assert 4.5 < np.mean(costs) < 7.5  # Six degrees of freedom.
    assert fix.features.shape == (count * (1 if family == "cctag3" else 4), 3)


def test_a_poorly_measured_tag_counts_for_little():
    tags = ring_of_tags(4)
    fix = locate(seen(tags[:3]) + seen(tags[3:], sigmas=30 * SIGMAS), TagMap(tuple(tags)))
    assert len(fix.used) == 4
    assert fix.pose.error_to(TRUTH)[0] < 0.006


@pytest.mark.parametrize("count", [3, 8])
@pytest.mark.parametrize(
    "step",
    [(0.5, 0, 0, 0, 0, 0), (0, 0.08, 0, 0, 0, 0), (0, 0, 0.3, 0, 0, 0), (0, 0, 0, 1.57, 0, 0)],
)
def test_a_moved_tag_is_left_out_and_named(count, step):
    tags = ring_of_tags(count)
    fix = locate(seen([shifted(tags[0], *step), *tags[1:]]), TagMap(tuple(tags)))
    assert [tag.id for _, tag in fix.used] == list(range(1, count))
    assert [sentence.split()[0] for sentence in fix.left_out] == ["tag36h11:0"]
    assert fix.pose.error_to(TRUTH)[0] < 0.02


def test_a_map_made_with_a_tape_loses_no_tag_and_widens_the_covariance():
    tags, rng = ring_of_tags(6), np.random.default_rng(1)
    exact = locate(seen(tags), TagMap(tuple(tags)))
    for _ in range(10):
        taped = [shifted(tag, *rng.normal(0, [0.01] * 3 + [0.02] * 3)) for tag in tags]
        fix = locate(seen(tags), TagMap(tuple(taped)))
        assert not fix.left_out
        assert np.trace(fix.covariance) > 4 * np.trace(exact.covariance)


def test_repeated_ids_are_told_apart_by_geometry():
    left = [MappedTag("tag36h11", n, 0.2, facing((6, 0.3 * n, 1), math.pi)) for n in range(3)]
    right = [shifted(tag, -1, -2, 0, 0, 0, 0) for tag in left]
    tag_map = TagMap((*left, *right))
    fix = locate(seen([*right, left[1]]), tag_map)
    assert {tag for _, tag in fix.used} == {*right, left[1]}
    alone = locate(seen(right), tag_map)
    assert alone.pose is None
    assert "ambiguous" in alone.reason
    assert "in several places" in alone.reason


def test_without_a_pose_there_is_a_reason():
    squares, rounds = ring_of_tags(2), ring_of_tags(2, "cctag3")
    tag_map = TagMap((*squares, *rounds))
    cases = {
        "no mapped tag was found": [],
        "tag36h11:9 is not in the map": [replace(squares[0], id=9)],
        "too few features": rounds,
        "was one moved?": [squares[0], shifted(squares[1], 1, 0, 0, 0, 0, 0)],
    }
    for reason, tags in cases.items():
        fix = locate(seen(tags), tag_map)
        assert fix.pose is None
        assert reason in fix.reason


def test_cctags_in_a_row_fix_a_pose_by_their_normals():
    tags = [MappedTag("cctag3", n, 0.2, facing((3, n, 1), math.pi)) for n in range(3)]
    assert locate(seen(tags), TagMap(tuple(tags))).pose.error_to(TRUTH)[1] < 0.01
