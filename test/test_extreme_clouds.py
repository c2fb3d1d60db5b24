"""No cloud may crash the compiled code, raise, or give a pose that is not finite.

docs/files.md says how to run this for longer, with the kernels' bounds checks on.
"""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import parse_specs
from lidartag_ros.detector import Detector
from lidartag_ros.pipeline import LidarPipeline, MotionSettings
from lidartag_ros.sim import props, scenes
from lidartag_ros.sim.lidar import LIDARS

# A kernel that cannot raise reports a failed bounds check as an "unraisable" exception.
pytestmark = pytest.mark.filterwarnings("error")

WILD = np.array([0, 1e-45, 1e-38, 1e-6, 1, 1e4, 9e7, 9e11, 1e19, 3e38, 1e300, math.inf, math.nan])
SEEDS = st.integers(0, 2**32)
DETECTOR = Detector(parse_specs(["tag36h11:0.6", "cctag3:0.6"], ["tag16h5:1.2"]))
ODOMETRY = OdometryBuffer()
for _stamp in np.linspace(-0.2, 0.4, 7):
    ODOMETRY.add(Odometry(_stamp, Pose.from_planar(_stamp / 100, 0, _stamp / 100)))


def wild(rng, shape):
    return rng.choice(rng.choice(WILD, rng.integers(1, 4)), shape) * rng.choice((-1, 1), shape)


def cone(rng, count):
    azimuths, slope = np.linspace(-math.pi, math.pi, count), rng.choice((0, 0.1, 1e6))
    return np.column_stack([np.cos(azimuths), np.sin(azimuths), np.full(count, slope)])


def grid(rng, count):
    across, up = np.divmod(np.arange(count), max(math.isqrt(count), 1))
    plane = np.column_stack([np.full(count, 2), across, up]) / [1, *[math.sqrt(count + 1)] * 2]
    return np.roll(plane, rng.integers(3), axis=1)


SHAPES = (
    lambda rng, count: np.tile(rng.normal(size=3), (count, 1)),
    lambda rng, count: np.outer(rng.normal(size=count), np.eye(3)[rng.integers(3)]),
    lambda rng, count: np.outer(rng.normal(size=count), rng.normal(size=3)) + rng.normal(size=3),
    lambda rng, count: rng.normal(size=(count, 3)),
    lambda rng, count: rng.normal(size=(count, 3)) * 10.0 ** rng.uniform(-8, 9, (count, 1)),
    lambda rng, count: wild(rng, (count, 3)),
    cone,
    grid,
)
FIELDS = (
    lambda rng, count: np.zeros(count),
    lambda rng, count: np.arange(count),
    lambda rng, count: np.arange(count) % rng.choice((2, 16, 1024)),
    lambda rng, count: np.arange(count) // 8 % 2 * wild(rng, 1),
    lambda rng, count: rng.choice((-32768, -1, 0, 1023, 1024, 65535, 2**31), count),
    lambda rng, count: rng.random(count) / 10,
    wild,
)


def wild_cloud(rng):
    count = rng.choice((0, 1, 2, 3, 5, 17, 300, 5000))
    points = rng.choice(SHAPES)(rng, count)
    points = points * wild(rng, rng.choice((1, 3))) if rng.random() < 0.4 else points
    points = points + wild(rng, 3) if rng.random() < 0.2 else points
    intensity, ring, time = (rng.choice(FIELDS)(rng, count) for _ in range(3))
    ring, time = (field if rng.random() < 0.7 else None for field in (ring, time))
    return Scan(points.astype(rng.choice(("f4", "f8"))), intensity, ring, time)


def joined(scan, other):
    def field(name):
        ours, theirs = getattr(scan, name), getattr(other, name)
        extra = np.zeros(len(other)) if theirs is None else theirs
        return None if ours is None else np.concatenate([ours, extra])

    return Scan(*map(field, ("points", "intensity", "ring", "time")))


def spoilt(rng, scan):
    """Wild values among a scene's own, or the whole of it stretched, squashed or far away."""
    name = rng.choice(("points", "intensity", "ring", "time"))
    if getattr(scan, name) is None:
        return replace(scan, **{name: rng.choice(FIELDS)(rng, len(scan))})
    values = getattr(scan, name).astype(rng.choice(("f4", "f8")))
    chosen = rng.random(values.shape) < rng.choice((0.0005, 0.02, 0.5))
    values = rng.choice(
        (
            lambda: np.where(chosen, wild(rng, values.shape), values),
            lambda: np.where(chosen, rng.permutation(values), values),
            lambda: values * np.where(rng.random(values.shape[1:]) < 0.6, wild(rng, 1), 1),
            lambda: values + wild(rng, values.shape[1:]),
            lambda: np.round(values * (steps := rng.choice((0.1, 5, 30)))) / steps,
        )
    )()
    return replace(scan, **{name: values})


@pytest.fixture(scope="module")
def scans():
    """A board and a sheet, as a spinning LiDAR and a Livox see them."""
    world = props.wall((5, -2), (5, 2)) + props.floor()
    world += props.board("tag16h5", 3, 1.2, props.facing((3.5, 0.5, 1.2), math.pi, spin=0.8))
    world += props.sheet("tag36h11", 7, 0.6, props.facing((5, -1.1, 1.2), math.pi))
    place, found = Pose.from_rpy((0, 0, 1.2), 0, 0, 0), []
    for name, seconds in ("os1-64", 0.1), ("mid40", 0.2):
        scan = scenes.shoot(world, LIDARS[name], place, seed=0, duration=seconds).scan
        found.append(scan.select(scan.points[:, 0] > 2 * np.abs(scan.points[:, 1])))
        assert [tag.id for tag in DETECTOR.detect(found[-1]).detections] == [3, 7]
    return found


def search(rng, scan):
    pipeline = LidarPipeline(DETECTOR, settings=MotionSettings(rng.choice((0.0, 0.0, 0.0, 1.0))))
    odometry = ODOMETRY if rng.random() < 0.3 else None
    result = pipeline.process(scan, odometry, explain=rng.random() < 0.5).result
    assert result.detections or result.rejections
    for tag in result.detections:
        assert np.isfinite([*tag.corners.ravel(), *tag.covariance.ravel(), tag.score]).all()
    assert DETECTOR.image(scan).dtype == np.uint8
    return {tag.name for tag in result.detections}


@given(seed=SEEDS)
@example(seed=22)  # A dark ring with no points left on its plane.
def test_wild_clouds_hold_no_tag(seed):
    rng = np.random.default_rng(seed)
    for _ in range(4):
        with np.errstate(all="ignore"):
            scan = wild_cloud(rng)
        assert not search(rng, scan)


@given(seed=SEEDS)
@example(seed=13831)  # Coordinates rounded to 20 cm: many points on a dozen places.
def test_a_spoilt_scene_gives_its_own_tags_or_none(scans, seed):
    rng = np.random.default_rng(seed)
    scan = scans[rng.integers(2)]
    with np.errstate(all="ignore"):
        for _ in range(rng.integers(1, 3)):
            scan = joined(scan, wild_cloud(rng)) if rng.random() < 0.3 else spoilt(rng, scan)
    assert search(rng, scan) <= {"tag16h5:3", "tag36h11:7"}
