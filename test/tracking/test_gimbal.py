import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import tracking_runs as runs
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.timeline import Timeline
from lidartag_ros.core.transforms import TransformTree
from lidartag_ros.sim.scenario import load
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.gimbal import GimbalController, GimbalSettings
from lidartag_ros.tracking.gimbal_mount import GimbalMount


def follow(target, seconds, *, rate=30, late=1, stop=math.inf, sight=0.5, **settings):
    """Rows of the time, the joint's angle and the command, for a servo that lags."""
    controller, angle, seen, rows = GimbalController(GimbalSettings(**settings)), 0.0, [], []
    for time in np.arange(0, seconds, 1 / rate):
        error = target(time) - angle
        seen.append((time, angle, error if abs(error) < sight else None))
        command = controller.update(*seen[max(len(seen) - 1 - late, 0)])
        angle += np.clip((command - angle) * (1 - math.exp(-1 / rate / 0.05)), -5 / rate, 5 / rate)
        angle = np.clip(angle, -stop, stop)
        rows.append((time, angle, command))
    return np.array(rows).T


@pytest.mark.parametrize("bearing", [0.4, -0.4])
@pytest.mark.parametrize(("rate", "late"), [(30, 1), (30, 6), (10, 1), (4, 1)])
def test_it_centres_a_tag_on_either_side_even_with_late_images(bearing, rate, late):
    time, angle, _ = follow(lambda _: bearing, 5, rate=rate, late=late)
    assert abs(angle[time > 4] - bearing).max() < math.radians(0.6)
    assert abs(angle).max() < 1.4 * abs(bearing)


@pytest.mark.parametrize("speed", [0.4, -0.4])
def test_the_integral_takes_up_the_lag_behind_a_moving_tag(speed):
    def lag(**settings):
        time, angle, _ = follow(lambda time: speed * time, 3.5, **settings)
        return abs(angle - speed * time)[time > 2.5].mean()

    assert lag() < lag(integral=0.0) / 2


def test_it_stays_within_limits_and_does_not_wind_up_against_them():
    time, angle, command = follow(lambda time: 0.45 if time < 10 else 0.0, 12, max_angle=0.1)
    assert command.max() == 0.1
    assert abs(angle[time > 10.4]).max() < 0.03


@pytest.mark.parametrize("bearing", [1.9, -1.9])
@pytest.mark.parametrize("limit", [1.57, 3.0])
def test_a_sweep_finds_the_tag_even_if_the_joint_stops_short_of_its_limits(bearing, limit):
    _, angle, _ = follow(lambda _: bearing, 9, stop=1.57, min_angle=-limit, max_angle=limit)
    assert angle[-30:] == pytest.approx(math.copysign(1.57, bearing), abs=0.01)


def test_it_waits_and_then_sweeps_the_way_that_the_tag_left():
    time, angle, _ = follow(lambda time: -0.6 * time if time < 1 else 9, 2.2)
    assert np.ptp(angle[(time > 1.2) & (time < 1.5)]) < 0.01
    assert angle[-1] < -1


def test_a_sweep_can_be_turned_off():
    assert not follow(lambda _: 9, 3, sweep_rate=0.0)[1].any()


def test_a_gap_or_a_jump_back_in_time_makes_no_leap():
    controller = GimbalController()
    commands = [controller.update(stamp, 0.0, None) for stamp in (0, 0.3, 0.6, 100, 1, 1)]
    assert abs(np.diff(commands)).max() <= 0.25 + 1e-9


def test_crossed_limits_are_refused():
    with pytest.raises(LidartagError, match="must be below"):
        GimbalSettings(min_angle=1.0, max_angle=0.5)


def test_the_camera_keeps_the_tag_near_its_axis_round_the_rectangle():
    drive = runs.record(replace(load("rectangle"), duration=12), corner_noise=0.1)
    tag = drive.tag_map.tags[0].pose
    bearings = [viewpoint.from_pose(s.map_from_camera.inverse() @ tag)[1] for s in drive.shots]
    assert np.degrees(np.abs(bearings[10:])).max() < 7
    assert np.degrees(np.abs(bearings)).mean() < 2


PIVOT, ARM = Pose.from_planar(0.2, 0.1, 0.3), Pose.from_rpy((0.05, 0, 0.1), 0, 0.2, 0)


def mount_with(tree, parent="gimbal"):
    angles = Timeline()
    for stamp in np.arange(0, 1.01, 0.02):
        angles.add(stamp, 2 * stamp)
    tree.set(parent, "camera", ARM)
    return GimbalMount(tree, angles, GimbalSettings())


@pytest.mark.parametrize("moving_until", [None, 0.4, 1.0])
def test_the_joints_angle_at_the_stamp_enters_the_mount_once(moving_until):
    tree = TransformTree()
    if moving_until is None:
        tree.set("base", "gimbal", PIVOT)
    for stamp in np.arange(0, moving_until or 0, 0.05):
        tree.set("base", "gimbal", PIVOT @ Pose.from_planar(0, 0, 2 * stamp), stamp)
    found = mount_with(tree).lookup("base", "camera", 0.51)
    assert max(found.error_to(PIVOT @ Pose.from_planar(0, 0, 1.02) @ ARM)) < 1e-9


def test_without_a_gimbal_frame_the_camera_turns_on_the_spot():
    found = mount_with(TransformTree(), "base").lookup("base", "camera", 0.25)
    assert found.position == pytest.approx(ARM.position)
    assert found.planar[2] == pytest.approx(0.5)


def test_a_camera_that_is_not_on_the_gimbal_stays():
    tree = TransformTree()
    tree.set("base", "gimbal", PIVOT)
    assert max(mount_with(tree, "base").lookup("base", "camera", 0.5).error_to(ARM)) < 1e-9


def test_a_stale_angle_is_not_used():
    with pytest.raises(LidartagError, match="no angle of 'gimbal_yaw'"):
        mount_with(TransformTree(), "base").lookup("base", "camera", 2.0)


def test_table_9_at_70_cm():
    errors = runs.compare_at(20, 70)
    rms = {name: np.sqrt(np.mean(rows**2, axis=0)) for name, rows in errors.items()}
    assert (rms["both"] < (0.8, 0.54)).all()
    assert rms["both"][0] < rms["gimbal"][0] < rms["raw"][0] / 5
    assert rms["corrected"][0] < rms["raw"][0] / 5
