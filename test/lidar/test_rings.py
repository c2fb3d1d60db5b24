from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.core.detection import Result
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.lidar.cloud import prepare
from lidartag_ros.sim import props
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.scenes import board_scene


@pytest.mark.parametrize("name", ["hesai_xt16", "pandar64_road", "vlp16_acfr_checker"])
def test_elevations_give_the_rings_that_a_real_sensor_reports(data, name):
    scan = read_cloud(data / "lidar" / "no_tags" / f"{name}.pcd")
    cloud = prepare(replace(scan, ring=None), Result())
    pairs = set(zip(cloud.ring.tolist(), scan.ring[cloud.source].tolist(), strict=True))
    assert len(pairs) == len(set(cloud.ring.tolist())) == len(np.unique(scan.ring[cloud.source]))


def test_the_spin_axis_of_a_tilted_real_scan_is_found(data):
    scan = read_cloud(data / "lidar" / "markers" / "scan_01.pcd")
    tilt = Pose.from_rpy((0, 0, 0), 0.7, -0.4, 2)
    rings = prepare(replace(scan, points=tilt.apply(scan.points)), Result()).rings
    assert rings.axis == pytest.approx(tilt.rotation[:, 2], abs=1e-3)
    assert np.degrees(rings.spacing) == pytest.approx(
        0.167, abs=0.005
    )  # The Pandar64's data sheet.


@pytest.mark.parametrize("ring", [np.zeros, lambda count: np.arange(count) % 7])
def test_a_ring_field_that_disagrees_with_the_elevations_is_ignored(ring):
    scan = board_scene(0, lidar=LIDARS["vlp16"]).scan
    cloud = prepare(replace(scan, ring=ring(len(scan))), Result())
    assert np.array_equal(cloud.ring, scan.ring[cloud.source])


@pytest.mark.parametrize(("name", "seconds"), [("mid40", 0.1), ("mid360", 0.1), ("mid360", 1)])
def test_a_livox_has_no_rings(name, seconds):
    scan = board_scene(1, lidar=LIDARS[name], duration=seconds).scan
    assert prepare(scan, Result()).rings is None


def test_a_livox_that_sees_little_but_the_floor_has_no_rings():
    world = props.floor() + props.wall((5, -4), (5, 4), height=5)
    scan = LIDARS["mid360"].scan(world, Pose(position=np.array([0, 0, 2.0])), seed=0, duration=2)
    assert prepare(scan, Result()).rings is None
