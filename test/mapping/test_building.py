import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from benchmarks import mapping_scenes as scenes
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.io.map_file import read_map, write_map
from lidartag_ros.mapping import MapResult, keyframes
from lidartag_ros.mapping.building import build_map
from lidartag_ros.mapping.node_graph import Edge, footprint
from lidartag_ros.mapping.sighting import Sighting
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import pinhole
from lidartag_ros.sim.scenario import load

ROOM = load("room", 1)
ROOM = replace(ROOM, mounts=[replace(ROOM.mounts[0], rate=3)])


def frames(scenario=ROOM, **options):
    return list(scenes.drive(scenario, 1, 0.05, **options))


def room_with(number, **changes):
    tags = [replace(tag, **changes) if tag.id == number else tag for tag in ROOM.world.tags]
    return props.room((0, 8), (-4, 4)) + props.sheets(TagMap(tuple(tags)))


def slid(number, metres):
    return room_with(number, pose=ROOM.world.tags[number].pose @ Pose.from_planar(metres, 0, 0))


def whole_pose(number, base_from_tag):
    return Sighting(("tag36h11", number), 0.2, (base_from_tag,), np.eye(6) * 1e-5)


@pytest.fixture(scope="module")
def loop():
    return frames()


@pytest.fixture(scope="module")
def mapped(loop):
    return build_map(scenes.record(loop))


def test_one_loop_closes_where_the_papers_chain_drifts(loop, mapped):
    errors = scenes.errors(mapped.tag_map, ROOM.world.tags, align=False)
    assert len(errors) == 12 and not mapped.warnings
    assert (errors.mean(axis=0) < (15, 0.5)).all()
    assert scenes.chain(scenes.record(loop), 0, ROOM.world.tags)[:, 0].mean() > 100


def test_with_odometry_the_origin_is_on_the_floor_below_home(loop):
    home = build_map(scenes.record(loop), home=5).tag_map.tags[5].pose
    np.testing.assert_allclose(footprint(home).planar, 0, atol=1e-9)
    assert home.position[2] == pytest.approx(ROOM.world.tags[5].pose.position[2], abs=0.005)


def test_without_odometry_the_frame_is_homes_own(loop):
    tag_map = build_map(scenes.record((stamp, seen, None) for stamp, seen, _ in loop)).tag_map
    assert tag_map.tags[0].pose.error_to(Pose()) == pytest.approx((0, 0), abs=1e-9)
    assert (scenes.errors(tag_map, ROOM.world.tags, align=True).mean(axis=0) < (15, 0.5)).all()
    assert not any("path" in edge for edge in tag_map.edges)


def test_edges_hold_the_papers_quantities(mapped):
    truth = {tag.name: footprint(tag.pose) for tag in ROOM.world.tags}
    assert len(mapped.tag_map.edges) >= 12
    for edge in mapped.tag_map.edges:
        stored = Edge(edge["phi"], edge["theta_ab"], edge["theta_ba"], edge["d"])
        assert max((truth[edge["from"]] @ stored.pose).error_to(truth[edge["to"]])) < 0.02


def test_a_mount_that_is_a_degree_off_does_not_tilt_the_map(loop):
    wrong = Pose.from_rpy((0, 0, 0), 0, math.radians(1), 0) @ ROOM.mounts[0].pose
    told = [(t, [replace(each, mount=wrong) for each in seen], odom) for t, seen, odom in loop]
    errors = scenes.errors(build_map(scenes.record(told)).tag_map, ROOM.world.tags, align=False)
    assert errors[:, 0].mean() < 15


def test_odometry_that_restarts_is_not_believed_across_the_jump(loop):
    restart = loop[50][2].inverse()
    told = loop[:50] + [(stamp, seen, restart @ odom) for stamp, seen, odom in loop[50:]]
    result = build_map(scenes.record(told))
    assert scenes.errors(result.tag_map, ROOM.world.tags, align=False)[:, 0].mean() < 15
    assert len(result.trails) == 2


def test_wrong_ids_now_and_then_do_no_harm(loop):
    told = list(loop)
    for index in range(5, len(loop), 17):
        stamp, seen, odom = loop[index]
        told[index] = stamp, [replace(s, key=(s.key[0], (s.key[1] + 5) % 12)) for s in seen], odom
    result = build_map(scenes.record(told))
    assert scenes.errors(result.tag_map, ROOM.world.tags, align=False)[:, 0].max() < 30


@pytest.mark.parametrize("wheels", [True, False])
def test_thirty_wall_tags_with_a_pixel_of_noise_map_at_one_height(wheels):
    recorded, truth = scenes.corridor(30, 1.0, wheels=wheels)
    result = build_map(recorded)
    places = np.array([tag.pose.position for tag in result.tag_map.tags])
    assert len(places) == 30 and not result.warnings
    if wheels:
        np.testing.assert_allclose(places[:, 2], 1.2, atol=0.01)
    assert np.linalg.svd(places - places.mean(axis=0))[1][-1] / math.sqrt(30) < 0.015
    assert scenes.errors(result.tag_map, truth, align=True)[:, 1].max() < 5


def test_tags_never_seen_together_are_linked_by_odometry_or_named():
    ahead = props.facing((2, 0, 0.5), math.pi)
    turn = [Pose.from_planar(0, 0, step * math.pi / 10) for step in range(11)]
    seen = [[whole_pose(4, ahead)], *[[]] * 9, [whole_pose(7, ahead)]]
    linked = build_map(scenes.record(zip(range(11), seen, turn, strict=True)))
    np.testing.assert_allclose(linked.tag_map.tags[1].pose.position, (4, 0, 0.5), atol=1e-3)
    apart = build_map(scenes.record(zip(range(11), seen, [None] * 11, strict=True)))
    assert [tag.id for tag in apart.tag_map.tags] == [4]
    assert "unconnected, so left out: tag36h11:7;" in apart.warnings[0]


def test_a_marker_seen_once_among_many_views_is_named():
    ahead = props.facing((2, 0, 0.5), math.pi)
    poses = [Pose.from_planar(0, 0.06 * step, 0) for step in range(25)]
    seen = [[whole_pose(number, pose.inverse() @ ahead) for number in (1, 2)] for pose in poses]
    seen[9].append(whole_pose(30, ahead))
    result = build_map(scenes.record(zip(range(25), seen, poses, strict=True)))
    assert result.warnings == ["seen only once, so perhaps misread or misplaced: tag36h11:30"]


def test_a_focal_length_that_is_off_is_refined_and_named():
    told = replace(ROOM.mounts[0], reported=pinhole(1280, 720, math.radians(70)))
    result = build_map(scenes.record(frames(replace(ROOM, mounts=[told]))))
    assert scenes.errors(result.tag_map, ROOM.world.tags, align=False)[:, 0].mean() < 15
    assert len(result.warnings) == 1 and "does not fit its pictures" in result.warnings[0]


def test_an_absent_home_is_refused_with_what_was_seen(loop):
    with pytest.raises(LidartagError, match=r"home marker 40 was never seen.*aruco_4x4_50:11"):
        build_map(scenes.record(loop), home=40)


def test_a_marker_moved_during_a_recording_is_named():
    after = slid(0, 0.15)
    scenario = replace(ROOM, duration=44, world_at=lambda time: after if time > 18 else ROOM.world)
    result = build_map(scenes.record(frames(scenario)))
    assert len(result.warnings) == 1
    assert result.warnings[0].startswith("aruco_4x4_50:0 was moved by 0.15 m")
    assert scenes.errors(result.tag_map, after.tags, align=True)[:, 0].max() < 15


@pytest.mark.parametrize("surveyed", [False, True])
def test_a_marker_moved_since_the_map_was_saved_is_named(mapped, surveyed):
    after, saved = slid(3, 0.3), ROOM.world.tag_map() if surveyed else mapped.tag_map
    result = build_map(scenes.record(frames(replace(ROOM, world=after, duration=14))), saved=saved)
    assert len(result.warnings) == 1
    assert result.warnings[0].startswith("aruco_4x4_50:3 was moved by 0.30 m")
    assert scenes.errors(result.tag_map, after.tags, align=False)[:, 0].mean() < 15


def test_a_second_tag_shows_a_wrong_size():
    world = room_with(4, size=0.2 * 9 / 16)
    result = build_map(scenes.record(frames(replace(ROOM, world=world, odometry=None), size=0.2)))
    assert len(result.warnings) == 1 and "aruco_4x4_50:4 measures 0.11" in result.warnings[0]
    assert result.tag_map.tags[4].size == pytest.approx(0.1125, abs=0.002)


def test_odometry_shows_that_every_size_is_wrong():
    (warning,) = build_map(scenes.record(frames(replace(ROOM, duration=8), size=0.356))).warnings
    assert "aruco_4x4_50:0" in warning and "is 0.20" in warning and "not 0.356 m" in warning


def test_turning_on_the_spot_says_nothing_of_size():
    spin = replace(ROOM, duration=10, script=lambda simulation: simulation.twist(0, 0.65))
    result = build_map(scenes.record(frames(replace(spin, mounts=load("room").mounts))))
    assert len(result.tag_map.tags) > 9 and not result.warnings


def test_mapping_resumes_through_a_file(loop, tmp_path):
    write_map(tmp_path / "half.yaml", build_map(scenes.record(loop[:45])).tag_map)
    half = read_map(tmp_path / "half.yaml")
    result = build_map(scenes.record(loop[45:]), saved=half)
    errors = scenes.errors(result.tag_map, ROOM.world.tags, align=False)
    assert len(half.tags) < len(errors) == 12 and errors[:, 0].mean() < 15
    assert len(MapResult.saved(result.tag_map).stands) == 12


def test_another_home_moves_the_origin_but_the_map_stays_level(mapped):
    home = build_map([], saved=mapped.tag_map, home=5).tag_map.tags[5].pose
    np.testing.assert_allclose(
        home.position, (0, 0, mapped.tag_map.tags[5].pose.position[2]), atol=1e-6
    )


def test_a_surveyed_map_keeps_its_frame_and_its_repeated_ids(loop):
    elsewhere = Pose.from_planar(100, -20, 1.0)
    truth = [replace(tag, pose=elsewhere @ tag.pose) for tag in ROOM.world.tags]
    twins = [MappedTag("tag36h11", 9, 0.1, props.facing((x, 0, 1), 0)) for x in (1, 2)]
    result = build_map(scenes.record(loop), saved=TagMap((*truth[::3], *twins), "site"))
    assert result.tag_map.frame == "site" and len(result.tag_map.find("tag36h11", 9)) == 2
    assert scenes.errors(result.tag_map, truth, align=False)[:, 0].mean() < 15


def test_the_stored_sample_still_resumes():
    saved = read_map(Path(__file__).with_name("graph_format_1.yaml"))
    result = build_map([], saved=saved)
    assert scenes.errors(result.tag_map, saved.tags, align=False).max() < 0.01
    assert [edge["path"] for edge in result.tag_map.edges] == [[[1.5, 0], [1.5, 2], [3, 2]]]


@pytest.mark.parametrize(
    "damage",
    [
        {"sigma": [1, 2]},
        {"sigma": [0] * 6},
        {"path": "far"},
        {"path": [[0, 0], [1e9, 0]]},
        {"path": []},
    ],
)
def test_a_damaged_edge_is_refused(mapped, damage):
    saved = replace(mapped.tag_map, edges=({**mapped.tag_map.edges[0], **damage},))
    with pytest.raises(LidartagError, match="edge 1 of the map"):
        build_map([], saved=saved)


def test_keyframes_are_bounded_when_still_and_when_long(monkeypatch):
    still = [(0.1 * n, [whole_pose(1, props.facing((2, 0, 0), 3))], Pose()) for n in range(500)]
    assert len(scenes.record(still)) < 12
    monkeypatch.setattr(keyframes, "_MOST_SIGHTINGS", 100)
    poses = [Pose.from_planar(0, 0.03 * n, 0) for n in range(-150, 150)]
    wall = props.facing((2, 0, 0), math.pi)
    kept = scenes.record((n, [whole_pose(1, p.inverse() @ wall)], p) for n, p in enumerate(poses))
    assert 20 < len(kept) <= 100 and all(each.follows for each in kept[1:])


def test_the_real_room_agrees_with_tagslam(data):
    folder = data / "camera/rigs/test_13"
    result = build_map(scenes.tagslam_keyframes(folder, 0.12, every=5))
    errors = scenes.errors(result.tag_map, scenes.tagslam_map(folder, 0.12), align=True)
    assert len(errors) == 96 and np.median(errors[:, 0]) < 20
    assert not any("moved" in text or "measures" in text for text in result.warnings)


def test_the_real_rig_agrees_with_tagslam_though_its_mounts_are_unknown(data):
    folder = data / "camera/rigs/test_7"
    result = build_map(scenes.tagslam_keyframes(folder, 0.15, every=5))
    errors = scenes.errors(result.tag_map, scenes.tagslam_map(folder, 0.15), align=True)
    assert len(errors) == 9 and (errors.mean(axis=0) < (10, 0.6)).all()
