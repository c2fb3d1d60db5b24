import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest

from lidartag_ros.cli.main import main
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io import msgs
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.map_file import write_map
from lidartag_ros.io.pcd import write_pcd
from lidartag_ros.io.tum import write_tum
from lidartag_ros.sim.scenes import board_scene

MOUNT = Pose.from_rpy((0.4, 0.1, 1.0), 0, 0.05, 0.3)
BASE = Pose.from_planar(10, -3, 2.0)
# What evo 1.38.1 gives for `trajectories`: mean, median, RMSE and maximum.
EVO_STEPS = {
    "step_position_error": [0.01919999, 0.019624222, 0.01975269, 0.029278826],
    "step_rotation_error": [0.014812131, 0.015609382, 0.015516476, 0.021949581],
}
EVO = {
    "position_error": [0.058516884, 0.059389425, 0.061029049, 0.093622604],
    "rotation_error": [0.014961288, 0.014182915, 0.015801971, 0.024018467],
}
EVO_ALIGNED = {
    "position_error": [0.011715228, 0.012897557, 0.012233801, 0.01473974],
    "rotation_error": [0.011872902, 0.012415806, 0.012234048, 0.01677853],
}


@pytest.fixture
def evaluate(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)

    def evaluate(*words, code=0):
        assert main(["evaluate", *words]) == code
        return capsys.readouterr()

    return evaluate


@pytest.fixture
def trajectories(tmp_path):
    def at(t):
        place = 3 * math.cos(t / 2), 2 * math.sin(t), t / 20
        return Pose.from_rpy(place, 0.1 * math.sin(t), 0.2, t)

    truth = [(1.7e9 + t, at(t)) for t in np.arange(200) / 10]
    origin = Pose.from_planar(0.05, -0.02, 0.01)
    estimate = [
        (stamp, origin @ pose.plus(0.01 * np.sin(np.arange(1, 7) * index)))
        for index, (stamp, pose) in enumerate(truth)
    ]
    write_tum(tmp_path / "ours.tum", estimate)
    write_tum(tmp_path / "true.tum", truth)
    return truth


@pytest.fixture(scope="module")
def shot():
    return board_scene(0, distance=6)


@pytest.fixture
def drive(tmp_path, shot):
    """Three scans, of which the truth covers two; it is right only when interpolated."""
    pytest.importorskip("rosbags")
    tags = [replace(tag, pose=BASE @ MOUNT @ tag.pose) for tag in shot.tags]
    write_map(tmp_path / "map.yaml", TagMap(tuple(tags)))
    with BagWriter(tmp_path / "=drive.mcap") as bag:
        bag.write("/tf_static", msgs.transforms(5, [("base_link", "@top", MOUNT)]), 5)
        for stamp in 5, 6, 7:
            scan = replace(shot.scan, stamp=stamp, frame_id="@top")
            bag.write("/points", msgs.point_cloud(scan), stamp)
        for stamp, shift in (4.9, -0.5), (5.1, 0.5), (5.95, -0.1), (6.1, 0.2):
            pose = BASE @ Pose.from_planar(shift, 0, 0)
            bag.write("/mocap", msgs.pose_stamped(stamp, "map", pose), stamp)
    return "=drive.mcap", "--map", "map.yaml", "--method", "cluster"


@pytest.mark.parametrize(("flags", "expected"), [((), EVO), (("--align",), EVO_ALIGNED)])
def test_a_trajectorys_figures_are_evos(evaluate, trajectories, flags, expected):
    figures = json.loads(evaluate("ours.tum", "--truth", "true.tum", "--json", *flags).out)
    assert (figures["format"], figures["poses"], figures["compared"]) == (1, 200, 200)
    for key, values in (expected | EVO_STEPS).items():
        ours = [figures[key][name] for name in ("mean", "median", "rmse", "max")]
        assert ours == pytest.approx(values, abs=1e-8)


def test_a_trajectory_against_a_bags_topic(evaluate, trajectories):
    pytest.importorskip("rosbags")
    with BagWriter("a.mcap") as bag:
        for stamp, pose in trajectories[:150]:
            bag.write("/one", msgs.pose_stamped(stamp, "map", pose), stamp)
            bag.write("/two", msgs.pose_stamped(stamp, "map", Pose()), stamp)
    assert "/one, /two" in evaluate("ours.tum", "--truth", "a.mcap", code=2).err
    out, err = evaluate("ours.tum", "--truth", "a.mcap", "--truth-topic", "one", "--csv", "a.csv")
    assert "150 of 200 poses" in out
    assert "50 poses are left out" in err
    with open("a.csv", newline="") as file:
        errors = [float(row["position_error"]) for row in csv.DictReader(file)]
    assert len(errors) == 150
    assert f" {1000 * np.mean(errors):.2f} " in out


def test_detections_against_a_map_and_the_bags_true_poses(evaluate, drive, tmp_path):
    figures = json.loads(evaluate(*drive, "--json", "--csv", "a.csv", "--report", "a.html").out)
    counts = [
        figures[key] for key in ("frames", "compared", "in_view", "found", "wrong_ids", "false")
    ]
    assert counts == [3, 2, 2, 2, 0, 0]
    assert figures["position_error"]["max"] < 0.02
    assert figures["seconds"]["median"] > 0
    assert [(part["from"], part["to"]) for part in figures["by_distance"]] == [(5, 7)]
    with open("a.csv", newline="") as file:
        row = next(csv.DictReader(file))
    assert (row["source"], row["frame_id"], row["outcome"]) == ("'=drive.mcap", "'@top", "found")
    assert float(row["distance"]) == pytest.approx(6, abs=0.3)
    assert "100.0%" in (tmp_path / "a.html").read_text()


def test_a_wrong_id_in_a_cloud_at_the_maps_origin(evaluate, shot):
    write_pcd("a.pcd", shot.scan)
    write_map("map.yaml", TagMap(tuple(replace(tag, id=(tag.id + 1) % 9) for tag in shot.tags)))
    out, err = evaluate("a.pcd", "--map", "map.yaml", "--board", "tag16h6:1.22")
    assert out.splitlines()[2].split() == ["1", "0", "0.0%", "1", "0"]
    assert "at the map's origin" in err


def test_pictures_are_judged_too(evaluate, capsys):
    pytest.importorskip("rosbags")
    assert main(["simulate", "shuttle", "--duration", "0.1", "--out", "a.mcap"]) == 0
    capsys.readouterr()
    figures = json.loads(
        evaluate("a.mcap", "--map", "a_map.yaml", "--json", "--report", "a.html").out
    )
    assert figures["found"] == figures["frames"] > 0
    assert figures["position_error"]["max"] < 0.01


def test_a_truth_that_does_not_fit_says_why(evaluate, drive, trajectories):
    assert "no overlap in time" in evaluate(*drive, "--truth", "true.tum", code=2).err
    assert "/mocap (4 × PoseStamped)" in evaluate(*drive, "--truth-topic", "gt", code=2).err
    assert "share a frame?" in evaluate(*drive, "--at-origin").err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("ours.tum", "give --truth"),
        ("ours.tum true.tum --truth true.tum", "--map"),
        ("ours.tum --truth true.tum --map map.yaml", "leave it out"),
        ("ours.tum --truth gone.tum", "gone.tum"),
        ("ours.tum --truth true.tum --csv true.tum", "also an input"),
        ("ours.tum --truth true.tum --csv ./ours.tum", "also an input"),
        ("ours.tum --map map.yaml --csv a --report a", "the same file"),
    ],
)
def test_bad_usage_gets_one_line_and_harms_nothing(evaluate, trajectories, tmp_path, words, cause):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    out, err = evaluate(*words.split(), code=2)
    assert (out, err.count("\n")) == ("", 1)
    assert cause in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
