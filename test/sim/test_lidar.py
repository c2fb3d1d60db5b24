import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lidartag_ros.core.families import family
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.sim import props, scenes
from lidartag_ros.sim.beam import trace
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.shapes import Box, Cylinder
from lidartag_ros.sim.vehicles import arc
from lidartag_ros.sim.world import World

SENSOR = Pose(position=np.array([0, 0, 1.3]))
ROOM = props.room((-6, 5), (-7, 8), 4)
FAULTS = "range_noise", "dropout", "intensity_noise", "ring_bias", "ring_gain"


def perfect(name):
    return replace(LIDARS[name], **dict.fromkeys(FAULTS, 0.0))


def angles(points):
    x, y, z = points.T
    return np.degrees(np.arctan2(y, x)), np.degrees(np.arctan2(z, np.hypot(x, y)))


def off_the_walls(points):
    return np.abs(np.minimum(points - (-6, -7, 0), (5, 8, 4) - points).min(axis=1))


@pytest.mark.parametrize(
    ("name", "count", "lowest", "highest"),
    [
        ("vlp16", 28_800, -15, 15),
        ("vlp32c", 57_600, -25, 15),
        ("os1-64", 65_536, -16.6, 16.6),
        ("os1-128", 262_144, -22.5, 22.5),
        ("mid40", 10_000, -19.2, 19.2),
        ("mid360", 20_000, -7, 52),
    ],
)
def test_each_sensor_has_its_rays_and_they_end_on_the_walls(name, count, lowest, highest):
    scan = perfect(name).scan(ROOM, SENSOR)
    elevations = angles(scan.points)[1]
    assert len(scan) == count
    np.testing.assert_allclose([elevations.min(), elevations.max()], [lowest, highest], atol=0.2)
    assert off_the_walls(SENSOR.apply(scan.points)).max() < 1e-5
    assert 0.099 < scan.seconds().max() < 0.1


def test_the_vlp32c_fires_as_a_recorded_one_does(data):
    real = read_cloud(data / "lidar/bags/vlp32c_expected.pcd").select(np.arange(32))
    scan = perfect("vlp32c").scan(ROOM, SENSOR).select(np.arange(32 * 100, 32 * 101))
    ours, theirs = angles(scan.points), angles(real.points)
    assert scan.ring.tolist() == real.ring.tolist()
    np.testing.assert_allclose(ours[1], theirs[1], atol=0.01)
    np.testing.assert_allclose(ours[0] - ours[0].mean(), theirs[0] - theirs[0].mean(), atol=0.15)


def test_the_faults_have_their_stated_sizes():
    clean = replace(perfect("os1-64"), dropout=0.02).scan(ROOM, SENSOR)
    scan = LIDARS["os1-64"].scan(ROOM, SENSOR)
    error = np.linalg.norm(scan.points, axis=1) - np.linalg.norm(clean.points, axis=1)
    gain = scan.intensity / clean.intensity
    rings = [scan.ring == ring for ring in range(64)]
    assert len(scan) / 65_536 == pytest.approx(0.98, abs=0.002)
    assert np.mean([error[ring].std() for ring in rings]) == pytest.approx(0.02, rel=0.03)
    assert np.std([error[ring].mean() for ring in rings]) == pytest.approx(0.006, rel=0.25)
    assert np.std([gain[ring].mean() for ring in rings]) == pytest.approx(0.1, rel=0.25)
    assert 0.06 < np.mean([gain[ring].std() for ring in rings]) < 0.08


def test_a_moving_sensor_fires_each_ray_from_where_it_then_is():
    def path(time):
        return arc(3, 1, time - 7) @ SENSOR

    scan = perfect("vlp16").scan(ROOM, path, stamp=7).select(np.arange(0, 28_800, 97))
    placed = [path(7 + t).apply(p) for t, p in zip(scan.seconds(), scan.points, strict=True)]
    assert off_the_walls(np.array(placed)).max() < 2e-4
    assert off_the_walls(SENSOR.apply(scan.points)).max() > 0.3


def fan(azimuths):
    return np.array([[0], [0], [1.0]]), np.array([np.cos(azimuths), np.sin(azimuths), 0 * azimuths])


@pytest.mark.parametrize("turn", [0, 1.0])
@pytest.mark.parametrize("edge", [0.12, 1.2])
def test_the_beam_blurs_an_edge_as_a_gaussian_does(turn, edge):
    world = props.decoy("striped", edge, props.facing((2, 0, 1), math.pi + turn), cells=2)
    sigmas = np.linspace(-3, 3, 13)
    strengths = trace(world, *fan(0.002 * sigmas), 0.002)[1] / math.sqrt(math.cos(turn))
    white = [(1 + math.erf(sigma / math.sqrt(2))) / 2 for sigma in sigmas]
    np.testing.assert_allclose(strengths, 0.06 + 0.74 * np.array(white), atol=0.004)


def test_outlines_mix_near_surfaces_but_not_far_ones():
    screen, rays = props.wall((5, 0), (5, 2)), fan(np.linspace(-0.01, 0.01, 101))
    near = trace(screen + props.wall((5.3, -2), (5.3, 2)), *rays, 0.002)[0]
    far, strengths, _ = trace(screen + props.wall((9, -2), (9, 2)), *rays, 0.002)
    assert np.sum((near > 5.01) & (near < 5.29)) > 20
    assert near[50] == pytest.approx(5.15, abs=0.02)
    assert not np.any((far > 5.01) & (far < 8.99))
    assert strengths[50] == pytest.approx(0.25, abs=0.01)


@given(st.integers(0, 10_000), st.sampled_from([Box, Cylinder]))
def test_rays_stop_where_marching_along_them_enters_the_solid(seed, kind):
    rng = np.random.default_rng(seed)
    pose = Pose.from_rotvec((3, 0, 0), rng.normal(size=3))
    shape = kind(pose, rng.uniform(0.2, 1, 3), 0.5)
    directions = np.array([3, 0, 0])[:, None] + rng.normal(0, 0.6, (3, 30))
    directions /= np.linalg.norm(directions, axis=0)
    steps = np.arange(0, 6, 0.004)
    x, y, z = (pose.inverse().apply(steps[:, None, None] * directions.T) / shape.half).T
    inside = (abs(z) < 1) & ((np.hypot(x, y) if kind is Cylinder else np.fmax(abs(x), abs(y))) < 1)
    ranges, entered = World((shape,)).cast(np.zeros((3, 1)), directions).ranges, inside.any(axis=1)
    np.testing.assert_allclose(ranges[entered], steps[inside.argmax(axis=1)][entered], atol=0.0041)
    assert np.isfinite(ranges[~entered]).sum() <= 1  # A graze between two steps.


def cells_seen(shot):
    (tag,) = shot.tags
    pattern = family(tag.family).pattern(tag.id)
    x, y, z = tag.pose.inverse().apply(shot.scan.points).T
    place = np.array([-y, x]) * (len(pattern) - 2) / tag.size + len(pattern) / 2
    on = (abs(z) < 0.1) & (abs(place - len(pattern) / 2) < len(pattern) / 2).all(axis=0)
    return pattern[tuple(place[:, on].astype(int))], shot.scan.intensity[on]


@pytest.mark.parametrize(
    "shoot",
    [
        lambda: scenes.board_scene(1, 6, 0.78, behind="person", upside_down=True),
        lambda: scenes.board_scene(2, 2, hand=True, behind="pole"),
        lambda: scenes.board_scene(3, 5, lidar=LIDARS["mid40"]),
        lambda: scenes.sheet_scene(0, duration=0.5),
    ],
)
def test_the_print_is_upright_at_the_true_pose(shoot):
    shot = shoot()
    assert np.corrcoef(*cells_seen(shot))[0, 1] > 0.8
    assert shot.tags[0].pose.rotation[:, 2] @ shot.tags[0].pose.position < 0
    np.testing.assert_array_equal(shoot().scan.points, shot.scan.points)


def test_a_board_stands_in_a_recording_on_its_own_rays(data):
    scan = read_cloud(data / "lidar/no_tags/pandar64_road.pcd")
    shot, hits = scenes.board_in_recording(scan, 0)
    changed = (shot.scan.points != scan.points).any(axis=1) & scan.valid()
    assert 100 < hits <= changed.sum() < 1.2 * hits
    before, after = (angles(cloud.points[changed]) for cloud in (scan, shot.scan))
    np.testing.assert_allclose(before, after, atol=1e-3)
    assert np.corrcoef(*cells_seen(shot))[0, 1] > 0.8


@given(st.floats(-0.6, 0.6), st.floats(0, 1.6), st.floats(0.9, 2))
def test_a_tripod_never_pierces_its_board(tilt, spin, height):
    pose = props.facing((5, 0, height), math.pi, tilt=tilt, spin=spin)
    x, y = np.meshgrid(*[np.linspace(-0.59, 0.59, 100)] * 2)
    sights = (pose.apply(np.stack([x, y, 0 * x], -1)).reshape(-1, 3) - SENSOR.position).T
    world = props.board("tag16h5", 0, 1.2, pose)
    assert not world.cast(
        SENSOR.position[:, None], sights / np.linalg.norm(sights, axis=0)
    ).shapes.any()


def test_decoys_are_printed_but_are_no_tags():
    shot = scenes.decoy_scene(0)
    assert (len(shot.world.printed), shot.tags) == (3, ())


def test_a_grid_reads_from_its_top_left():
    world = props.grid("tag36h11", range(6), 3, 0.1, 0.02, props.facing((2, 0, 1), math.pi))
    np.testing.assert_allclose(world.tags[0].pose.position, (2, 0.12, 1.06), atol=1e-9)
    np.testing.assert_allclose(world.tags[5].pose.position, (2, -0.12, 0.94), atol=1e-9)
