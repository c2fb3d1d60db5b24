"""Both LiDAR detectors, with default settings, on real scans and on simulated ones."""

import json
import math
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import parse_specs
from lidartag_ros.detector import Detector
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.sim import props, scenes
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.scenes import board_scene, sheet_scene, shoot
from lidartag_ros.sim.stitching import stitched_scene

BOARD = parse_specs(boards=["tag16h6:1.22"])
BOTH = pytest.mark.parametrize("method", ["cluster", "intensity"])
SENSOR = Pose.from_rpy((0, 0, 1.3), 0, 0, 0)


def assert_found(detector, shot, millimetres=8, degrees=1.0):
    found = detector.detect(shot.scan).detections
    assert sorted(tag.name for tag in found) == sorted(tag.name for tag in shot.tags)
    for tag in found:
        distance, angle = min(
            tag.pose.error_to(true.pose) for true in shot.tags if true.id == tag.id
        )
        assert 1000 * distance < millimetres
        assert math.degrees(angle) < degrees


def reasons(scan, **tags):
    result = Detector(parse_specs(**tags)).detect(scan, explain=True)
    assert result.detections == []
    return "\n".join(rejection.reason for rejection in result.rejections)


@cache
def plain_shot():
    return board_scene(0, 6, 0.4)


@pytest.mark.parametrize(
    ("turn", "rings", "scans"),
    [
        ((0, 0, 0), True, 10),
        ((0, 0, math.pi + 0.26), True, 3),
        ((1.5, 0.2, 1), True, 3),
        ((0, 0, 0), False, 2),
        ((0.4, 0.3, 2.8), False, 1),
    ],
)
def test_real_markers(data, turn, rings, scans):
    folder, pose = data / "lidar" / "markers", Pose.from_rpy((0, 0, 0), *turn)
    truth = json.loads((folder / "markers.json").read_text())
    detector = Detector(parse_specs(["aruco_4x4_50:0.214"]))
    for path in sorted(folder.glob("*.pcd"))[:scans]:
        scan = read_cloud(path)
        scan = replace(scan, points=pose.apply(scan.points), ring=scan.ring if rings else None)
        found = detector.detect(scan).detections
        assert [tag.id for tag in found] == [4, 4, 11, 11, 12, 12]
        for true in truth:
            corners = pose.apply(true["corners"])
            same = [tag for tag in found if tag.id == true["id"]]
            assert min(np.linalg.norm(tag.corners - corners, axis=1).max() for tag in same) < 0.02


def test_real_scans_without_tags_give_none_until_a_board_is_stood_in_them(data):
    sizes = ["tag16h5:0.6", "aruco_4x4_50:0.214", "aruco_4x4_50:0.85"]
    eager, stood = Detector(parse_specs(sizes, sizes)), 0
    for path in sorted((data / "lidar" / "no_tags").iterdir()):
        scan = read_cloud(path)
        assert eager.detect(scan).detections == [], path.name
        if placed := scenes.board_in_recording(scan, 0):
            assert_found(Detector(BOARD), placed[0])
            stood += 1
    assert stood >= 5


@pytest.mark.parametrize("seed", [4, 9])
def test_a_board_that_touches_much_clutter_is_found(data, seed):
    scan = read_cloud(data / "lidar" / "no_tags" / "ouster64_checker_a.pcd")
    assert_found(Detector(BOARD), scenes.board_in_recording(scan, seed)[0])


@BOTH
@pytest.mark.parametrize("turns", range(4))
def test_opencvs_own_picture_comes_out_with_the_tag_frames_axes(method, turns):
    """Independent of the simulator: a flat picture, sampled by a grid of rays, 4 m along x."""
    dictionary = cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_5X5_100)
    draw = getattr(cv2.aruco, "generateImageMarker", None) or cv2.aruco.drawMarker
    picture = np.rot90(np.pad(draw(dictionary, 42, 700), 100, constant_values=255), turns)
    picture = cv2.GaussianBlur(np.ascontiguousarray(picture), (0, 0), 5)
    elevation, azimuth = np.radians(np.mgrid[-10:10:0.4, -20:20:0.2]).reshape(2, -1)
    rays = np.column_stack(
        [np.ones_like(azimuth), np.tan(azimuth), np.tan(elevation) / np.cos(azimuth)]
    )
    column, row = (450 - 4000 * rays[:, 1:]).T.astype(int)
    on = (np.minimum(row, column) >= 0) & (np.maximum(row, column) < 900)
    intensity = np.where(on, picture[row.clip(0, 899), column.clip(0, 899)] * 0.3 + 10, 40)
    scan = Scan(rays * np.where(on, 4, 9)[:, None], intensity)
    (tag,) = Detector(parse_specs(["aruco_5x5_100:0.7"]), method).detect(scan).detections
    upright = [[4, 0.35, 0.35], [4, -0.35, 0.35], [4, -0.35, -0.35], [4, 0.35, -0.35]]
    assert tag.id == 42
    assert tag.corners == pytest.approx(np.roll(upright, turns, axis=0), abs=0.006)


@BOTH
@pytest.mark.parametrize(
    "scene",
    [
        {"distance": 2, "hand": True},
        {"distance": 20, "turn": math.pi / 4},
        {"distance": 3.5, "lidar": LIDARS["vlp16"]},
        {"lidar": LIDARS["os1-128"]},
        {"lidar": LIDARS["mid40"], "duration": 0.5},
        {"distance": 4, "lidar": LIDARS["mid360"], "duration": 1},
        {"upside_down": True},
        {"ink": props.Ink(0.25, 0.45)},
        {"spin": 0.0},
        {"behind": "pole"},
        {"behind": "person"},
    ],
    ids=lambda scene: "-".join(scene),
)
def test_hard_boards(method, scene):
    assert_found(Detector(BOARD, method), board_scene(1, **scene))


@BOTH
def test_neither_order_nor_rings_nor_missing_returns_matter(method):
    detector, scan = Detector(BOARD, method), plain_shot().scan
    bare = Scan(scan.points.copy(), 40 * scan.intensity)
    bare.points[::97], bare.points[1::97], bare.points[2::97] = np.nan, np.inf, 0
    bare = bare.select(np.random.default_rng(0).permutation(len(bare)))
    result, (plain,) = detector.detect(bare), detector.detect(scan).detections
    (tag,) = result.detections
    assert result.points == np.count_nonzero(bare.valid())
    assert tag.id == plain.id
    assert tag.corners == pytest.approx(plain.corners, abs=0.003)
    assert np.abs(tag.pose.inverse().apply(bare.points[tag.indices])).max() < 0.75


@BOTH
def test_dual_returns_and_a_board_on_the_seam(method):
    pose = props.facing((-6, 0, 1.3), 0.2, spin=0.7)
    world = props.room((-12, 9), (-9, 9)) + props.board("tag16h6", 2, 1.22, pose)
    shot = shoot(world, LIDARS["vlp32c"], SENSOR)
    twice = shot.scan.select(np.repeat(np.arange(len(shot.scan)), 2))
    assert_found(Detector(BOARD, method), shot)
    assert_found(Detector(BOARD, method), replace(shot, scan=twice))


@pytest.mark.parametrize("method", ["auto", "cluster", "intensity"])
def test_several_families_and_sizes_side_by_side_are_each_reported_once(method):
    world = props.room((-9, 12), (-9, 9))
    for index, (name, edge) in enumerate([("tag16h5", 1.2), ("tag16h5", 0.8), ("tag36h11", 1.0)]):
        world += props.board(name, 7, edge, props.facing((5, 1.1 * index, 1.3), math.pi))
    boards = parse_specs(boards=["tag16h5:1.2", "tag16h5:0.8", "tag36h11:1"])
    detector = Detector(boards + [replace(spec, board=False) for spec in boards], method)
    shot = shoot(world, LIDARS["vlp32c"], SENSOR)
    assert_found(detector, shot, 15, 1.5)
    assert sorted(tag.size for tag in detector.detect(shot.scan).detections) == [0.6, 0.8, 0.9]


def test_a_sheet_on_a_wall():
    assert_found(Detector(parse_specs(["tag36h11:0.172"])), sheet_scene(0, 4, -0.5), 4, 0.5)


def test_sheets_on_the_floor_and_the_ceiling():
    world = props.room((-3, 3), (-3, 3), 2.4)
    world += props.sheet("tag25h9", 1, 0.5, Pose.from_rpy((0, 0, 0), 0, 0, 0.3))
    world += props.sheet("tag25h9", 2, 0.5, Pose.from_rpy((0.3, 0, 2.4), math.pi, 0, 1))
    on_its_side = Pose.from_rpy((0, 0, 1.2), math.pi / 2, 0, 0)
    shot = shoot(world, LIDARS["os1-64"], on_its_side)
    upright = Pose(on_its_side.rotation)
    scan = Scan(upright.apply(shot.scan.points), shot.scan.intensity)
    tags = tuple(replace(tag, pose=upright @ tag.pose) for tag in shot.tags)
    assert_found(Detector(parse_specs(["tag25h9:0.5"])), replace(shot, scan=scan, tags=tags))


@pytest.mark.parametrize("offset", [(0, 0, 0), (500_000, 5_400_000, 300)])
def test_tags_hidden_from_the_origin_of_a_stitched_map(offset):
    shot, survey = stitched_scene(0, 600_000), Pose(position=np.array(offset, float))
    scan = replace(shot.scan, points=survey.apply(shot.scan.points))
    tags = tuple(replace(tag, pose=survey @ tag.pose) for tag in shot.tags)
    assert_found(Detector(parse_specs(["tag36h11:0.4"])), replace(shot, scan=scan, tags=tags), 12)


@pytest.mark.parametrize(
    ("name", "distance", "printed"),
    [("cctag3", 1.5, 0.144), ("cctag3", 3, 0.147), ("cctag4", 2.5, 0.144)],
)
def test_a_cctag_gives_a_centre_and_a_normal(name, distance, printed):
    shot = sheet_scene(3, distance, 0.3, family=name, size=printed, duration=1)
    (tag,) = Detector(parse_specs([f"{name}:0.144"])).detect(shot.scan).detections
    (true,) = shot.tags
    assert tag.id == true.id
    assert tag.pose.position == pytest.approx(true.pose.position, abs=0.003)
    assert tag.pose.rotation[:, 2] == pytest.approx(true.pose.rotation[:, 2], abs=0.015)


@pytest.mark.parametrize(
    ("name", "printed", "expected"),
    [
        ("cctag3", 0.16, "a 0.160 m circle"),
        ("cctag3", 0.128, "a 0.128 m circle"),
        ("cctag4", 0.144, "but cctag3 is configured"),
    ],
)
def test_a_cctag_of_another_size_or_family_is_named_and_not_misread(name, printed, expected):
    scan = sheet_scene(0, 1.5, family=name, size=printed, duration=0.7).scan
    assert expected in reasons(scan, tags=["cctag3:0.144"])


def test_no_cctag_is_read_from_real_clutter(data):
    detector = Detector(parse_specs(["cctag3:0.3", "cctag4:0.6"]))
    scan = read_cloud(data / "lidar" / "markers" / "scan_01.pcd")
    assert detector.detect(scan).detections == []


def test_upright_boards_in_step_with_the_voxels_are_found():
    for tag_id in range(0, 30, 5):
        world = props.floor() + props.board(
            "tag16h5", tag_id, 1.22, props.facing((6, 0, 1.3), math.pi)
        )
        assert_found(
            Detector(parse_specs(["tag16h5:0.915"])), shoot(world, LIDARS["vlp32c"], SENSOR)
        )


@pytest.mark.parametrize("spin", np.radians([0, 8, 11, 15, 23, 34, 45]))
def test_a_faint_sheet_is_found_in_step_with_the_voxels_and_at_any_angle(spin):
    pose = props.facing((5, 0, 1.5), math.pi, spin=spin)
    world = props.room((-3, 5), (-4, 4))
    world += props.sheet("tag16h5", 7, 0.6, pose, ink=props.Ink(0.25, 0.45))
    assert_found(Detector(parse_specs(["tag16h5:0.6"])), shoot(world, LIDARS["os1-64"], SENSOR))


@pytest.mark.parametrize("seed", range(6))
def test_a_board_close_before_a_wall(seed):
    world = props.room((-9, 5.14), (-9, 9))
    world += props.board("tag16h6", seed, 1.22, props.facing((5, 0, 1.3), math.pi, spin=0.05))
    assert_found(Detector(BOARD), shoot(world, LIDARS["vlp32c"], SENSOR, seed=seed))


def test_the_covariance_is_honest():
    distances = []
    for seed in range(40):
        shot = board_scene(seed, 3 + seed % 12, seed % 3 * 0.35)
        (tag,) = Detector(BOARD).detect(shot.scan).detections
        error = tag.pose.minus(shot.tags[0].pose)
        distances.append(error @ np.linalg.solve(tag.covariance, error))
    assert 3.5 < np.mean(distances) < 8  # χ² with six degrees of freedom.


def test_blank_striped_and_chequered_boards_are_no_tags():
    sizes = ["tag16h5:1.22", "aruco_4x4_50:1.22"]
    detector = Detector(parse_specs(["tag16h5:0.915", "aruco_4x4_50:0.915"], sizes))
    for seed in range(15):
        assert detector.detect(scenes.decoy_scene(seed).scan).detections == []


@pytest.mark.parametrize(
    ("tags", "expected"),
    [
        ({"tags": ["tag16h5:0.8"]}, "a 0.60 m black square"),
        ({"boards": ["tag16h5:1.22"]}, "a 0.80 m board"),
        ({"boards": ["tag16h5:0.4"]}, "a 0.80 m board"),
        ({"boards": ["tag36h11:0.8"]}, "but tag36h11 is configured"),
        ({"boards": ["tag16h5:0.8:0-9"]}, "tag16h5:28 is not among the configured ids"),
    ],
)
def test_a_wrong_configuration_is_named(tags, expected):
    assert expected in reasons(board_scene(1, 3, family="tag16h5", edge=0.8).scan, **tags)


@pytest.mark.parametrize(
    ("tag", "expected"),
    [("aruco_4x4_50:0.3", "a 0.21"), ("tag36h11:0.214", "(aruco_4x4_50:4)")],
)
def test_a_wrong_configuration_is_named_first_in_a_cluttered_real_scan(data, tag, expected):
    scan = read_cloud(data / "lidar" / "markers" / "scan_01.pcd")
    assert expected in "".join(reasons(scan, tags=[tag]).splitlines()[:4])


def test_too_few_rings_are_named():
    scan = board_scene(1, 10, family="tag16h5", edge=0.6, lidar=LIDARS["vlp16"]).scan
    assert "2 rings cross it, 8 are needed" in reasons(scan, boards=["tag16h5:0.6"])
    assert "beyond 2.1 m too few rings cross one" in reasons(scan, tags=["tag16h5:0.45"])


def test_a_cloud_that_cannot_show_a_pattern_says_so():
    points = plain_shot().scan.points
    with pytest.raises(LidartagError, match="no intensity"):
        Detector(BOARD).detect(Scan(points))
    assert "constant" in reasons(Scan(points, np.full(len(points), 7)), tags=["tag16h5:1"])
    in_millimetres = Scan(1000 * points, plain_shot().scan.intensity)
    assert "in metres?" in reasons(in_millimetres, boards=["tag16h5:1"])
    assert "no valid returns" in reasons(Scan(points[:0]), tags=["tag16h5:1"])


@given(
    arrays("f4", st.tuples(st.integers(0, 40), st.just(5)), elements=st.floats(width=32)),
    st.sampled_from([0.002, 0.9, 15]),
    st.booleans(),
)
def test_no_values_crash_a_detector(wild, size, with_board):
    scan = plain_shot().scan
    near = np.linalg.norm(scan.points - plain_shot().tags[0].pose.position, axis=1) < with_board
    rows = np.vstack([wild, np.column_stack([scan.points, scan.intensity, scan.ring])[near]])
    detector = Detector(parse_specs([f"tag16h6:{size}"], [f"tag16h6:{size}"]))
    cloud = Scan(rows[:, :3], rows[:, 3], rows[:, 4])
    for tag in detector.detect(cloud, explain=True).detections:
        assert tag.id == plain_shot().tags[0].id
        assert np.isfinite(tag.covariance).all()
    assert detector.image(cloud).dtype == np.uint8
