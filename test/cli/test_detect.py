import json
import math
import os
import pty
import subprocess
import sys
from dataclasses import replace

import cv2
import numpy as np
import pytest
from foreign_bags import write_bag

from lidartag_ros.cli.main import main
from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.io import msgs
from lidartag_ros.io.pcd import write_pcd
from lidartag_ros.sim.scenes import board_scene, sheet_scene

BOARD = "--board", "tag16h5:1.22"
KEYS = {
    "family",
    "id",
    "size",
    "method",
    "score",
    "position",
    "orientation",
    "corners",
    "covariance",
}


@pytest.fixture(scope="module")
def shot():
    return board_scene(0, 6.0, family="tag16h5")


@pytest.fixture
def cloud(tmp_path, shot):
    write_pcd(tmp_path / "good.pcd", shot.scan)
    return tmp_path / "good.pcd"


@pytest.fixture
def detect(capfd):
    def run(*words):
        code = main(["detect", *map(str, words)])
        out, err = capfd.readouterr()
        lines = out.splitlines()
        return code, list(map(json.loads, lines)) if "--json" in words else lines, err.splitlines()

    return run


def test_the_json_line(detect, cloud, shot):
    code, (line,), errors = detect(cloud, *BOARD, "--json")
    assert (code, errors) == (0, [])
    (found,), (true,) = line.pop("detections"), shot.tags
    assert line == {"source": str(cloud), "stamp": 0, "frame_id": "lidar", "points": len(shot.scan)}
    assert found.keys() == KEYS
    assert [found[key] for key in ("family", "id", "size", "method")] == [
        "tag16h5",
        true.id,
        0.915,
        "cluster",
    ]
    distance, angle = Pose.from_quaternion(found["position"], found["orientation"]).error_to(
        true.pose
    )
    assert distance < 0.01
    assert angle < math.radians(1)
    np.testing.assert_allclose(found["corners"], true.corners, atol=0.015)
    assert np.linalg.eigvalsh(np.reshape(found["covariance"], (6, 6))).min() > 0


def test_the_table_keeps_names_as_text(detect, cloud, shot):
    odd = cloud.rename(cloud.with_name("[red]\x1b[2J\n.pcd"))
    _, (header, row), _ = detect(odd, *BOARD)
    assert header.split()[:3] == ["source", "stamp", "tag"]
    assert row.startswith("[red] [2J .pcd")
    assert shot.tags[0].name in row


def test_finding_nothing_is_a_success_with_a_reason(detect, cloud):
    code, _, errors = detect(cloud, "--board", "tag16h5:1.6")
    assert code == 0
    assert errors[0].startswith("No tag was found: ")
    _, (line,), errors = detect(cloud, "--board", "tag16h5:1.6", "--json", "--explain")
    assert not line["detections"]
    assert len(line["rejections"]) == len(errors) > 0


@pytest.mark.parametrize("jobs", [1, 3])
def test_each_bad_file_gets_one_line_and_the_others_go_on(detect, cloud, shot, tmp_path, jobs):
    (tmp_path / "empty.pcd").touch()
    (tmp_path / "short.pcd").write_bytes(cloud.read_bytes()[:5000])
    (tmp_path / "noise.dat").write_bytes(bytes(range(256)))
    write_pcd(tmp_path / "dark.pcd", Scan(shot.scan.points))
    causes = {
        "empty.pcd": "is empty",
        "short.pcd": "cut off",
        "noise.dat": "unknown kind",
        "dark.pcd": "no intensity",
        "absent.pcd": "No such file",
    }
    paths = [tmp_path / name for name in causes]
    code, lines, errors = detect(*paths, cloud, *BOARD, "--json", "--jobs", jobs)
    assert (code, [len(line["detections"]) for line in lines]) == (2, [1])
    for path, error in zip(paths, errors, strict=True):
        assert error.startswith(f"lidartag: {path}: ")
        assert causes[path.name] in error


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--tag", "tag99:1"], "unknown family"),
        (["--tag", "tag16h5:0"], "the size must be"),
        ([], "say what to look for"),
        ([*BOARD, "--jobs", "0"], "--jobs must be"),
        ([*BOARD, "--accumulate", "-1"], "accumulate must be"),
        ([*BOARD, "--cluster-min-score", "7"], "min_score must be"),
    ],
)
def test_bad_usage_gets_one_line(detect, cloud, words, cause):
    code, lines, (error,) = detect(cloud, *words)
    assert (code, lines) == (2, [])
    assert cause in error


def test_odd_clouds_are_ordinary_and_a_constant_intensity_is_named(detect, shot, tmp_path):
    scan, holes = shot.scan, np.array([[np.nan] * 3, [np.inf, 0, 0], [0, 0, 0]], "f4")
    write_pcd(tmp_path / "1.pcd", scan.select(np.arange(0)))
    write_pcd(
        tmp_path / "2.pcd", Scan(np.vstack([holes, scan.points]), np.r_[1, 2, 3, scan.intensity])
    )
    write_pcd(tmp_path / "3.pcd", replace(scan, intensity=np.ones(len(scan))))
    code, lines, (warning,) = detect(tmp_path, *BOARD, "--json")
    assert code == 0
    summary = [(line["points"], len(line["detections"])) for line in lines]
    assert summary == [(0, 0), (len(scan), 1), (len(scan), 0)]
    assert "3.pcd: the intensity is constant" in warning


def test_confusable_patterns_get_a_warning(detect, cloud):
    words = *BOARD, "--board", "tag16h6:1.22", "--json"
    assert any("are the same pattern" in line for line in detect(cloud, *words)[2])
    assert len(detect(cloud.with_name("absent"), *words)[2]) == 1


def test_every_3_mb_cloud_of_a_bag_is_answered_alike_by_any_number_of_jobs(detect, shot, tmp_path):
    large = shot.scan.select(np.tile(np.arange(len(shot.scan)), 3))
    stamps = [5.0, 5.1, 5.1, 5.2, 1.0]  # Two share a stamp, and then the bag loops.
    scans = [replace(large, stamp=stamp, frame_id='a "b"') for stamp in stamps]
    records = [("/points", msgs.point_cloud(scan), time) for time, scan in enumerate(scans)]
    bag = write_bag(tmp_path / "run", records, "mcap_plain")
    alone = detect(bag, *BOARD, "--json")
    assert [(line["stamp"], line["frame_id"]) for line in alone[1]] == [
        (s, 'a "b"') for s in stamps
    ]
    assert detect(bag, *BOARD, "--json", "--jobs", 2) == alone


def test_accumulation_finds_what_one_livox_frame_cannot(detect, tmp_path):
    shot = sheet_scene(0, 4.0, duration=1.0)
    frames = np.array_split(np.argsort(shot.scan.time, kind="stable"), 20)
    scans = [replace(shot.scan.select(part), stamp=n / 20) for n, part in enumerate(frames)]
    bag = write_bag(tmp_path / "run", [("/livox", msgs.point_cloud(s), s.stamp) for s in scans])
    words = bag, "--tag", "tag36h11:0.172", "--json", "--accumulate", 0.9
    _, lines, _ = alone = detect(*words)
    assert not lines[0]["detections"]
    assert [tag["id"] for tag in lines[-1]["detections"]] == [shot.tags[0].id]
    assert lines[-1]["points"] == sum(map(len, scans[2:]))
    assert detect(*words, "--jobs", 2) == alone


def test_an_image_gives_pixels_and_with_a_calibration_a_pose(detect, tmp_path):
    cells = np.pad(family("tag36h11").pattern(5), 5, constant_values=1)
    cv2.imwrite(str(tmp_path / "a.png"), np.kron(cells * 255, np.ones((10, 10), np.uint8)))
    (tmp_path / "camera.txt").write_text("400 0 99.5\n0 400 99.5\n0 0 1\n")
    words = tmp_path / "a.png", "--tag", "36h11:0.2", "--json"
    _, (line,), errors = detect(*words, "--camera", tmp_path / "camera.txt")
    (found,) = line["detections"]
    assert (errors, "points" in line, found.keys()) == ([], False, KEYS | {"pixels"})
    np.testing.assert_allclose(found["position"], [0, 0, 1], atol=0.005)
    _, (line,), (warning,) = detect(*words)
    (found,) = line["detections"]
    assert (found["id"], found["position"], found.keys()) == (5, None, KEYS | {"pixels"})
    np.testing.assert_allclose(found["pixels"][0], [59.5, 59.5], atol=0.2)
    assert "--camera" in warning
    for wrong, cause in ("25h9:0.2", "but tag25h9 is configured"), ("36h11:0.2:1", "other ids"):
        _, (line,), _ = detect(tmp_path / "a.png", "--tag", wrong, "--json", "--explain")
        assert "shows tag36h11:5" in line["rejections"][0]["reason"]
        assert cause in line["rejections"][0]["reason"]


def test_the_progress_bar_shows_on_a_terminal_and_is_wiped():
    script = (
        "import time; from lidartag_ros.cli.progress import progress\n"
        "for _ in progress(range(2)): time.sleep(0.35)"
    )
    ours, theirs = pty.openpty()
    subprocess.run([sys.executable, "-c", script], stderr=theirs, check=True)
    shown = os.read(ours, 1000).decode()
    os.close(ours)
    os.close(theirs)
    assert " 50%" in shown
    assert shown.endswith("\r\x1b[K")


def test_the_real_camera_bag(detect, data):
    _, (line,), _ = detect(data / "camera/bag", "--tag", "DICT_5X5_1000:0.14", "--json")
    assert sorted(tag["id"] for tag in line["detections"]) == [100, 103, 106, 107, 110, 111, 112]
