import math
from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.sim import props, scenario
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.readings import Joint, Picture, Truth, Wheels
from lidartag_ros.sim.scenario import Mount, Scenario
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import Car, Carried, DifferentialDrive, Gimbal, OdometryErrors, arc

ROOM = props.room((-5, 5), (-5, 5))
CAMERA = Camera(pinhole(160, 120, 1.0))


def only(kind, readings):
    return [reading for reading in readings if isinstance(reading, kind)]


def test_the_car_turns_on_the_bicycle_models_circle_by_either_command():
    radius = 0.256 / math.tan(0.3)
    for command in lambda sim: sim.drive(0.5, 0.3), lambda sim: sim.twist(0.5, 0.5 / radius):
        sim = Simulation(Scenario(ROOM, [], Car(steering_lag=0)))
        command(sim)
        places = np.array([truth.map_from_base.position for truth in only(Truth, sim.step(5))])
        np.testing.assert_allclose(np.linalg.norm(places - (0, radius, 0), axis=1), radius)
        assert sim.motion.speed == 0.5


def test_wheels_ignore_the_dead_band_and_slip_unknown_to_odometry():
    robot = DifferentialDrive(slip=0.05, dead_band=0.05)
    sim = Simulation(Scenario(ROOM, [], robot, odometry=OdometryErrors(0, 0, 0)))
    sim.twist(0.04, 0)
    sim.step(1)
    assert not sim.pose.position.any()
    sim.twist(0.5, 0)
    odometry = only(Wheels, sim.step(4))[-1].odom_from_base
    np.testing.assert_allclose(odometry.planar, (1.96, 0, 0), atol=0.01)
    assert 0.02 < sim.pose.error_to(odometry)[0] < 1


def test_odometry_is_off_by_its_scale_and_does_not_feel_being_carried():
    sim = Simulation(Scenario(ROOM, [], Carried(lambda time: arc(0.5, 0, time))))
    sim.step(2)
    sim.carry(Pose.from_planar(3, 0, math.pi / 2))
    wheels = only(Wheels, sim.step(2))[-1]
    np.testing.assert_allclose(sim.pose.planar, (3, 1, math.pi / 2))
    np.testing.assert_allclose(wheels.odom_from_base.planar, (2.04, 0, 0), atol=0.006)
    assert wheels.speed == pytest.approx(0.51, abs=0.02)
    assert sim.min_clearance == pytest.approx(2)


def test_the_gimbal_keeps_its_limits_and_turns_its_camera():
    gimbal = Gimbal(Pose(position=np.array([0, 0, 0.3])), limit=1, max_rate=2)
    mount = Mount("camera", CAMERA, optical((0, 0, 0)), on_gimbal=True)
    sim = Simulation(Scenario(ROOM, [mount], gimbal=gimbal))
    sim.point_gimbal(3)
    readings = sim.step(1.5)
    assert np.diff([joint.angle for joint in only(Joint, readings)]).max() == pytest.approx(0.04)
    axis = only(Picture, readings)[-1].map_from_camera.rotation[:, 2]
    np.testing.assert_allclose(axis, (math.cos(1), math.sin(1), 0))
    assert [link[:2] for link in sim.static_transforms()] == [("gimbal", "camera")]


def test_readings_keep_their_own_clocks_however_time_is_stepped():
    mounts = [Mount("a", CAMERA, rate=15, offset=0.013), Mount("b", LIDARS["mid40"])]
    whole = Simulation(Scenario(ROOM, mounts)).step(0.3)
    sim = Simulation(Scenario(ROOM, mounts))
    pieces = [reading for _ in range(40) for reading in sim.step(0.0075)]
    assert [(type(r), r.stamp) for r in whole] == [(type(r), r.stamp) for r in pieces]
    np.testing.assert_allclose([p.stamp for p in only(Picture, whole)], 0.013 + np.arange(5) / 15)
    assert [(s.stamp, s.frame_id) for s in only(Scan, whole)] == [(0, "b"), (0.1, "b"), (0.2, "b")]


def test_a_driven_lidars_points_are_skewed_by_its_motion():
    lidar = replace(LIDARS["mid40"], range_noise=0)
    mount = Mount("lidar", lidar, Pose(position=np.array([0, 0, 1.5])))
    sim = Simulation(Scenario(ROOM, [mount], Car(speed_lag=0), Pose.from_planar(2, 0, 0)))
    sim.drive(1, 0)
    scan = only(Scan, sim.step(0.2))[-1]
    np.testing.assert_allclose(scan.points[:, 0], 3 - scan.stamp - scan.seconds(), atol=1e-4)


def test_bad_commands_and_names_are_refused():
    with pytest.raises(LidartagError, match="finite"):
        Simulation(Scenario(ROOM, [])).twist(math.nan, 0)
    with pytest.raises(LidartagError, match=r"unknown scenario 'moon'.*demo"):
        scenario.load("moon")


@pytest.mark.parametrize("name", scenario.names())
def test_every_scenario_is_described_has_tags_and_plays(name):
    loaded = scenario.load(name, 1)
    frames = only((Scan, Picture), Simulation(loaded, 1).play(0.2))
    assert scenario.names()[name]
    assert loaded.world.tags
    assert frames
