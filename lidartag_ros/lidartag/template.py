"""A board's pose from its outline: corners, Procrustes (eq. 10 to 16), then the box template."""

import math

import nlopt
import numpy as np

from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar.planes import Plane
from lidartag_ros.lidartag import _outline
from lidartag_ros.lidartag.validation import Board

_MIN_ENDS_ON_LINES = 0.3
_DEPTH = 2.5  # Range noises. In a thinner box, noise makes most of the cost and slows the solver.
_TEMPLATE_POINTS = 200
_EVALUATIONS = 8  # The pattern fit takes over from within a third of a cell.


def initial_pose(board: Board, spec: TagSpec) -> Plane | None:
    """None if the rings' ends do not outline a square of the board's size."""
    ends = _outline.ring_ends(board.flat, board.line)
    corners, share = _outline.find_corners(ends, spec.board_edge, 0.4 * spec.cell)
    if share < _MIN_ENDS_ON_LINES:
        return None
    (ax, ay), (bx, by), (cx, cy), (dx, dy) = corners.tolist()
    # In a plane, Procrustes' SVD comes down to the angle of the mean of the square's two axes.
    angle = math.atan2(
        by + cy - ay - dy - (ax + bx - cx - dx), bx + cx - ax - dx + ay + by - cy - dy
    )
    return board.plane.shifted((ax + bx + cx + dx) / 4, (ay + by + cy + dy) / 4, angle)


def fit_template(board: Board, start: Plane, spec: TagSpec) -> Plane:
    """Minimise eq. 9 with the method of moving asymptotes."""
    sample = board.cloud.points[:: len(board.cloud) // _TEMPLATE_POINTS + 1, :3]
    local = (sample - start.pose.position).dot(start.pose.rotation)
    # A stand or an arm in the board's plane would drag the box off the board.
    reach = (spec.board_edge + spec.cell) / 2
    template = _outline.Template(local, spec.board_edge, _DEPTH * start.noise, reach)
    if not template.count:
        return start
    solver = nlopt.opt(nlopt.LD_MMA, 6)
    solver.set_min_objective(template.cost)
    limits = np.array([spec.cell / 3] * 3 + [0.05] * 3)
    solver.set_lower_bounds(-limits)
    solver.set_upper_bounds(limits)
    solver.set_maxeval(_EVALUATIONS)
    try:
        step = solver.optimize(np.zeros(6))
    except nlopt.RoundoffLimited:
        return start
    # The step carries the points into the box, and is small, so the box takes its opposite.
    back = (-step).tolist()
    return start.moved(back[:3], back[3:])
