import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import least_squares

from lidartag_ros.core.pose import Pose
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.planes import ORIGIN, Plane, facing, find_plane


def noisy_square(rng, pose, count=400, noise=0.02):
    exact = pose.apply(np.column_stack([rng.uniform(-0.3, 0.3, (count, 2)), np.zeros(count)]))
    rays = exact / np.linalg.norm(exact, axis=1, keepdims=True)
    points = np.column_stack([exact + rays * rng.normal(0, noise, (count, 1)), np.ones(count)])
    return exact, Cloud(points.astype("f4"), np.zeros(count, "u2"), np.arange(count), None)


def turned(rng):
    normal = Pose.from_rpy((0, 0, 0), 0, *rng.uniform(-0.7, 0.7, 2)).apply((-1, 0, 0))
    return facing(np.array([5.0, 0.0, 0.0]), normal)


@given(st.integers(0, 1000))
def test_the_fit_agrees_with_scipy_on_ranges(seed):
    rng = np.random.default_rng(seed)
    pose = turned(rng)
    _, cloud = noisy_square(rng, pose)
    ranges = np.linalg.norm(cloud.points[:, :3], axis=1)
    rays, normal = cloud.points[:, :3] / ranges[:, None], pose.rotation[:, 2]
    best = least_squares(lambda w: ranges - 1 / (rays @ w), normal / (normal @ pose.position)).x
    start, _ = find_plane(cloud.points, 0.06)
    fitted = start.fitted(cloud, 0.5)
    assert np.linalg.norm(np.cross(fitted.pose.rotation[:, 2], best)) < 0.004 * np.linalg.norm(best)
    assert fitted.pose.position @ best == pytest.approx(1, abs=2e-4)
    assert fitted.noise == pytest.approx(0.02, rel=0.15)


@given(st.integers(0, 1000))
def test_sliding_along_the_rays_removes_range_noise(seed):
    rng = np.random.default_rng(seed)
    pose = turned(rng)
    exact, cloud = noisy_square(rng, pose)
    flat, kept = Plane(pose, 0.03, ORIGIN).flatten(cloud)
    assert len(kept) == len(cloud)
    assert flat == pytest.approx(pose.inverse().apply(exact)[:, :2], abs=1e-4)


def test_a_surround_at_another_tilt_is_left_out():
    rng = np.random.default_rng(0)
    pose = facing(np.array([3.0, 0.0, 0.0]), np.array([-1.0, 0.0, 0.0]))
    local = np.column_stack([rng.uniform(-0.4, 0.4, (6000, 2)), rng.normal(0, 0.01, 6000)])
    on_card = np.abs(local[:, :2]).max(axis=1) < 0.15
    local[on_card, 2] += 0.07 * local[on_card, 0]
    points = np.column_stack([pose.apply(local), np.ones(6000)]).astype("f4")
    cloud = Cloud(points, np.zeros(6000, "u2"), np.arange(6000), None)
    fitted = Plane(pose, 0.01, ORIGIN).fitted(cloud, 0.15, surround=0.4)
    assert fitted.pose.error_to(pose)[1] == pytest.approx(0.07, abs=0.012)
