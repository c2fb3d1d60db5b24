import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.cameras import rig_errors
from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.sim.camera import optical, pinhole
from lidartag_ros.sim.props import facing

LENS = pinhole(1280, 720, 1.4)
BASE = Pose.from_planar(0.2, -0.1, 0.1)
FRONT, LEFT = optical((0.2, 0, 0.5)), optical((0, 0.1, 0.5), yaw=math.pi / 2)


def tag(tag_id, position, yaw=math.pi, size=0.16):
    return MappedTag("tag36h11", tag_id, size, facing(position, yaw))


WALL = [tag(0, (3, -0.8, 0.6)), tag(1, (3, 0.9, 1.0)), tag(2, (3, 0.1, 0.2)), tag(3, (3, 0, 1.3))]
SIDE = [tag(4, (0.5, 2, 0.4), -1.5), tag(5, (-0.6, 2, 0.9), -1.5)]


def view(tags, mount=FRONT, seed=0, noise=0.2, true_mount=None):
    rng, camera_from_map = np.random.default_rng(seed), (BASE @ (true_mount or mount)).inverse()
    pixels = [LENS.project(camera_from_map.apply(t.corners)) for t in tags]
    markers = [
        Marker(t.family, t.id, corners + rng.normal(0, noise, (4, 2)), sigma=0.2)
        for t, corners in zip(tags, pixels, strict=True)
    ]
    return View(LENS, markers, mount)


def solve(views, tags):
    return rig_pose(views, TagMap(tuple(tags)))


def chi_squared(fit):
    error = fit.pose.minus(BASE)
    return error @ np.linalg.solve(fit.covariance, error)


def test_one_far_tag_keeps_both_poses_and_one_of_them_is_true():
    far = [tag(0, (4, 0.5, 0.5), math.pi + 0.5)]
    first, second = solve([view(far)], far).hypotheses
    assert first.cost <= second.cost
    near, flipped = sorted(fit.pose.error_to(BASE)[1] for fit in (first, second))
    assert near < 0.05
    assert flipped > 0.5


def test_two_wall_tags_at_three_metres_are_steadier_than_either():
    def scatter(tags):
        fits = [solve([view(tags, seed=seed)], tags).hypotheses for seed in range(60)]
        return np.mean([min(fit.pose.error_to(BASE)[0] for fit in both) for both in fits])

    assert scatter(WALL[:2]) < 0.4 * min(scatter(WALL[:1]), scatter(WALL[1:2]))


@pytest.mark.parametrize("noise", [0.2, 0.8])
def test_the_covariance_is_honest_even_if_the_corners_are_worse_than_stated(noise):
    pairs = ([view(WALL, FRONT, s, noise), view(SIDE, LEFT, s + 999, noise)] for s in range(150))
    squares = [chi_squared(solve(views, WALL + SIDE).hypotheses[0]) for views in pairs]
    assert 4.5 < np.mean(squares) < 8.5


def test_the_covariance_is_honest_when_mounts_are_a_little_off():
    squares, rng = [], np.random.default_rng(0)
    for seed in range(60):
        views = [
            view(tags, mount, seed, true_mount=mount.plus(rng.normal(0, 0.01, 6)))
            for tags, mount in ((WALL, FRONT), (SIDE, LEFT))
        ]
        rig = solve(views, WALL + SIDE)
        assert rig.rejections == []
        squares.append(chi_squared(rig.hypotheses[0]))
    assert 4 < np.median(squares) < 8


@pytest.mark.parametrize(
    "wrong", [tag(1, (3, 0.9, 1.15)), tag(1, (-3, 5, 1), 0), tag(1, (3, 0.9, 1.0), size=0.09)]
)
def test_a_moved_or_misprinted_tag_is_left_out_and_named(wrong):
    rig = solve([view(WALL)], [WALL[0], wrong, *WALL[2:]])
    assert [r.reason.split()[:2] for r in rig.rejections] == [["tag36h11:1", "disagrees"]]
    assert wrong not in rig.tags
    assert rig.hypotheses[0].pose.error_to(BASE)[0] < 0.05


def test_two_cameras_that_contradict_each_other_give_no_pose():
    rig = solve([view(WALL[:1]), view(SIDE[:1], LEFT)], [WALL[0], tag(4, (0.5, -2, 0.4), 1.5)])
    assert rig.hypotheses == []
    assert "no pose fits tag36h11:0, tag36h11:4" in rig.rejections[0].reason


def test_a_repeated_id_is_placed_by_its_neighbour_or_not_at_all():
    tags = [tag(0, (3, 4, 0.6)), *WALL]
    assert solve([view(WALL[:2])], tags).hypotheses[0].pose.error_to(BASE)[0] < 0.1
    alone = solve([view(WALL[:1])], tags)
    assert alone.hypotheses == []
    assert "tag36h11:0 in several places" in alone.rejections[0].reason


def test_no_pose_comes_with_its_reason():
    seen = view(WALL[:1])
    mirrored = replace(seen.markers[0], corners=seen.markers[0].corners[::-1])
    for views, words in (
        ([], "no tag is in view"),
        ([view(SIDE[:1], LEFT)], "does not hold tag36h11:4"),
        ([replace(seen, markers=[mirrored])], "not those of a square"),
    ):
        assert words in solve(views, WALL).rejections[0].reason


def test_four_real_fisheyes_agree_with_tagslam(data):
    errors, count = rig_errors(data)
    metres, radians = np.sqrt(np.mean(errors**2, axis=0))
    assert len(errors) == count
    assert metres < 0.01
    assert radians < math.radians(0.3)
    assert errors[:, 1].max() < math.radians(2)
