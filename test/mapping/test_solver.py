import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.mapping_scenes import corridor
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.mapping.factors import all_factors
from lidartag_ros.mapping.flips import try_flips
from lidartag_ros.mapping.optimise import optimise
from lidartag_ros.mapping.poses import to_rotvecs
from lidartag_ros.mapping.problem import Problem, State
from lidartag_ros.mapping.solver import Linearised, minimise
from lidartag_ros.mapping.stored import stored_keyframes

HOME = "aruco_5x5_1000", 0


@pytest.fixture(scope="module")
def solution():
    """Corners, whole poses, odometry and the floor."""
    keyframes, truth = corridor(24, 0.05)
    surveyed = stored_keyframes(TagMap(tuple(truth[:3])))
    return optimise(Problem([*surveyed, *keyframes[:30]], HOME, set()))


def test_jacobians_match_finite_differences(solution):
    problem, state = solution.problem, solution.state
    factors = all_factors(problem, state)
    step = np.random.default_rng(0).normal(0, 1e-7, len(problem.free()))
    for before, after in zip(factors, all_factors(problem, state.plus(step)), strict=True):
        columns = np.hstack([first[:, None] + np.arange(width) for first, width in before.runs])
        predicted = np.einsum("nkm,nm->nk", before.jacobian, step[columns])
        actual = after.residual - before.residual
        assert np.linalg.norm(predicted - actual) < 0.01 * np.linalg.norm(actual)


def test_the_sparse_step_is_that_of_dense_least_squares(solution):
    problem, free = solution.problem, solution.problem.free()
    shaken = solution.state.plus(np.random.default_rng(1).normal(0, 1e-4, len(free)) * free)
    linear = Linearised(problem, all_factors(problem, shaken))
    dense = np.linalg.lstsq(linear.jacobian.toarray()[:, free], -linear.residual, rcond=None)[0]
    np.testing.assert_allclose(linear.step()[free], dense, atol=1e-6)
    assert not linear.step()[~free].any()


def test_a_tag_in_its_other_planar_pose_is_turned_back():
    keyframes, _ = corridor(30, 0.1, wheels=False)
    problem = Problem(keyframes[:3], HOME, set())
    state = optimise(problem).state
    last = np.flatnonzero(problem.tag == problem.tag.max())[-1]
    tag, true = problem.tag[[last]], state.poses.one(problem.tag[last])
    other = state.poses[tag] @ problem.best[[last]].inverse() @ problem.second[[last]]
    stuck, _ = minimise(problem, State(state.poses.replaced(tag, other), state.scalars))
    assert stuck.poses.one(tag[0]).error_to(true)[1] > 0.5
    assert try_flips(problem, stuck).poses.one(tag[0]).error_to(true)[1] < 0.02


def test_rotation_vectors_are_scipys_at_every_angle():
    rng = np.random.default_rng(2)
    axes = rng.normal(size=(60, 3))
    angles = np.r_[0, 1e-9, np.pi - 1e-7, rng.uniform(0, np.pi, 57)]
    rotations = Rotation.from_rotvec(axes * (angles / np.linalg.norm(axes, axis=1))[:, None])
    np.testing.assert_allclose(to_rotvecs(rotations.as_matrix()), rotations.as_rotvec(), atol=1e-8)
    assert to_rotvecs(np.zeros((0, 3, 3))).shape == (0, 3)
