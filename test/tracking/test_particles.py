import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis.strategies import floats, integers

from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.tracking import _particles
from lidartag_ros.tracking.cloud import Cloud, low_variance_picks, normalise
from lidartag_ros.tracking.motion import OdometryStep, rotate_translate_rotate
from lidartag_ros.tracking.randomness import Randomness


def cloud_at(pose, spread=(0, 0, 0), count=5000):
    poses = np.random.default_rng(1).normal(pose, spread, (count, 3)).T
    return Cloud(poses, np.zeros(2), Randomness(0, count))


@given(floats(-2, 2), floats(-2, 2), floats(-3, 3))
def test_the_three_parts_make_up_the_step_without_turning_round(x, y, yaw):
    first, distance, second = rotate_translate_rotate(x, y, yaw)
    whole = Pose.from_planar(0, 0, first) @ Pose.from_planar(distance, 0, second)
    assert max(whole.error_to(Pose.from_planar(x, y, yaw))) < 1e-7
    assert abs(first) <= math.pi / 2


def after(*step):
    cloud = cloud_at((1, 2, 0))
    cloud.move(OdometryStep(np.array(step), 0.1))
    mean, covariance = cloud.moments()
    assert mean == pytest.approx(np.add((1, 2, 0), step), abs=2e-3)
    return np.sqrt(np.diag(covariance))


def test_reversing_is_as_sure_as_driving_ahead():
    assert after(-0.5, 0.01, 0.02) == pytest.approx(after(0.5, 0.01, 0.02), rel=0.1)


def test_a_tiny_sideways_shift_does_not_disturb_a_turn_on_the_spot():
    assert after(0, 1e-5, 0.3) == pytest.approx(after(0, 0, 0.3), rel=0.1)


@pytest.mark.parametrize("value", [-1e30, -math.inf, math.nan])
def test_weights_that_all_underflow_give_no_nan(value):
    weights, _ = normalise(np.full(4, value, np.float32))
    assert weights == pytest.approx(0.25)
    cloud = cloud_at((1, 2, 0), (0.1, 0.1, 0.1))
    cloud.weigh(lambda poses: np.full_like(poses[0], value), 5000)
    assert cloud.moments()[0] == pytest.approx((1, 2, 0), abs=0.01)


@given(integers(0, 99), integers(1, 300), floats(0, 1, exclude_max=True))
def test_resampling_copies_each_particle_within_one_of_its_due(seed, count, offset):
    weights = np.random.default_rng(seed).dirichlet(np.full(50, 0.2))
    counts = np.bincount(low_variance_picks(weights, count, offset), minlength=50)
    assert counts.sum() == count
    assert abs(counts - weights * count).max() < 1 + 1e-4


def test_the_mean_yaw_is_circular():
    cloud = cloud_at((0, 0, math.pi), (0, 0, 0.1))
    cloud.state[2] = wrap_angle(cloud.state[2])
    assert abs(cloud.moments()[0][2]) == pytest.approx(math.pi, abs=0.01)


def test_a_very_sharp_likelihood_gives_bayes_posterior_and_evidence():
    centre, sigma = np.array([2.1, -0.1, 0.05]), 0.002
    cloud = cloud_at((2, 0, 0), (0.1, 0.1, 0.1))
    evidence = cloud.weigh(lambda poses: -0.5 * (((poses.T - centre) / sigma) ** 2).sum(1), 5000)
    mean, covariance = cloud.moments()
    assert mean == pytest.approx(centre, abs=sigma / 4)
    assert np.sqrt(np.diag(covariance)) == pytest.approx(sigma, rel=0.15)
    assert evidence == pytest.approx(3 * math.log(sigma / 0.1) - 2.25 / 2, abs=0.5)


@pytest.mark.parametrize("value", [math.nan, math.inf, -1.0, 1e30])
def test_resampling_picks_real_particles_whatever_the_weights(value):
    picks = low_variance_picks(np.array([0.2, value, 0.3, 0.1]), 9, 0.5)
    assert 0 <= picks.min() <= picks.max() < 4


@pytest.mark.parametrize("count", [0, 1, 64, 130])
def test_the_compiled_misses_are_numpys(count):
    rng = np.random.default_rng(count)
    features, coefficients = rng.random((4, count), np.float32), rng.random((12, 5), np.float32)
    whitening, misses = np.tril(rng.random((8, 8), np.float32)), np.empty((8, count), np.float32)
    _particles.corner_misses(features, coefficients, whitening, misses)
    along = (coefficients[:, :4] @ features + coefficients[:, 4:]).reshape(4, 3, count)
    expected = whitening @ (along[:, :2] / along[:, 2:]).reshape(8, count)
    assert misses == pytest.approx(expected, rel=1e-4)
    with pytest.raises(ValueError, match="shapes"):
        _particles.corner_misses(features, coefficients, whitening, misses[:7])
