import math

import numpy as np
import pytest

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.evaluation.trajectory import Truth, aligned, pair_up, trajectory_figures

STAMPS = np.arange(40) / 10
PATH = [(t, Pose.from_planar(math.cos(t), math.sin(t), t)) for t in STAMPS]


def test_truth_is_interpolated_but_not_across_a_gap_or_past_its_ends():
    truth = Truth((t, Pose.from_planar(t, 0, t)) for t in (5.0, 0.2, 0.0))
    assert truth.at(0.05).planar == pytest.approx([0.05, 0, 0.05])
    assert truth.at(5.005).position[0] == 5
    assert [truth.at(t) for t in (-0.02, 2.0, 5.02)] == [None] * 3


def test_a_constant_offset_is_an_absolute_error_but_no_drift():
    shifted = [(t, Pose.from_planar(0.03, 0.04, 0) @ pose) for t, pose in PATH]
    figures = trajectory_figures(pair_up(shifted, Truth(PATH)))
    assert list(figures["position_error"].values()) == pytest.approx([0.05] * 5)
    assert figures["step_position_error"]["max"] == pytest.approx(0, abs=1e-12)


def test_alignment_removes_a_change_of_origin():
    origin = Pose.from_rpy((3, -2, 1), 0.1, 0.2, 2.0)
    pairs = aligned(pair_up([(t, origin @ pose) for t, pose in PATH], Truth(PATH)))
    figures = trajectory_figures(pairs)
    assert figures["position_error"]["max"] + figures["rotation_error"]["max"] < 1e-9


@pytest.mark.parametrize("count", [1, 40])
def test_a_straight_path_cannot_be_aligned(count):
    line = [(t, Pose.from_planar(t, 0, 0)) for t in STAMPS[:count]]
    with pytest.raises(LidartagError, match="cannot be aligned"):
        aligned(pair_up(line, Truth(line)))


def test_no_overlap_names_both_spans():
    with pytest.raises(LidartagError, match=r"100.000 to 103.900 s.*from 0.000 to 3.900 s"):
        pair_up([(t + 100, pose) for t, pose in PATH], Truth(PATH))
