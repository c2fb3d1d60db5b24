import math

import numpy as np
import pytest

from lidartag_ros.cli.main import main
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.detector import Detector
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.io.map_file import read_map, write_map
from lidartag_ros.io.tum import read_tum
from lidartag_ros.sim.recording import EPOCH, record
from lidartag_ros.sim.scenarios.lidar import driving_past
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import arc

SCENARIO = driving_past(0, 3.0, 1.0, duration=0.55)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("moving")
    record(folder / "run", Simulation(SCENARIO, 0))
    write_map(folder / "map.yaml", SCENARIO.world.tag_map())
    return folder


def localize(source, tag_map, out, *words):
    return main(["localize", str(source), "--map", str(tag_map), "--out", str(out), *words])


def rms_errors(path):
    poses = read_tum(path)
    errors = [pose.error_to(SCENARIO.start @ arc(3.0, 1.0, stamp - EPOCH)) for stamp, pose in poses]
    return len(poses), *np.sqrt(np.mean(np.square(errors), axis=0))


def test_base_link_is_found_at_3_metres_a_second_while_turning(folder, tmp_path):
    assert localize(folder / "run", folder / "map.yaml", tmp_path / "a.tum") == 0
    count, distance, angle = rms_errors(tmp_path / "a.tum")
    assert count == 5
    assert distance < 0.025
    assert angle < math.radians(0.3)


def test_frames_without_a_pose_are_counted_with_their_reason(folder, tmp_path, capsys):
    first = SCENARIO.world.tags[0]
    write_map(tmp_path / "map.yaml", TagMap((MappedTag(first.family, 8, first.size, first.pose),)))
    assert localize(folder / "run", tmp_path / "map.yaml", tmp_path / "a.tum") == 0
    assert not (tmp_path / "a.tum").read_text()
    assert "No pose in 5 frame(s): no mapped tag was found" in capsys.readouterr().err


def test_neither_an_input_nor_an_earlier_result_is_lost(folder, tmp_path, capsys):
    assert localize(folder / "run", folder / "map.yaml", folder / "map.yaml") == 2
    assert "also an input" in capsys.readouterr().err
    (tmp_path / "a.tum").write_text("earlier")
    assert localize(tmp_path / "absent", folder / "map.yaml", tmp_path / "a.tum") == 2
    assert (tmp_path / "a.tum").read_text() == "earlier"


def test_convert_map_writes_a_map_and_spares_its_input(tmp_path):
    source, out = tmp_path / "map.txt", tmp_path / "map.yaml"
    source.write_text("3 1 2 2.5 180 0 90 0.01 12 4 5\n")
    assert main(["convert-map", str(source), "--out", str(source)]) == 2
    assert main(["convert-map", str(source), "--out", str(out), "--tag", "4x4_50:0.2"]) == 0
    (tag,) = read_map(out).tags
    assert tag.name == "aruco_4x4_50:3"
    np.testing.assert_allclose(tag.corners[0], [1.1, 1.9, 2.5], atol=1e-6)


def test_convert_map_says_when_the_file_overrules_a_flag(tmp_path, capsys):
    source, out = tmp_path / "tags.yaml", tmp_path / "map.yaml"
    source.write_text("tag_family: tag25h9\ntag_bundles: [{layout: [{id: 1, size: 0.1}]}]")
    assert main(["convert-map", str(source), "--out", str(out), "--tag", "36h11:0.2"]) == 0
    said = capsys.readouterr().err
    assert "tag36h11 is not used" in said
    assert "0.2 m is not used" in said


def test_real_scans_with_repeated_ids_scatter_by_under_20_mm(data, tmp_path):
    scans = data / "lidar/markers"
    found = Detector([parse_tag("aruco_4x4_50:0.214")]).detect(read_cloud(scans / "scan_01.pcd"))
    tags = tuple(MappedTag(tag.family, tag.id, tag.size, tag.pose) for tag in found.detections)
    write_map(tmp_path / "map.yaml", TagMap(tags))
    assert localize(scans, tmp_path / "map.yaml", tmp_path / "a.tum") == 0
    positions = np.array([pose.position for _, pose in read_tum(tmp_path / "a.tum")])
    assert len(positions) == 10
    assert math.sqrt((positions[1:] ** 2).sum(axis=1).mean()) < 0.02
