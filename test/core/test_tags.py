import apriltag
import cv2
import numpy as np
import pytest

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family
from lidartag_ros.core.tags import confusion_warnings, parse_board, parse_specs, parse_tag


def picture(name, tag_id):
    return np.kron(family(name).pattern(tag_id, margin=2), np.full((10, 10), 255, np.uint8))


@pytest.mark.parametrize("name", ["tag16h5", "tag25h9", "tag36h11"])
def test_the_apriltag_library_reads_our_pattern_as_upright(name):
    (found,) = apriltag.apriltag(name, decimate=1.0).detect(picture(name, 7))
    assert found["id"] == 7
    assert found["lb-rb-rt-lt"][3] == pytest.approx([20, 20], abs=1)


@pytest.mark.parametrize("name", ["aruco_4x4_50", "aruco_original", "aruco_6x6_250", "7x7_50"])
def test_aruco_patterns_are_opencvs_pictures(name):
    kind = family(name)
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, kind.opencv_name))
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    assert np.array_equal(draw(dictionary, 33, kind.bits + 2), 255 * kind.pattern(33, margin=0))


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("36h11", "tag36h11"), ("DICT_4X4_50", "aruco_4x4_50"), ("DICT_APRILTAG_16h5", "tag16h5")],
)
def test_other_spellings(spelling, name):
    assert family(spelling).name == name


def test_a_board_includes_its_margin_and_ids_take_ranges():
    spec = parse_board("tag16h5:1.2:0,3,10-12")
    assert (spec.size, spec.ids) == (0.9, {0, 3, 10, 11, 12})
    assert spec.board_edge == pytest.approx(1.2)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tag99:1", "unknown family"),
        ("tag16h5", "FAMILY:METRES"),
        ("tag16h5:0", "size must be"),
        ("tag16h5:nan", "size must be"),
        ("tag16h5:0,2", "not a number"),
        ("tag16h5:1:0-999999999", "ids 0 to 29"),
        ("tag16h5:1:5-2", "rising range"),
    ],
)
def test_bad_text_names_the_cause(text, cause):
    with pytest.raises(LidartagError, match=cause):
        parse_tag(text)


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        (["tag16h6:1:0", "tag16h5:1"], "tag16h5:1 are the same pattern"),
        (["tag16h6:1:0,7"], "tag16h6:7 differ by only 3 bits"),
    ],
)
def test_families_that_share_patterns_get_a_warning(tags, expected):
    (warning,) = confusion_warnings(parse_specs(tags))
    assert expected in warning


def test_size_keeps_shared_patterns_apart():
    assert confusion_warnings(parse_specs(["tag16h6:1:0-6", "tag16h5:0.5"])) == []
