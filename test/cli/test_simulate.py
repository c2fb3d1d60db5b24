from itertools import pairwise

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from lidartag_ros.cli.main import main
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.stream import InputStream
from lidartag_ros.sim import scenario


def test_a_recording_holds_scans_that_the_truth_puts_on_the_mapped_boards(tmp_path):
    bag = tmp_path / "run.mcap"
    assert main(["simulate", "moving", "--out", str(bag), "--duration", "0.3"]) == 0
    stream, tags = InputStream([bag]), read_map(tmp_path / "run_map.yaml").tags
    stamps, poses = zip(*stream.poses(), strict=True)
    scans = [moment.scan for moment in stream]
    assert (len(scans), len(tags)) == (3, 3)
    scan, placed = scans[1], []
    for tick, (before, after) in enumerate(pairwise(poses)):
        share = (scan.stamp - stamps[tick] + scan.seconds()) / 0.02
        now = (share >= 0) & (share < 1)
        start, end = ((p @ stream.mount("lidar")).apply(scan.points[now]) for p in (before, after))
        placed.append(start + share[now, None] * (end - start))
    for tag in tags:
        local = tag.pose.inverse().apply(np.concatenate(placed))
        depths = local[(np.abs(local) < 0.5).all(axis=1), 2]
        assert len(depths) > 200
        assert abs(depths.mean()) < 0.005
        assert depths.std() < 0.02


def test_another_reader_opens_the_bag(tmp_path):
    out = tmp_path / "run"
    assert (
        main(["simulate", "calibration", "--out", str(out), "--duration=0.1", "--compressed"]) == 0
    )
    with AnyReader([out]) as reader:
        messages = {c.topic: reader.deserialize(raw, c.msgtype) for c, _, raw in reader.messages()}
    assert set(messages) == {
        "/tf_static",
        "/true_pose",
        "/points",
        "/camera/camera_info",
        "/camera/image_raw/compressed",
    }
    assert messages["/camera/camera_info"].d[0] == -0.1


def test_the_list_has_every_scenario(capsys):
    assert main(["simulate", "--list"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines] == list(scenario.names())


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ([], "name a scenario"),
        (["moon"], "unknown scenario"),
        (["demo", "--seed", "-1"], "seed"),
        (["demo", "--duration", "nan"], "--duration"),
        (["demo", "--out", "."], "folder of this name"),
        (["demo", "--out", "absent/a.mcap"], "does not exist"),
    ],
)
def test_bad_usage_is_one_line_and_writes_nothing(words, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["simulate", *words]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(tmp_path.iterdir())
