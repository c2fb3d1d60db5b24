import numpy as np
import pytest

from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.kalman import Belief

SIX = np.ix_(*[[0, 1, 5, 6, 7, 11]] * 2)
"""x, y, yaw and their rates."""


def measure(belief, planar, noise):
    """What a fit makes of a direct reading of the pose."""
    before = belief.pose_covariance + 1e-9 * np.eye(6)
    information = np.diag([1 / noise, 1 / noise, 0, 0, 0, 1 / noise])
    after = np.linalg.inv(np.linalg.inv(before) + information)
    step = after @ information @ Pose.from_planar(*planar).minus(belief.pose)
    return belief.update(before, belief.pose.plus(step), after)


def test_on_the_floor_it_is_equations_8_to_11():
    rng, dt, noise = np.random.default_rng(0), 0.1, 0.02**2
    belief = Belief.vague(Pose(), on_floor=True)
    x, p = np.zeros(6), belief.covariance[SIX]
    a, h = np.eye(6) + dt * np.eye(6, k=3), np.eye(3, 6)
    q = 0.5**2 * np.kron([[dt**3 / 3, dt**2 / 2], [dt**2 / 2, dt]], np.eye(3))
    for step in range(30):
        z = np.array([0.3, -0.1, 0.2]) * step * dt + rng.normal(0, 0.02, 3)
        x, p = a @ x, a @ p @ a.T + q
        k = p @ h.T @ np.linalg.inv(h @ p @ h.T + noise * np.eye(3))
        x, p = x + k @ (z - h @ x), (np.eye(6) - k @ h) @ p
        belief = measure(belief.coast(dt, 0.5), z, noise)
        assert [*belief.pose.planar, *belief.rates[[0, 1, 5]]] == pytest.approx(x, abs=1e-4)
        assert belief.covariance[SIX] == pytest.approx(p, abs=1e-5)


def test_odometry_errors_are_learned():
    belief, truth = Belief.vague(Pose(), on_floor=True), Pose()
    for step in range(400):
        turn = 0.05 * np.sin(step / 25)
        truth @= Pose.from_planar(0.05, 0, turn)
        reading = Pose.from_planar(0.05 / 0.96, 0, (turn - 0.01 * 0.05) / 1.06)
        belief = measure(belief.drive(reading, 0.1, 1.0), truth.planar, 0.002**2)
    assert belief.odometry_errors == pytest.approx([-0.04, 0.06, 0.01, 0], abs=0.005)


def test_an_error_of_yaw_becomes_one_of_position():
    covariance = np.zeros((16, 16))
    covariance[5, 5] = 0.1**2
    belief = Belief(Pose(), np.zeros(6), np.zeros(4), covariance, on_floor=True)
    after = belief.drive(Pose.from_planar(3, 0, 0), 1.0, 0.0).pose_covariance
    assert after[1, 1] == pytest.approx(0.3**2)
    assert after[1, 5] == pytest.approx(0.3 * 0.1)
