from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.scan import Scan
from lidartag_ros.detector import Detector
from lidartag_ros.pipeline import LidarPipeline, MotionSettings
from lidartag_ros.sim.readings import Wheels
from lidartag_ros.sim.scenarios.lidar import driving_past
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import arc

SCENARIO = driving_past(1, 3.0, 1.0)
MAP, MOUNT = SCENARIO.world.tag_map(), SCENARIO.mounts[0].pose


@pytest.fixture(scope="module")
def drive():
    readings, odometry = Simulation(SCENARIO, 1).step(0.35), OdometryBuffer()
    for wheels in (reading for reading in readings if isinstance(reading, Wheels)):
        odometry.add(Odometry(wheels.stamp, wheels.odom_from_base))
    return [reading for reading in readings if isinstance(reading, Scan)], odometry


def tag_errors(scans, odometry, **settings):
    """Of the last scan's tags: how far off each is, and the chi² of that."""
    detector = Detector([spec for spec in MAP.specs(boards=True) if spec.board])
    pipeline = LidarPipeline(detector, MAP, MotionSettings(**settings))
    output = [pipeline.process(scan, odometry, MOUNT) for scan in scans][-1]
    lidar_from_map = (SCENARIO.start @ arc(3.0, 1.0, scans[-1].stamp) @ MOUNT).inverse()
    errors = []
    for tag in output.result.detections:
        step = tag.pose.minus(lidar_from_map @ MAP.find(tag.family, tag.id)[0].pose)
        errors.append((np.linalg.norm(step[:3]), step @ np.linalg.solve(tag.covariance, step)))
    return np.array(errors), output


def test_deskewing_mends_the_tags_and_owns_up_to_the_odometrys_error(drive):
    scans, odometry = drive
    errors, _ = tag_errors(scans[:1], odometry)
    assert errors.shape == (3, 2)
    assert errors[:, 0].max() < 0.03
    assert errors[:, 1].mean() < 15
    skewed, _ = tag_errors(scans[:1], odometry, deskew=False)
    assert skewed[:, 0].max() > 0.2


def test_accumulation_follows_the_odometry(drive):
    scans, odometry = drive
    errors, output = tag_errors(scans[:2], odometry, accumulate=0.2)
    assert output.result.points == len(scans[0]) + len(scans[1])
    assert errors.shape == (3, 2)
    assert errors[:, 0].max() < 0.03


def test_a_scan_past_the_odometry_is_still_searched_and_says_so(drive):
    scans, odometry = drive
    errors, output = tag_errors([replace(scans[0], stamp=9.0)], odometry)
    assert len(errors)
    assert "not deskewed: the odometry does not cover" in output.problem


def test_motion_without_point_times_is_said_once_and_only_while_moving(drive):
    scans, odometry = drive
    untimed, standing = [replace(scan, time=None) for scan in scans[:2]], OdometryBuffer()
    for stamp in 0, 1:
        standing.add(Odometry(stamp, MOUNT))
    pipeline = LidarPipeline(Detector([spec for spec in MAP.specs(boards=True) if spec.board]))
    assert not pipeline.process(untimed[1], standing, MOUNT).problem
    first, second = (pipeline.process(scan, odometry, MOUNT).problem for scan in untimed)
    assert "the sensor moves, but its clouds have no point times" in first and not second
