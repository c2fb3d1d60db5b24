"""A command that finds nothing names the tag that is there, without being asked."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

from lidartag_ros.cli.main import main
from lidartag_ros.core.families import family
from lidartag_ros.io.map_file import read_map, write_map
from lidartag_ros.io.pcd import write_pcd
from lidartag_ros.sim.scenes import board_scene, sheet_scene


@pytest.fixture
def run(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(line, code=0):
        assert main(line.split()) == code
        return capfd.readouterr().err

    return run


@pytest.fixture
def photo(tmp_path):
    cells = np.pad(family("tag36h11").pattern(5), 5, constant_values=1)
    picture = np.kron(cells * 255, np.ones((10, 10), np.uint8))
    (tmp_path / "photos").mkdir()
    for name in "a.png", "b.png":
        cv2.imwrite(str(tmp_path / "photos" / name), picture)
    (tmp_path / "camera.txt").write_text("400 0 99.5\n0 400 99.5\n0 0 1\n")
    return "photos/a.png"


@pytest.mark.parametrize(
    ("command", "code"), [("detect", 0), ("detect --jobs 2", 0), ("map --out map.yaml", 2)]
)
def test_a_board_of_another_size_is_measured(run, command, code):
    write_pcd("a.pcd", board_scene(0, 6.0, family="tag16h5").scan)
    assert "a 1.22 m board" in run(f"{command} a.pcd a.pcd --board tag16h5:0.915", code)


def test_the_cause_may_show_only_late_in_a_recording(run):
    scan = board_scene(0, 6.0, family="tag16h5").scan
    write_pcd("empty.pcd", scan.select(np.arange(100)))
    write_pcd("a.pcd", scan)
    said = run(f"detect {'empty.pcd ' * 3} {'a.pcd ' * 3} --board tag25h9:1.22")
    assert "(tag16h5:" in said and "but tag25h9 is configured" in said


def test_a_sheet_on_a_wall_that_is_given_as_a_board(run):
    write_pcd("a.pcd", sheet_scene(0, 2.0).scan)
    said = run("detect a.pcd --board tag36h11:0.215")
    assert "shows no clear outline" in said and "as a tag of 0.172 m" in said
    assert "too few rings" not in run("detect a.pcd --board tag36h11:0.215 --json --explain")


def test_real_clutter_does_not_take_the_blame_for_a_wrong_size(run, data):
    scan = min((data / "lidar/markers").glob("*.pcd"))
    assert "a 0.21" in run(f"detect {scan} --tag aruco_4x4_50:0.3")


@pytest.mark.parametrize(
    ("command", "code"), [("detect", 0), ("map --camera camera.txt --out map.yaml", 2)]
)
def test_another_family_in_a_picture_is_named(run, photo, command, code):
    assert "shows tag36h11:5" in run(f"{command} {photo} --tag aruco_4x4_50:0.2", code)


@pytest.mark.parametrize("method", ["none", "kalman", "particle"])
@pytest.mark.parametrize("other", [{"family": "tag25h9"}, {"id": 9}], ids=["family", "id"])
def test_localize_names_a_tag_that_is_not_the_maps(run, method, other):
    run("simulate shuttle --duration 0.2")
    true_map = read_map("shuttle_map.yaml")
    (tag,) = true_map.tags
    write_map("other.yaml", type(true_map)([replace(tag, **other)]))
    assert tag.name in run(f"localize shuttle.mcap --map other.yaml --out a.tum --filter {method}")
    assert "warning" not in run("localize shuttle.mcap --map shuttle_map.yaml --out a.tum")


def test_a_stray_cloud_does_not_hide_photos_in_silence(run, photo):
    np.zeros(400, "f4").tofile("photos/stray.bin")
    assert "2 pictures are passed over, since it also holds stray.bin" in run(
        "detect photos --tag tag36h11:0.2"
    )


def test_a_bare_matrix_for_another_resolution_gets_a_warning(run, photo, tmp_path):
    line = f"detect {photo} --tag tag36h11:0.2 --camera camera.txt"
    assert not run(line)
    (tmp_path / "camera.txt").write_text("600 0 149.5\n0 600 149.5\n0 0 1\n")
    assert "far from that of a 200 × 200 picture" in run(line)
