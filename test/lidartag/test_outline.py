import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import approx_fprime
from scipy.spatial.transform import Rotation

from lidartag_ros.core.detection import Result
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import parse_board
from lidartag_ros.lidar.cloud import prepare
from lidartag_ros.lidartag import _edges, _outline
from lidartag_ros.lidartag.clusters import cluster_edges, find_edges
from lidartag_ros.lidartag.template import fit_template, initial_pose
from lidartag_ros.lidartag.validation import validate
from lidartag_ros.sim.scenes import board_scene

SPEC = parse_board("tag16h6:1.22")


@given(st.integers(0, 1000))
def test_the_template_cost_is_eq_8_and_its_gradient_is_right(seed):
    rng = np.random.default_rng(seed)
    points, step = rng.normal(0, (0.5, 0.5, 0.05), (50, 3)), rng.normal(0, 0.2, 6)

    def eq_8(step):
        moved = Rotation.from_euler("xyz", step[3:]).apply(points) + step[:3]
        return np.maximum(np.abs(moved) - (0.6, 0.6, 0.02), 0).sum()

    gradient = np.empty(6)
    assert _outline.Template(points, 1.2, 0.02).cost(step, gradient) == pytest.approx(eq_8(step))
    assert gradient == pytest.approx(approx_fprime(step, eq_8, 1e-8), abs=1e-4)


@given(st.integers(0, 1000), st.sampled_from(["forward", "backward", "shuffled", "by packet"]))
def test_rings_are_sorted_by_azimuth_whatever_their_order(seed, given_order):
    rng = np.random.default_rng(seed)
    azimuth = rng.uniform(0, 6) + np.sort(rng.uniform(0, 2 * np.pi, 900))
    azimuth = {
        "forward": azimuth,
        "backward": azimuth[::-1],
        "shuffled": rng.permutation(azimuth),
        "by packet": rng.permuted(azimuth.reshape(-1, 18), axis=1).ravel(),
    }[given_order]
    points = np.column_stack([np.cos(azimuth), np.sin(azimuth), np.ones((900, 2))]).astype("f4")
    ring = rng.integers(0, 3, 900).astype("u2")
    points, ring = points[ring.argsort(kind="stable")], np.sort(ring)
    order, starts = _edges.sort_by_azimuth(points, ring, np.eye(3))
    assert sorted(order) == list(range(900))
    for number in range(3):
        members = order[starts[number] : starts[number + 1]]
        assert (ring[members] == number).all()
        assert (np.diff(np.arctan2(points[members, 1], points[members, 0])) > -0.001).all()


def off_by(plane, truth):
    """The distance, and the angle to the nearest of the square's four turns."""
    errors = [plane.pose.error_to(truth @ Pose.from_planar(0, 0, k * np.pi / 2)) for k in range(4)]
    return min(errors, key=lambda error: error[1])


@pytest.fixture(scope="module", params=[4, 8, 12])
def outlined(request):
    shot = board_scene(0, request.param, 0.5)
    clusters = cluster_edges(find_edges(prepare(shot.scan, Result()), 1.22), 1.22)
    truth, boards = shot.tags[0].pose, validate(clusters, [SPEC], 0.12, Result())
    return min(boards, key=lambda board: board.plane.pose.error_to(truth)[0]), truth


def test_the_outline_alone_gives_the_papers_accuracy(outlined):
    board, truth = outlined
    distance, angle = off_by(fit_template(board, initial_pose(board, SPEC), SPEC), truth)
    assert distance < 0.025
    assert np.degrees(angle) < 2.1


def test_the_template_pulls_a_poor_start_onto_the_board(outlined):
    board, truth = outlined
    start = initial_pose(board, SPEC).shifted(0.04, -0.03, 0)
    assert off_by(fit_template(board, start, SPEC), truth)[0] < 0.6 * off_by(start, truth)[0]
