import math
from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.navigation.estimate import PLANAR
from lidartag_ros.navigation.hypotheses import Hypotheses
from lidartag_ros.navigation.published import PublishedFilter, method_a, papers_rule
from lidartag_ros.navigation.sighting import CornerNoise


def errors(pairs):
    """Metres and degrees (N, 2)."""
    return np.array([guess.pose.error_to(true) for guess, true in pairs]) * (1, 180 / math.pi)


def rms(pairs):
    return np.sqrt(np.square(errors(pairs)).mean(axis=0))


def chi2(pairs):
    steps = [(guess.pose.minus(true)[PLANAR], guess.covariance) for guess, true in pairs]
    return np.mean([s @ np.linalg.solve(c[np.ix_(PLANAR, PLANAR)], s) for s, c in steps])


def weaving(time):
    heading = math.atan2(-0.15 + 0.1 * math.cos(time), -0.3)
    return Pose.from_planar(3.6 - 0.3 * time, 1.9 - 0.15 * time + 0.1 * math.sin(time), heading)


@pytest.mark.parametrize("seed", range(3))
def test_no_flip_from_4_6_m_though_the_first_frame_favours_the_wrong_pose(make_robot, seed):
    robot, path = make_robot(noise=0.5, seed=seed), make_robot.approaching(4.6, 35)
    robot.noise = 0.0
    first = robot.view(robot.approaching(4.6, -35)(0))
    robot.noise = 0.5
    assert method_a(rig_pose([first], robot.map), None).pose.error_to(path(0))[1] > 1
    pairs = robot.run(path, 8, look=lambda true: [robot.view(true) if robot.stamp else first])
    assert pairs[0][0].stamp <= 0.8
    assert errors(pairs)[:, 1].max() < 4
    assert (rms(pairs) < (0.05, 1.0)).all()
    assert not pairs[-1][0].ambiguous
    assert not robot.warnings


def test_a_wrong_pose_that_won_while_standing_is_given_up_once_moving(make_robot):
    robot = make_robot(noise=0.05)
    mirrored, path = robot.approaching(4, -35)(0), robot.approaching(4, 35)
    standing = robot.run(lambda _: path(0), 3, look=lambda _: [robot.view(mirrored)])
    assert errors(standing)[-1, 1] > 60
    moving = robot.run(lambda time: path(max(time - 3, 0)), 4)
    assert errors(moving)[-20:, 1].max() < 1


def test_while_both_poses_fit_the_estimate_says_so(make_robot):
    robot = make_robot(tags=[make_robot.tag(z=0.15)], noise=0.0)
    left, right = (robot.approaching(4.6, side)(0) for side in (35, -35))
    (one,), (other,) = robot.view(left).markers, robot.view(right).markers
    between = [replace(one, corners=(one.corners + other.corners) / 2)]
    pairs = robot.run(
        lambda _: left, 3, look=lambda _: [replace(robot.view(left), markers=between)]
    )
    assert pairs[0][0].stamp == pytest.approx(2, abs=0.1)
    assert all(estimate.ambiguous for estimate, _ in pairs)
    assert np.ptp(errors(pairs)[:, 1]) < 5


@pytest.mark.parametrize("degrees", [2, 10, 40])
def test_the_covariance_matches_the_errors_also_face_on(make_robot, degrees):
    path = make_robot.approaching(4, degrees, speed=0.5)
    assert 0.3 < np.mean([chi2(make_robot(seed=seed).run(path, 3)) for seed in range(4)]) < 6


def test_corner_noise_is_learned(make_robot):
    robot = make_robot(noise=1.5)
    pairs = robot.run(robot.approaching(2.5, 40, speed=0.2), 6)
    assert chi2(pairs) < 8
    assert robot.filter.counts["outliers"] <= 1


@pytest.mark.parametrize("mounted", [True, False])
@pytest.mark.parametrize("seed", range(3))
def test_a_small_tag_tilted_5_degrees_never_flips(make_robot, mounted, seed):
    options = {"tags": [make_robot.tag(size=0.05, z=0.15)], "noise": 0.5, "seed": seed}
    robot, truth = make_robot(**options), make_robot.approaching(1.1, 5)(0)
    if not mounted:
        truth @= robot.mount
        robot = make_robot(**options, has_odometry=False, on_floor=False, mount=Pose())
    pairs = robot.run(lambda _: truth, 100 / 30, rate=30)
    single = [rig_pose([robot.view(truth)], robot.map).hypotheses[0].pose for _ in range(40)]
    assert max(map(lambda a, b: a.error_to(b)[1], single, single[1:])) > math.radians(25)
    poses = [estimate.pose for estimate, _ in pairs]
    assert len(poses) > 80
    assert max(map(lambda a, b: a.error_to(b)[1], poses, poses[1:])) < math.radians(6)
    assert rms(pairs)[1] < 6


def test_two_tags_are_steadier_than_either(make_robot):
    tags, truth = [make_robot.tag(0, -0.8), make_robot.tag(1, 0.8)], Pose.from_planar(3, 0, math.pi)
    both, *alone = (
        rms(make_robot(tags=chosen).run(lambda _: truth, 1.5))[0]
        for chosen in (tags, tags[:1], tags[1:])
    )
    assert both < min(alone) / 2


def test_a_burst_of_outliers_is_passed_over(make_robot):
    robot = make_robot()
    elsewhere = robot.approaching(2, -20)(0)
    pairs = robot.run(
        weaving, 5, look=lambda true: [robot.view(elsewhere if 2 < robot.stamp < 2.5 else true)]
    )
    assert robot.filter.counts == {"outliers": 7}
    assert errors(pairs)[15:, 0].max() < 0.04


def test_it_coasts_through_a_gap_and_grows_unsure(make_robot):
    robot = make_robot()
    seen = robot.run(weaving, 4)
    blind = robot.run(weaving, 3, look=lambda true: [replace(robot.view(true), markers=[])])
    assert len(blind) == 45
    assert errors(blind)[:, 0].max() < 0.04
    assert blind[-1][0].position_sigma > 1.3 * seen[-1][0].position_sigma
    assert errors(robot.run(weaving, 1))[-1, 0] < 0.015
    assert not robot.filter.counts


def test_one_bad_frame_before_a_gap_raises_no_doubt(make_robot):
    robot = make_robot()
    robot.run(weaving, 3)
    robot.run(weaving, 1 / 15, look=lambda _: [robot.view(robot.approaching(2, -20)(0))])
    blind = robot.run(weaving, 1, look=lambda true: [replace(robot.view(true), markers=[])])
    assert robot.filter.counts == {"outliers": 1}
    assert blind[-1][0].position_sigma < 0.05


def test_with_neither_tag_nor_odometry_the_pose_is_dropped(make_robot):
    robot = make_robot(has_odometry=False)
    robot.run(weaving, 2)
    blind = robot.run(weaving, 3, look=lambda true: [replace(robot.view(true), markers=[])])
    assert 25 <= len(blind) <= 34
    assert robot.filter.problem == "no tag is in view"


@pytest.mark.parametrize("has_odometry", [True, False])
def test_late_frames_count_at_their_own_stamps(make_robot, has_odometry):
    robot, path = make_robot(has_odometry=has_odometry), make_robot.approaching(2.5, 40, 0.5)

    def look(true):
        """The punctual camera has the tag for a second only; the other is 0.1 s behind."""
        punctual, then = robot.view(true), robot.stamp - 0.1
        blind = replace(punctual, markers=[])
        return [punctual if robot.stamp < 1 else blind, robot.view(path(then), then, "late")]

    pairs = robot.run(path, 3, look=look)
    assert errors(pairs)[-20:, 0].max() < 0.03  # To take them as new would cost 0.05 m.


def test_a_camera_on_another_clock_is_named_and_left_out(make_robot):
    robot = make_robot()
    pairs = robot.run(
        weaving, 2, look=lambda true: [robot.view(true), robot.view(true, robot.stamp - 50, "rear")]
    )
    assert rms(pairs)[0] < 0.05
    assert "frames of rear are over 1 s behind" in robot.warnings[0]


def test_it_recovers_after_being_carried_and_doubts_until_then(make_robot):
    robot, path = make_robot(), make_robot.approaching(3, 40, speed=0.2)
    robot.run(path, 2)
    carried = Pose.from_planar(0, 0, -1.2)
    pairs = robot.run(path, 2, look=lambda true: [robot.view(carried @ true)])
    misses = errors([(estimate, carried @ true) for estimate, true in pairs])[:, 0]
    assert misses[14:].max() < 0.05
    assert all(estimate.position_sigma > 1 for estimate, _ in pairs[5:12])
    assert robot.filter.counts["recoveries"] == 1
    assert "carried" in robot.warnings[0]


def test_repeated_stamps_do_no_harm_and_a_jump_back_resets(make_robot):
    robot = make_robot()
    assert rms(robot.run(weaving, 3, look=lambda true: [robot.view(true)] * 2))[0] < 0.05
    robot.stamp = 0.0
    pairs = robot.run(robot.approaching(2, -30), 1.5)
    assert errors(pairs)[:, 0].max() < 0.05
    assert not robot.filter.counts


def test_a_base_above_the_floor_and_a_leaning_mount_do_little_harm(make_robot):
    robot = make_robot(mount_error=Pose.from_rpy((0, 0, 0.15), 0.02, 0.03, 0))
    assert (rms(robot.run(weaving, 7)) < (0.03, 0.5)).all()
    assert not robot.warnings


def test_cameras_that_disagree_by_a_degree_still_count(make_robot):
    robot = make_robot(tags=[make_robot.tag(0), make_robot.tag(1, 0.6)], has_odometry=False)
    path, pairs, askew = robot.approaching(2, 20), [], Pose.from_rpy((0, 0, 0), 0.015, 0, 0.005)
    for stamp in np.arange(30) / 10:
        views = [robot.view(path(stamp), stamp), robot.view(path(stamp) @ askew, stamp, "second")]
        robot.filter.update(views, robot.odometry)
        pairs.append((robot.filter.estimate(stamp, robot.odometry), path(stamp)))
    assert (rms(pairs[6:]) < (0.01, 0.4)).all()


def test_a_camera_in_the_hand_is_followed_on_all_axes(make_robot):
    forward = make_robot().mount

    def waved(t):
        sway = Pose.from_rpy((0, 0, 0.1 * math.sin(t)), 0.1 * math.sin(3 * t), 0.1 * math.sin(t), 0)
        return make_robot.approaching(1.4 + 0.3 * math.sin(t), 25 + 9 * t)(0) @ sway @ forward

    robot = make_robot(has_odometry=False, on_floor=False, mount=Pose())
    pairs = robot.run(waved, 4, rate=30)
    single = [(rig_pose([robot.view(true)], robot.map).hypotheses[0], true) for _, true in pairs]
    assert len(pairs) > 100
    assert (rms(pairs) < rms(single)).all()


@pytest.mark.parametrize("has_odometry", [True, False])
def test_a_map_whose_z_is_not_up_is_named_and_still_followed(make_robot, has_odometry):
    wall = make_robot.tag()
    robot = make_robot(
        tags=[MappedTag(wall.family, wall.id, wall.size, Pose())],
        printed=[wall],
        has_odometry=has_odometry,
    )
    pairs = robot.run(robot.approaching(2, 30), 3)
    assert "does not stand upright" in robot.warnings[0]
    assert rms([(estimate, wall.pose.inverse() @ true) for estimate, true in pairs])[0] < 0.03


def test_a_tag_that_is_moved_is_named_and_left_out(make_robot):
    robot = make_robot(tags=[make_robot.tag(0), make_robot.tag(1, 0.6)])
    path = robot.approaching(3, 20, speed=0.2)
    robot.run(path, 1)
    robot.printed = [make_robot.tag(0), make_robot.tag(1, 1.0, z=0.6)]
    assert errors(robot.run(path, 2))[:, 0].max() < 0.03
    assert "tag36h11:1 is not where the map" in robot.warnings[0]


@pytest.mark.parametrize("seed", range(3))
def test_a_misplaced_tag_stays_out_and_is_named_once(make_robot, seed):
    tags = [make_robot.tag(0), make_robot.tag(1, 1.5), make_robot.tag(2, -1.0)]
    moved = make_robot.tag(1, 1.8)
    robot = make_robot(tags=tags, printed=[tags[0], moved, tags[2]], seed=seed)
    path = robot.approaching(4, 10, speed=0.1)
    robot.run(path, 1)
    robot.printed = [tags[0], moved]
    assert errors(robot.run(path, 4, rate=2.5))[:, 0].max() < 0.08
    assert all(text.startswith("tag36h11:1 ") for text in robot.warnings)
    assert str(robot.warnings).count("is left out") == 1


def test_a_tag_that_is_put_back_is_used_again(make_robot):
    tags = [make_robot.tag(0), make_robot.tag(1, 1.5), make_robot.tag(2, -1.0)]
    robot = make_robot(tags=tags, printed=[tags[0], make_robot.tag(1, 1.8), tags[2]])
    path = robot.approaching(4, 10, speed=0.1)
    robot.run(path, 1)
    assert "tag36h11:1" in robot.filter.suspects
    robot.printed = tags
    robot.run(path, 1)
    assert "tag36h11:1" not in robot.filter.suspects


def test_the_prediction_tells_apart_the_places_of_one_id(make_robot):
    tags = [make_robot.tag(0), make_robot.tag(0, 9.0), make_robot.tag(1, 0.6)]
    robot, path = make_robot(tags=tags), make_robot.approaching(3, 30)
    robot.run(path, 1)
    robot.printed = tags[:1]
    pairs = robot.run(path, 4)
    assert errors(pairs)[-1, 0] < 0.015
    assert pairs[-1][0].position_sigma < 0.01


def test_a_sensor_model_corrects_the_corners(make_robot):
    def zoomed(view, factor):
        centre = np.array([640, 360])
        markers = [replace(m, corners=centre + factor * (m.corners - centre)) for m in view.markers]
        return replace(view, markers=markers)

    class Model:
        def correct(self, view, tag_map):
            return zoomed(view, 1 / 1.05)

    plain, learned = (
        rms(robot.run(weaving, 3, look=lambda true, r=robot: [zoomed(r.view(true), 1.05)]))[0]
        for robot in (make_robot(), make_robot(sensor_model=Model()))
    )
    assert learned < plain / 3


def test_the_floor_rules_out_the_flipped_pose_of_a_high_tag(make_robot):
    robot, truth = make_robot(tags=[make_robot.tag(z=1.2)]), make_robot.approaching(4.6, 30)(0)
    for _ in range(10):
        rig = rig_pose([robot.view(truth)], robot.map)
        first = Hypotheses.begin(CornerNoise().weigh(rig), on_floor=True).summary()
        assert first.pose.error_to(truth)[1] < math.radians(4)
        assert first.flip_chance < 0.001


def test_the_papers_rule_overrules_a_small_reprojection_advantage(make_robot):
    robot = make_robot(noise=0.0)
    truth, mirrored = (robot.approaching(4.6, side)(0) for side in (35, -35))
    rig = rig_pose([robot.view(mirrored)], robot.map)
    assert method_a(rig, truth).pose.error_to(truth)[1] > 1
    # Eq. 14 compares the tag's corners in the vehicle's frame, where a flip moves them by only
    # centimetres: in px² + m², it decides no more than near ties.
    wrong, right = rig.hypotheses
    tie = replace(rig, hypotheses=[replace(wrong, rms=0.3), replace(right, rms=0.31)])
    assert method_a(tie, truth).pose is wrong.pose
    assert papers_rule(tie, truth).pose is right.pose


def test_the_published_filter_passes_a_heading_of_180_degrees(make_robot):
    robot = make_robot(noise=0.1)
    published = robot.localizer.filter = robot.filter = PublishedFilter(robot.map)
    pairs = robot.run(lambda t: Pose.from_planar(1.2, 0.5, math.pi - 0.1 + 0.1 * t), 3)
    assert (rms(pairs) < (0.02, 1.0)).all()
    assert published.estimate(3.0, robot.odometry).pose.planar[2] < -2.9
