"""Against the paper's own formulas, in the figures' layouts, where arccos loses no sign."""

from dataclasses import astuple
from math import acos, cos, pi, sqrt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.pose import Pose, wrap_angle
from lidartag_ros.mapping.node_graph import (
    Edge,
    Polar,
    compose,
    connected,
    footprint,
    heading,
    polar_odometry,
)
from lidartag_ros.sim.props import facing

places = st.builds(Pose.from_planar, st.floats(-9, 9), st.floats(-9, 9), st.floats(-4, 4))


def side(a, b, angle):
    return sqrt(a**2 + b**2 - 2 * a * b * cos(angle))


def angle_opposite(c, a, b):
    return acos((a**2 + b**2 - c**2) / (2 * a * b))


@given(st.floats(0.5, 5), st.floats(0.5, 5), st.floats(0.1, 3))
def test_polar_odometry_is_the_papers_and_keeps_the_sign(before, step, turn):
    d = side(before, step, pi - turn)
    theta = angle_opposite(step, d, before)
    for sign in 1, -1:
        found = polar_odometry(Polar(before, 0), Polar(step, sign * turn))
        assert found == pytest.approx((d, sign * theta), abs=1e-6)


def test_linking_two_markers_is_the_papers():
    d_a, theta_a, turn, d_b, theta_b = 2.0, 0.3, 1.1, 1.5, 0.2
    robot = Pose.from_planar(0, 0, theta_a) @ Pose.from_planar(d_a, 0, turn)
    b = robot @ Pose.from_planar(d_b, 0, pi + theta_b)
    d = side(d_a, d_b, pi - turn)
    theta_ab = theta_a + angle_opposite(d_b, d_a, d)
    theta_ba = theta_b + angle_opposite(d_a, d_b, d)
    expected = pi - (theta_ab + theta_ba), theta_ab, theta_ba, d
    edge = Edge.between(Pose(), b)
    assert astuple(edge) == pytest.approx(expected)


def test_composition_is_the_papers():
    ab, bc = Edge(pi - 1.6, 0.9, 0.7, 3.0), Edge(pi - 1.3, 0.8, 0.5, 2.0)
    ac = compose(ab, bc)
    d = side(ab.d, bc.d, ab.theta_ba + bc.theta_ab)
    assert ac.d == pytest.approx(d)
    assert wrap_angle(ac.phi - ab.phi - bc.phi) == pytest.approx(0)
    assert ac.theta_ab == pytest.approx(ab.theta_ab - angle_opposite(bc.d, ab.d, d))
    assert wrap_angle(pi - ac.phi - ac.theta_ab - ac.theta_ba) == pytest.approx(0)


def test_heading_is_the_papers():
    d_ra, theta_ra, ac = 2.0, 0.2, Edge(pi - 1.5, 1.0, 0.5, 3.0)
    facing_a = Pose.from_planar(0, 0, theta_ra) @ Pose.from_planar(d_ra, 0, pi)
    d = side(ac.d, d_ra, ac.theta_ab - theta_ra)
    assert heading(facing_a, ac) == pytest.approx((d, -angle_opposite(ac.d, d_ra, d)))


@given(places, places, places)
def test_edges_compose_in_any_layout(a, b, c):
    chained = compose(Edge.between(a, b), Edge.between(b, c))
    assert (a @ chained.pose).error_to(c) == pytest.approx((0, 0), abs=1e-6)


def test_a_footprint_ignores_height_tilt_and_spin():
    tag = facing((1, 2, 1.5), 0.7, tilt=0.3, spin=2.0)
    assert footprint(tag).position[2] == 0
    np.testing.assert_allclose(footprint(tag).planar, (1, 2, 0.7))


def test_connected_merges_through_shared_nodes():
    groups = connected([(1, 2), (5,), (3, 4), (), (2, 3)])
    assert sorted(map(sorted, groups)) == [[1, 2, 3, 4], [5]]
