import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import RBFInterpolator

from benchmarks import tracking_runs as runs
from benchmarks.tracking_paper import table_samples
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.navigation.filter import KalmanFilter
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.scenarios.tracking import stretched
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.gaussian_process import GaussianProcess
from lidartag_ros.tracking.learning import Samples, cross_validate, learn
from lidartag_ros.tracking.particle_filter import ParticleFilter

LOW, HIGH = (-0.7, -0.4, -0.6), (0.7, 0.4, 0.6)


def true_bias(true):
    return np.column_stack(
        [0.03 + 0 * true[:, 0], 0.03 * true[:, 1], 0.04 * np.sin(3 * true[:, 2])]
    )


def true_sigma(true):
    return np.exp(2 * true[:, :1]) * (0.002, 0.0005, 0.005)


def made_up(count, seed=0):
    rng = np.random.default_rng(seed)
    true = rng.uniform(LOW, HIGH, (count, 3))
    return Samples(true, true + rng.normal(true_bias(true), true_sigma(true)), 0.16)


@pytest.fixture(scope="module")
def model():
    return learn(made_up(1000))


@pytest.fixture(scope="module")
def process():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (30, 3))
    return GaussianProcess(inputs, np.sin(inputs.sum(1)), np.full(30, 0.01), 2.0, np.full(3, 0.8))


def test_the_mean_is_scipys_kernel_regression(process):
    reference = RBFInterpolator(
        process.inputs,
        process.values,
        kernel="gaussian",
        epsilon=1 / (0.8 * math.sqrt(2)),
        smoothing=0.01 / 2.0**2,
        degree=-1,
    )
    points = np.random.default_rng(1).uniform(-1, 1, (20, 3))
    assert process.value(points) == pytest.approx(reference(points), abs=1e-5)


def test_one_sample_gives_equation_14_in_closed_form():
    alpha, beta, noise = 0.01, 20000.0, 0.004  # The paper's kernel, in centimetres.
    lengths = np.full(3, math.sqrt(beta))
    process = GaussianProcess(np.zeros((1, 3)), np.ones(1), np.array([noise]), 0.1, lengths)
    point, kernel = np.array([[20.0, 70, 0]]), alpha * math.exp(-(20**2 + 70**2) / (2 * beta))
    assert process.value(point) == pytest.approx(kernel / (alpha + noise))
    assert process.variance(point) == pytest.approx(alpha - kernel**2 / (alpha + noise))


def test_leaving_a_value_out_is_the_same_as_never_having_it(process):
    rest = replace(
        process, inputs=process.inputs[1:], values=process.values[1:], noise=process.noise[1:]
    )
    assert process.left_out()[0] == pytest.approx(rest.value(process.inputs[:1])[0])


def test_fitting_finds_the_noise_and_the_input_that_matters():
    rng = np.random.default_rng(0)
    inputs = rng.uniform(-1, 1, (100, 3))
    values = np.sin(4 * inputs[:, 1]) + rng.normal(0, 0.05, 100)
    fitted = GaussianProcess.fit(inputs, values, np.ones(100))
    assert math.sqrt(fitted.noise[0]) == pytest.approx(0.05, rel=0.3)
    assert fitted.lengths[1] < min(fitted.lengths[[0, 2]]) / 3


def test_bias_and_variance_are_learned_by_pose(model):
    true = 0.8 * made_up(200, seed=1).true
    assert np.sqrt(np.mean(((model.bias(true) - true_bias(true)) / true_sigma(true)) ** 2)) < 0.5
    ratios = np.sqrt(model.variance(true)) / true_sigma(true)
    assert 0.7 < np.percentile(ratios, 5) < np.percentile(ratios, 95) < 1.5


def test_far_from_the_samples_it_falls_back_to_geometry_and_doubts(model):
    near, far = np.array([[0, 0, 0.5]]), np.array([[0, 0, 3.0]])
    assert abs(model.bias(far)[0, 2]) < model.bias(near)[0, 2] / 10
    assert model.variance(far)[0, 2] > 10 * model.variance(near)[0, 2]


def test_a_scene_d_times_as_large_has_d_times_the_error(model):
    def error(true, size=None):
        return (viewpoint.to_planar(true + model.bias(true, size)) - viewpoint.to_planar(true))[0]

    d, near = 3.05 / 0.16, np.array([[0.2, 0.1, 0.4]])
    step = np.array([math.log(d), 0, 0])
    assert error(near + step, 3.05) == pytest.approx(error(near) * (d, d, 1))
    edge = np.array([[0.7, 0.1, 0.4]])
    assert error(edge + step) == pytest.approx(error(edge) * (d, d, 1))


def test_flips_and_wild_samples_do_not_become_bias():
    samples = made_up(1000)
    samples.measured[::7, 2] *= -1
    samples.measured[::101, 0] += 0.5
    true = 0.8 * made_up(200, seed=1).true
    assert np.sqrt(np.mean((learn(samples).bias(true) - true_bias(true)) ** 2)) < 0.005


def test_each_row_of_the_papers_table_3_is_improved_by_the_others():
    samples = table_samples(3)
    assert runs.position_rms(samples, samples.measured) == pytest.approx(15.4, abs=0.1)
    assert runs.position_rms(samples, cross_validate(samples)) < 10


def test_cross_validation_is_not_fooled_by_frames_from_one_place():
    rng = np.random.default_rng(0)
    true = np.repeat(rng.uniform(LOW, HIGH, (30, 3)), 20, axis=0)
    samples = Samples(true, true + np.repeat(rng.normal(0, 0.01, (30, 3)), 20, axis=0))
    before = runs.position_rms(samples, samples.measured)
    assert runs.position_rms(samples, cross_validate(samples)) > 0.9 * before


def test_samples_along_one_line_will_do():
    true = np.outer(np.linspace(-0.5, 0.5, 20), (1, 0, 0))
    assert learn(Samples(true, true + true_bias(true))).bias(true) == pytest.approx(
        true_bias(true), abs=1e-4
    )


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda s: s.select(np.arange(5)), "5 samples; a sensor model needs"),
        (lambda s: s.select(np.arange(40) % 3), "only 3 different true poses"),
        (lambda s: replace(s, measured=s.true), "copies of the true"),
        (lambda s: replace(s, measured=0 * s.true), "stays the same"),
        (lambda s: replace(s, measured=s.measured + np.log([100, 1, 1])), "units and frames"),
        (lambda s: replace(s, measured=s.measured * np.nan), "not a finite"),
    ],
)
def test_too_few_or_degenerate_samples_are_refused(spoil, words):
    for action in learn, cross_validate:
        with pytest.raises(LidartagError, match=words):
            action(spoil(made_up(40)))


@pytest.fixture(scope="module")
def miscalibrated():
    return learn(runs.samples(runs.record(load("miscalibrated"))))


def test_it_halves_a_miscalibrated_cameras_error_on_new_poses(miscalibrated):
    drive = runs.record(replace(load("miscalibrated", 1), duration=5), 1)
    assert (
        runs.rms(runs.unfiltered(drive, miscalibrated))[0] < runs.rms(runs.unfiltered(drive))[0] / 2
    )


@pytest.mark.parametrize("kind", [ParticleFilter, KalmanFilter])
def test_both_filters_gain_by_it(miscalibrated, kind):
    shuttle = load("shuttle")
    scenario = replace(shuttle, mounts=[stretched(shuttle.mounts[0])], duration=2)
    drive = runs.record(scenario, corner_noise=0.03)
    before, after = (
        runs.rms(runs.filtered(drive, kind(drive.tag_map), model))[0]
        for model in (None, miscalibrated)
    )
    assert after < before / 3


def test_a_learned_scatter_raises_a_markers_sigma_and_other_markers_pass(model):
    drive = runs.record(replace(load("shuttle"), duration=0.02), corner_noise=0)
    marker = replace(drive.shots[0].view.markers[0], sigma=0.001)
    view = replace(drive.shots[0].view, markers=[marker, replace(marker, id=9)])
    mapped, unmapped = model.correct(view, drive.tag_map).markers
    assert mapped.sigma > 0.05
    assert unmapped is view.markers[1]
