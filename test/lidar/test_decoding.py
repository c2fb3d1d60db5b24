import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.families import family
from lidartag_ros.lidar import _pattern
from lidartag_ros.lidar.decoding import codebook


def judge(name, cells, seen=None):
    seen = np.full(cells.shape, 3.0) if seen is None else seen
    return codebook(family(name)).judge(cells.astype(float), seen, 0.1)


@given(
    st.sampled_from(
        ["tag16h5", "tag16h6", "tag25h9", "tag36h11", "aruco_4x4_50", "aruco_7x7_1000"]
    ),
    st.integers(0, 8),
    st.integers(0, 3),
)
def test_every_turn_of_a_code_is_read(name, tag_id, turns):
    cells = np.rot90(family(name).pattern(tag_id), turns)
    assert judge(name, cells) == (4 * tag_id + turns, None)


@pytest.mark.parametrize(("name", "flips", "read"), [("tag16h5", 1, False), ("tag36h11", 2, True)])
def test_only_a_long_code_may_be_corrected(name, flips, read):
    cells = family(name).pattern(3)
    cells[3, 2 : 2 + flips] ^= 1
    code, doubt = judge(name, cells)
    assert code == 12
    assert (doubt is None) == read


def test_two_codes_that_the_seen_cells_do_not_tell_apart_are_refused():
    first, second = family("tag16h6").pattern(0), family("tag16h6").pattern(7)
    _, doubt = judge("tag16h6", first, 3.0 * (first == second))
    assert "fit about equally" in doubt


def test_a_code_is_read_without_one_row():
    seen = np.full((8, 8), 3.0)
    seen[3] = 0
    cells = family("tag16h6").pattern(4) * (seen > 0)
    assert judge("tag16h6", cells, seen) == (16, None)


def test_a_payload_without_its_border_is_refused():
    cells = np.pad(family("tag16h5").payloads[2], 2, constant_values=1)
    assert "border" in judge("tag16h5", cells)[1]


def test_a_code_with_no_margin_in_sight_needs_its_whole_border():
    cells, seen = family("tag16h5").pattern(2), np.pad(np.full((6, 6), 3.0), 1)
    assert judge("tag16h5", cells, seen) == (8, None)
    seen[1] = 0
    assert "margin" in judge("tag16h5", cells, seen)[1]


def test_the_kernel_sums_are_those_of_the_papers_eq_17_and_19():
    rng = np.random.default_rng(0)
    flat, level = rng.uniform(-0.36, 0.36, (500, 2)).astype("f4"), rng.random(500, "f4")
    means, _ = _pattern.PatternFit(flat, level, np.zeros(500, "u2"), 0.1, 6, False).kernel_means()
    steps = 0.1 * (np.arange(8) - 3.5)
    centres = np.stack(np.meshgrid(steps, -steps), axis=-1)
    kernel = np.exp(-0.5 * ((centres[:, :, None] - flat) ** 2).sum(axis=-1) / 0.05**2)
    assert means == pytest.approx(kernel @ level / kernel.sum(axis=-1), abs=0.01)
