"""Wild numbers reach the compiled code through messages; they must give nothing, never a crash."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lidartag_ros.camera.detector import CameraDetector
from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.refine import refine_marker
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap

pytestmark = pytest.mark.filterwarnings(
    "ignore::RuntimeWarning", "error::pytest.PytestUnraisableExceptionWarning"
)

SQUARE = np.array([[20.0, 20], [70, 20], [70, 70], [20, 70]])
PICTURE = np.random.default_rng(0).integers(0, 256, (90, 100), np.uint8)
NAMES = st.sampled_from(["tag16h5", "aruco_7x7_50", "cctag3"])
CORNERS = arrays(float, (4, 2), elements=st.floats(-25, 25) | st.floats()).map(SQUARE.__add__)
CAMERAS = st.builds(
    CameraModel,
    *map(st.just, (100, 90)),
    *[st.floats(20, 200) | st.floats(1e-300, 1e300)] * 2,
    *[st.floats(0, 100)] * 2,
    st.lists(st.floats(-0.3, 0.3) | st.floats(-1e300, 1e300), max_size=4),
    st.booleans(),
)


@given(CAMERAS, NAMES, CORNERS)
def test_refining_gives_finite_corners_or_nothing(camera, name, corners):
    marker = refine_marker(PICTURE, Marker(name, 0, corners), camera)
    assert marker is None or (np.isfinite(marker.corners).all() and marker.score < 0.6)


@given(CAMERAS, st.lists(st.tuples(NAMES, CORNERS, st.booleans()), min_size=1, max_size=5))
def test_poses_are_finite_or_refused_with_a_reason(camera, seen):
    markers = [(Marker(name, n, corners), side) for n, (name, corners, side) in enumerate(seen)]
    tags = [MappedTag(m.family, m.id, 0.1, Pose.from_planar(m.id, 0, 0)) for m, _ in markers]
    views = [View(camera, [m for m, side in markers if side == which]) for which in (False, True)]
    rig = rig_pose(views, TagMap(tuple(tags)))
    result = CameraDetector(TagMap(tuple(tags)).specs()).locate(views[0])
    assert rig.hypotheses or rig.rejections
    assert result.detections or result.rejections
    for found in *rig.hypotheses, *result.detections:
        assert np.isfinite([*found.pose.position, *found.covariance.ravel()]).all()
