import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Drive
from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.bicycle import Bicycle, DeadReckoning
from lidartag_ros.navigation.control import ControlSettings, Throttle, pursue
from lidartag_ros.navigation.estimate import Estimate
from lidartag_ros.navigation.pilot import Command, Pilot

PAPERS_CAR = Bicycle(base_offset=0.128)
SURE = np.zeros((6, 6))


def at(x=0.0, y=0.0, yaw=0.0, sigma=0.0, ambiguous=False):
    return Estimate.on_floor(0.0, (x, y, yaw), sigma**2 * np.eye(3), ambiguous)


def drive(pilot, seconds=60.0, lock=0.5, dead_band=0.0):
    """Integrate eq. 4 to 7 for a car that may steer less than it is told. Returns its places."""
    x = y = yaw = 0.0
    places, car = [(x, y)], pilot.bicycle
    for _ in range(round(seconds / 0.04)):
        command = pilot.step(at(x, y, yaw), 0.04)
        assert 0 <= command.speed <= pilot.settings.max_speed
        assert abs(command.steering) <= car.max_steering
        if not pilot.waypoints:
            break
        speed = command.speed if command.speed >= dead_band else 0.0
        tangent = math.tan(max(-lock, min(lock, command.steering)))
        slip = math.atan(car.base_offset / car.wheelbase * tangent)
        turn = 0.04 * speed * math.cos(slip) * tangent / car.wheelbase
        x += 0.04 * speed * math.cos(slip + yaw + turn / 2)
        y += 0.04 * speed * math.sin(slip + yaw + turn / 2)
        yaw += turn
        places.append((x, y))
    return places


def test_the_bicycle_is_equations_4_to_7():
    beta = math.atan(math.tan(0.4) / 2)
    radius = 0.256 / (math.cos(beta) * math.tan(0.4))
    expected = 0.5 * math.cos(beta), 0.5 * math.sin(beta), 0.5 / radius
    assert PAPERS_CAR.velocity(0.5, 0.4) == pytest.approx(expected)
    half_circle = PAPERS_CAR.arc(math.pi * radius, 0.4).position
    assert half_circle[:2] == pytest.approx(
        2 * radius * np.array([-math.sin(beta), math.cos(beta)])
    )


def test_dead_reckoning_closes_a_circle_and_guesses_nothing_across_a_gap():
    reckoning, period = DeadReckoning(Bicycle()), math.tau * 0.256 / math.tan(0.3) / 0.5
    poses = [reckoning.add(Drive(t, 0.5, 0.3)).pose for t in np.linspace(0, period, 101)]
    assert poses[50].position[1] == pytest.approx(2 * 0.256 / math.tan(0.3))
    assert max(poses[-1].error_to(Pose())) < 1e-9
    assert max(reckoning.add(Drive(period + 9, 0.5, 0.3)).pose.error_to(Pose())) < 1e-9
    with pytest.raises(LidartagError, match="steering angle of 25 rad"):
        reckoning.add(Drive(20.0, 0.5, 25.0))


@given(st.floats(1.0, 5.0), st.floats(-2.0, 2.0))
def test_pure_pursuit_satisfies_equations_17_and_18(ahead, left):
    steering = pursue(PAPERS_CAR, ahead, left)
    beta = PAPERS_CAR.sideslip(steering)
    alpha, distance = math.atan2(left, ahead) - beta, math.hypot(ahead, left)
    assert steering == pytest.approx(
        math.atan(2 * 0.256 * math.sin(alpha) / (distance * math.cos(beta))), abs=1e-9
    )


def test_the_throttle_is_equation_19_and_does_not_wind_up():
    brisk, throttle = ControlSettings(max_acceleration=20), Throttle()
    speeds = [throttle.step(0.2, 0.1, 0.4, brisk) for _ in range(4)]
    assert speeds == pytest.approx([0.8 * 0.2 + 0.1 * 0.2 * 0.1 * n for n in range(4)])
    for _ in range(1000):
        assert throttle.step(50.0, 0.1, 0.4, brisk) == 0.4
    assert throttle.step(0.01, 0.1, 0.4, brisk) < 0.02


@settings(max_examples=30)
@given(st.floats(-1.5, 1.5), st.floats(-1.5, 1.5), st.sampled_from([Bicycle(), PAPERS_CAR]))
def test_any_waypoint_is_reached(x, y, car):
    pilot = Pilot(car)
    pilot.follow([(x, y)])
    assert math.dist(drive(pilot)[-1], (x, y)) <= 0.04
    assert pilot.state == "arrived"


@pytest.mark.parametrize("waypoint", [(0, 0.469), (0.1, -0.2), (-0.1, 0), (0, 0.06)])
def test_a_waypoint_inside_the_turning_circle_is_reached_by_going_round(waypoint):
    pilot = Pilot()
    pilot.follow([waypoint])
    places = drive(pilot)
    assert pilot.state == "arrived"
    assert sum(map(math.dist, places, places[1:])) < 4.5


def test_a_car_that_turns_wider_than_configured_gives_up_rather_than_orbit():
    pilot = Pilot()
    pilot.follow([(0.0, 1.2), (5, 5)])
    drive(pilot, lock=0.2)
    assert pilot.failed
    assert "gave up on the waypoint (0.00, 1.20)" in pilot.state
    assert pilot.step(at(), 0.04) == Command()


def test_the_integral_overcomes_a_dead_band_and_a_blocked_car_gives_up():
    pilot = Pilot()
    pilot.follow([(1, 0)])
    drive(pilot, dead_band=0.06)
    assert pilot.state == "arrived"
    pilot.follow([(1, 0)])
    drive(pilot, dead_band=9.0)
    assert "has not moved" in pilot.state


def test_it_stands_without_a_goal_a_pose_or_certainty_and_then_starts_gently():
    pilot = Pilot()
    assert pilot.step(at(), 0.04) == Command()
    pilot.follow([(3, 0)])
    assert len(drive(pilot, seconds=2)) > 40
    leaning = Estimate(0.0, Pose.from_rpy((0, 0, 0), 1.5, 0, 0), SURE)
    doubts = {"waiting": None, "uncertain": at(sigma=0.2), "not level": leaning}
    for words, estimate in [*doubts.items(), ("uncertain", at(sigma=math.nan))]:
        assert pilot.step(estimate, 0.04) == Command()
        assert words in pilot.state
    assert pilot.step(at(), 0.04).speed == pytest.approx(0.02)


def test_while_two_poses_fit_it_creeps_a_little_way():
    pilot = Pilot()
    pilot.follow([(3, 0)])
    speeds = [pilot.step(at(ambiguous=True), 0.1).speed for _ in range(80)]
    assert max(speeds) == 0.1
    assert sum(speeds) * 0.1 == pytest.approx(0.5, abs=0.02)
    assert "two poses still fit" in pilot.state


@pytest.mark.parametrize("route", [[(math.nan, 0)], [(0, math.inf)], [(0, 0)] * 10_001])
def test_a_bad_route_is_refused(route):
    with pytest.raises(LidartagError, match="waypoint"):
        Pilot().follow(route)
