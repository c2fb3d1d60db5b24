import math
import os
import signal
import subprocess
import sys
import time
from dataclasses import replace

import pytest

from benchmarks.mapping_scenes import errors, table_flatness
from lidartag_ros.cli.main import main
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.io.map_file import read_map, write_map
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.recording import record
from lidartag_ros.sim.scenario import Mount, Scenario
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import Carried

TAG = "aruco_4x4_50:0.2"
POSES = {2: props.facing((0, 0, 0.4), 0), 5: props.facing((1.2, -1.8, 0.5), math.pi / 2)}
WORLD = props.room((0, 5), (-1.8, 3))
for number, pose in POSES.items():
    WORLD += props.sheet("aruco_4x4_50", number, 0.2, pose)
CAMERA = Mount("camera", Camera(pinhole(640, 480, 1.0)), optical((0.1, 0, 0.3)), rate=5, depth=True)
# It turns from one marker to the other, and never sees both.
TURN = Scenario(
    WORLD,
    [CAMERA],
    Carried(lambda seconds: Pose.from_planar(0.1 * seconds, 0, 0.6 * seconds)),
    Pose.from_planar(1.6, 0.4, math.pi - 0.2),
    duration=3.6,
)


@pytest.fixture(scope="module")
def bag(tmp_path_factory):
    path = tmp_path_factory.mktemp("map") / "turn.mcap"
    record(path, Simulation(TURN))
    return path


@pytest.fixture
def run(tmp_path, capsys):
    def call(*words, code=0, out="map.yaml"):
        """The map, and what was said on standard error."""
        assert main(["map", *map(str, words), "--out", str(tmp_path / out)]) == code
        said = capsys.readouterr().err
        assert code == 0 or said.count("\n") == 1
        return read_map(tmp_path / out) if code == 0 else None, said

    return call


def test_a_bag_gives_a_level_map_and_its_picture(run, bag, tmp_path):
    tag_map, said = run(bag, "--tag", TAG)
    assert (tag_map.home, said) == (2, "")
    assert (errors(tag_map, WORLD.tags, align=False).max(axis=0) < (60, 2)).all()
    assert len(tag_map.tags) == 2 and "path" in tag_map.edges[0]
    assert "<svg" in (tmp_path / "map.graph.svg").read_text()


def test_a_map_is_resumed_with_more_ids(run, bag, tmp_path):
    first, said = run(bag, "--tag", f"{TAG}:5", out="first.yaml")
    assert len(first.tags) == 1 and "not among the ids to look for: aruco_4x4_50:2" in said
    both, _ = run(bag, "--map", tmp_path / "first.yaml", "--tag", TAG)
    assert len(both.tags) == 2 and both.home == 5
    assert max(both.tags[1].pose.error_to(first.tags[0].pose)) < 0.005


def test_without_odometry_the_other_marker_is_named(run, tmp_path):
    record(tmp_path / "hand.mcap", Simulation(replace(TURN, odometry=None)))
    tag_map, said = run(tmp_path / "hand.mcap", "--tag", TAG, "--home", 5)
    assert [tag.id for tag in tag_map.tags] == [5]
    assert "unconnected, so left out: aruco_4x4_50:2" in said


def test_a_map_with_the_wrong_size_gets_a_warning_that_names_the_tag(run, tmp_path):
    start = Pose.from_planar(1.4, 0.3, math.pi)
    approach = Carried(lambda seconds: Pose.from_planar(0.2 * seconds, 0, 0))
    world = props.room((0, 5), (-2, 2)) + props.sheet("tag36h11", 3, 0.09, POSES[2])
    mounts = [replace(CAMERA, depth=False)]
    record(tmp_path / "a.mcap", Simulation(Scenario(world, mounts, approach, start, duration=3)))
    write_map(tmp_path / "old.yaml", TagMap((replace(world.tags[0], size=0.16),)))
    _, said = run(tmp_path / "a.mcap", "--map", tmp_path / "old.yaml")
    assert "tag36h11:3" in said and "0.09" in said


def test_a_lidar_maps_boards(run, tmp_path):
    world = props.floor()
    for number, (x, y, yaw) in enumerate([(0, 0, 0), (4, 4.5, -math.pi / 2), (8, 0, math.pi)]):
        world += props.board(
            "tag16h5", number, 1.2, props.facing((x, y, 1.2), yaw, spin=math.pi / 4)
        )
    lidar = Mount("lidar", LIDARS["vlp32c"], Pose.from_rpy((0, 0, 1.1), 0, 0, 0))
    moving = Carried(lambda seconds: Pose.from_planar(0.5 * seconds, 0, 0.3 * seconds))
    scenario = Scenario(world, [lidar], moving, Pose.from_planar(4, 0.5, 1), duration=0.5)
    record(tmp_path / "a.mcap", Simulation(scenario))
    found = errors(run(tmp_path / "a.mcap", "--board", "tag16h5:1.2")[0], world.tags, align=True)
    assert len(found) == 3 and (found.max(axis=0) < (15, 0.8)).all()


def test_a_folder_of_real_photos(run, data, tmp_path):
    table = data / "camera/table"
    words = table, "--tag", "aruco_original:0.03", "--camera", table / "camera_matrix.txt"
    tag_map, _ = run(*words, "--picture", tmp_path / "table.png")
    assert len(tag_map.tags) == 11 and table_flatness(tag_map) < 1
    assert (tmp_path / "table.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (
            ["--tag", TAG, "--home", 7],
            "7 was never seen; these were: aruco_4x4_50:2, aruco_4x4_50:5",
        ),
        (["--tag", TAG, "--topic", "/nothing"], "/camera/image_raw"),
        (["--tag", f"{TAG}:9"], "these other ids were: aruco_4x4_50:2"),
        (["--tag", TAG, "--picture", "graph.doc"], "--picture"),
        ([], "say what to look for"),
    ],
)
def test_what_is_absent_is_refused_with_what_is_there(run, bag, tmp_path, words, cause):
    assert cause in run(bag, *words, code=2)[1]
    assert not list(tmp_path.iterdir())


def test_the_map_that_is_resumed_is_not_overwritten(run, bag, tmp_path):
    write_map(tmp_path / "map.yaml", WORLD.tag_map())
    before = (tmp_path / "map.yaml").read_bytes()
    run(bag, "--map", tmp_path / "map.yaml", code=2)
    assert (tmp_path / "map.yaml").read_bytes() == before


_SAVER = """
import os, sys
from lidartag_ros.io.map_file import read_map, write_map
tag_map, parent = read_map(sys.argv[1]), os.getpid()
for _ in sys.stdin:
    if (child := os.fork()) == 0:
        while os.getppid() == parent:
            write_map(sys.argv[1], tag_map)
        os._exit(0)
    print(child, flush=True)
    os.wait()
"""


def test_killed_while_saving_the_previous_map_still_opens(tmp_path):
    path = tmp_path / "map.yaml"
    write_map(path, TagMap(tuple(MappedTag("tag36h11", n, 0.2, POSES[2]) for n in range(3))))
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", _SAVER, path], **pipes) as saver:
        for attempt in range(25):
            saved = path.stat().st_mtime_ns
            print(file=saver.stdin, flush=True)
            child, deadline = int(saver.stdout.readline()), time.monotonic() + 60
            try:
                while path.stat().st_mtime_ns == saved:
                    assert time.monotonic() < deadline
                    time.sleep(0.0005)
                time.sleep(attempt * 0.0001)  # Each kill falls at another point of the next save.
            finally:
                os.kill(child, signal.SIGKILL)
            assert len(read_map(path).tags) == 3


def test_ids_that_all_stand_twice_are_named(run, data):
    _, said = run(data / "lidar/markers/scan_01.pcd", "--tag", "aruco_4x4_50:0.214", code=2)
    assert "seen twice at once (aruco_4x4_50:4, " in said
