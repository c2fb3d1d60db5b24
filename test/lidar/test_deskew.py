import math
from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.lidar import accumulate
from lidartag_ros.lidar.accumulate import Accumulator
from lidartag_ros.lidar.deskew import deskew

EPOCH = 1.7e9
MOUNT = Pose.from_rpy((0.5, 0.1, 1.3), math.pi, 0.2, 1.0)
WORLD = np.random.default_rng(0).uniform(-10, 10, (200, 3))


def base_at(time):
    """3 m/s at 1 rad/s."""
    return Pose.from_planar(3 * math.sin(time), 3 - 3 * math.cos(time), time)


def seen_at(time, points=WORLD):
    return (base_at(time) @ MOUNT).inverse().apply(points)


def moving_scan(stamp, first=0.0):
    times = first + np.linspace(0, 0.1, len(WORLD))
    points = np.array([seen_at(stamp + t, point) for t, point in zip(times, WORLD, strict=True)])
    return Scan(points, np.arange(len(WORLD)), time=times, stamp=EPOCH + stamp)


@pytest.fixture(scope="module")
def odometry():
    buffer = OdometryBuffer()
    for time in np.arange(0, 2, 0.05):
        buffer.add(Odometry(EPOCH + time, base_at(time)))
    return buffer


@pytest.mark.parametrize("first", [0.0, -0.1])
def test_points_are_carried_to_the_stamp(odometry, first):
    scan = moving_scan(1.0, first)
    assert np.abs(scan.points - seen_at(1.0)).max() > 0.5
    np.testing.assert_allclose(deskew(scan, odometry, MOUNT).points, seen_at(1.0), atol=0.002)


def test_missing_returns_stay_missing_whatever_their_time(odometry):
    scan = moving_scan(1.0)
    scan = replace(
        scan, time=(scan.time + scan.stamp) * 1e9, time_unit=1e-9, time_zero=scan.stamp * 1e9
    )
    scan.points[:3], scan.time[:3] = [[0], [np.nan], [np.inf]], [0, np.nan, -np.inf]
    moved = deskew(scan, odometry, MOUNT)
    np.testing.assert_array_equal(moved.valid(), scan.valid())
    np.testing.assert_allclose(moved.points[3:], seen_at(1.0)[3:], atol=0.002)


def test_a_scan_that_the_odometry_does_not_cover_is_refused(odometry):
    with pytest.raises(LidartagError, match="does not cover"):
        deskew(moving_scan(5.0), odometry, MOUNT)


def test_accumulated_scans_coincide_in_the_newest_frame(odometry):
    window = Accumulator(0.3)
    for stamp in np.arange(0.5, 1.05, 0.1):
        window.add(deskew(moving_scan(stamp), odometry, MOUNT), base_at(stamp) @ MOUNT)
    cloud = window.cloud()
    assert cloud.stamp == pytest.approx(EPOCH + 1.0, abs=1e-6)
    np.testing.assert_allclose(cloud.points, np.tile(seen_at(1.0), (3, 1)), atol=0.002)
    np.testing.assert_array_equal(cloud.intensity, np.tile(np.arange(len(WORLD)), 3))


def test_the_window_is_bounded_and_restarts_with_time(monkeypatch):
    monkeypatch.setattr(accumulate, "MAX_POINTS", 1000)
    window, scan = Accumulator(60), Scan(WORLD, np.zeros(len(WORLD)), stamp=5.0)
    for _ in range(20):
        window.add(scan)
    assert len(window.cloud()) == 1000
    window.add(replace(scan, stamp=1.0))
    assert len(window.cloud()) == len(WORLD)
