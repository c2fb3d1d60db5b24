from pathlib import Path

import numpy as np
import pytest
import yaml

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.foreign_maps import Assumptions, read_foreign_map
from lidartag_ros.io.map_file import MAX_TAGS, read_map, write_map

SAMPLE = (Path(__file__).with_name("samples") / "map_format_1.yaml").read_text()
CORNERS = [[1, 2, 0.5], [1.2, 2, 0.5], [1.2, 2, 0.3], [1, 2, 0.3]]


def check(tag_map):
    assert (tag_map.frame.lower(), tag_map.home) == ("hall", 0)
    first, second = tag_map.tags
    assert (first.name, first.size, second.name, second.size) == (
        "tag36h11:0",
        0.172,
        "tag36h11:1",
        0.2,
    )
    np.testing.assert_allclose(first.pose.position, [0, 1.47, 0.226])
    np.testing.assert_allclose(second.corners, CORNERS, atol=1e-6)
    for tag in tag_map.tags:  # Both are upright and face -y.
        np.testing.assert_allclose(tag.pose.rotation[:, 1:].T, [[0, 0, 1], [0, -1, 0]], atol=1e-6)


@pytest.mark.parametrize(
    "saved",
    [
        SAMPLE.encode(),
        SAMPLE.encode("utf-8-sig"),
        SAMPLE.replace("\n", "\r\n").encode("utf-16"),
        SAMPLE.upper().encode(),
        SAMPLE.replace("  -", "\t-").encode(),
        SAMPLE.replace("0.172", '"0,172"').encode(),
    ],
)
def test_the_stored_sample_reads_however_it_was_saved(tmp_path, saved):
    (tmp_path / "map").write_bytes(saved)
    check(read_map(tmp_path / "map"))


def test_a_written_map_has_poses_and_reads_back(tmp_path):
    path = tmp_path / "map"
    path.write_text(SAMPLE.replace("edges: []", "edges: [{from: 'no', d: 1e-3, path: [[1, 2]]}]"))
    write_map(path, read_map(path))
    check(read_map(path))
    stored = yaml.safe_load(path.read_text())
    assert list(stored["tags"][1]) == ["family", "id", "size", "position", "orientation"]
    assert stored["edges"] == [{"from": "no", "d": 0.001, "path": [[1, 2]]}]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2", "line 1: format 2 is unknown"),
        ("format: 1", "", "`format: 1` is missing"),
        ("size: 0.172, ", "", "line 5: `size` is missing"),
        ("0.172", "0", "line 5: the size must be between"),
        ("0.172", "1,72", "line 5: .*decimals with a point"),
        ("1.47", "1,47", "line 5: `position` needs 3 numbers, not 4"),
        ("1.47", ".nan", "line 5: `position` holds 'nan'"),
        ("0.7071", "0", "line 5: the quaternion .* is not a rotation"),
        ("tag36h11, id: 1", "tag99, id: 1", "line 6: unknown family"),
        ("id: 1", "id: 999", "line 6: tag36h11 has ids 0 to 586"),
        ("1.2, 2", "1.3, 2", "line 6: the corners of tag 1 are not a square"),
        ("id: 1,", "id: 1, size: 0.3,", "line 6: tag 1 has size 0.3"),
        ("]]}", "]}", "line 6: not valid YAML"),
        ("home: 0", "frame: b", "line 3: `frame` is given twice"),
        ("edges: []", "edges: " + "[" * 100_000, "line 7: .*nest"),
        ("edges: []", "edges: " + "[" * 40 + "]" * 40, "nested deeper than the limit"),
        ("edges: []", "edges: &a [*a]", "stands for nothing"),
        ("edges: []", "#" * 17_000_000, "the limit is 16,000,000"),
        ("tags:", "tags:" + "\n  - {}" * MAX_TAGS, "the limit is 20,000"),
        (
            "edges: []",
            "a0: &a0 [1]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n}, ' * 9}]\n" for n in range(12)),
            "aliases expand past the limit",
        ),
    ],
    ids=lambda value: value[:24],
)
def test_a_bad_map_is_refused_with_the_line_and_the_cause(tmp_path, old, new, message):
    (tmp_path / "map").write_text(SAMPLE.replace(old, new))
    with pytest.raises(LidartagError, match=f"map: .*{message}"):
        read_map(tmp_path / "map")


def convert(path, family=None, size=None, bundle=None):
    warnings = []
    return read_foreign_map(path, Assumptions(family, size, bundle, warnings.append)), warnings


@pytest.mark.parametrize(
    "text",
    [
        "7 " + " ".join(map(str, np.ravel(CORNERS))),
        "id;x;y;z\n" + "".join(f"7;{x};{y};{z}\n" for x, y, z in CORNERS).replace(".", ","),
        "z,y,x,id,sigma\n" + "".join(f"{z},{y},{x},7,0.01\n" for x, y, z in CORNERS),
        f"tags:\n- id: 7\n  corners: {CORNERS}",
    ],
)
def test_four_corners_a_tag(tmp_path, text):
    (tmp_path / "corners").write_text(text)
    tag_map, warnings = convert(tmp_path / "corners", "16h5")
    assert [(tag.name, tag.size) for tag in tag_map.tags] == [("tag16h5:7", 0.2)]
    np.testing.assert_allclose(tag_map.tags[0].corners, CORNERS, atol=1e-9)
    assert not warnings


def test_one_of_several_bundles_must_be_named(tmp_path):
    bundles = (
        "[{name: a, layout: [{id: 1, size: 0.1}]}, {name: b, layout: [{id: 2, size: 1, x: 3}]}]"
    )
    (tmp_path / "tags").write_text(f"tag_bundles: {bundles}")
    with pytest.raises(LidartagError, match="--bundle: a, b"):
        convert(tmp_path / "tags")
    (tag,) = convert(tmp_path / "tags", bundle="b")[0].tags
    assert (tag.id, *tag.pose.position) == (2, 3, 0, 0)


def test_real_wpilib_tags_stand_upright_and_face_the_field(data):
    tag_map, warnings = convert(data / "camera/configs/2024-crescendo.json")
    assert len(tag_map.tags) == 16
    assert any("0.1651 m is taken" in text for text in warnings)
    for tag in tag_map.tags:
        np.testing.assert_allclose(tag.pose.rotation[:, 1], [0, 0, 1], atol=1e-9)
    (on_near_wall,) = tag_map.find("tag36h11", 7)
    assert on_near_wall.pose.position[0] < 0
    np.testing.assert_allclose(on_near_wall.pose.rotation[:, 2], [1, 0, 0], atol=1e-9)


def test_real_fiducial_slam_markers_look_down_from_the_ceiling(data):
    tag_map, _ = convert(data / "camera/configs/fiducial_slam_maps_porterMap.txt", size=0.2)
    assert len(tag_map.tags) == 91
    assert all(tag.pose.rotation[2, 2] < -0.9 and tag.size == 0.2 for tag in tag_map.tags)


def test_real_apriltag_ros_settings(data):
    tag_map, _ = convert(data / "camera/configs/apriltag_ros_bundle_tams.yaml")
    np.testing.assert_allclose(tag_map.find("tag36h11", 250)[0].pose.position, [-0.165, 0.12, 0])
    with pytest.raises(LidartagError, match="standalone tags have no poses"):
        convert(data / "camera/configs/apriltag_ros_standalone_ramp.yaml")
