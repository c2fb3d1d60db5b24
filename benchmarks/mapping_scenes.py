"""The recordings and simulated scenes on which mapping is tested and measured."""

import bz2
import itertools
import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from lidartag_ros.camera.frames import Frame, Marker
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose, align_points
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.io.camera_files import read_cameras
from lidartag_ros.io.messages import pose_from_message, seconds
from lidartag_ros.io.yaml_file import read_yaml
from lidartag_ros.mapping.keyframes import Recorder
from lidartag_ros.mapping.measurement import MarkerGauge
from lidartag_ros.mapping.node_graph import Edge, compose, footprint
from lidartag_ros.mapping.sighting import Keyframe, Sighting
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical, pinhole
from lidartag_ros.sim.readings import Picture, Wheels
from lidartag_ros.sim.scenario import Scenario
from lidartag_ros.sim.scenarios.mapping import depth_camera
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import OdometryErrors


def errors(tag_map: TagMap, truth: Iterable[MappedTag], *, align: bool) -> Array:
    """Each mapped tag's error (N, 2) in millimetres and degrees."""
    pairs = [(ours, true) for true in truth for ours in tag_map.find(true.family, true.id)]
    move = Pose()
    if align:
        move = align_points(*(np.vstack([pair[side].corners for pair in pairs]) for side in (0, 1)))
    found = [(move @ ours.pose).error_to(true.pose) for ours, true in pairs]
    return np.array(found) * (1000, 180 / math.pi)


def exact_markers(picture: Picture, noise: float) -> list[Marker]:
    """The true corners with this much noise, which spares rendering the picture."""
    return [Marker(tag.family, tag.id, pixels) for tag, pixels in picture.corners(noise)]


def drive(
    scenario: Scenario, seed: int = 0, corner_noise: float | None = None, size: float | None = None
) -> Iterator[tuple[float, list[Sighting], Pose | None]]:
    """Play a scenario's script: each frame's stamp, sightings and odometry."""
    tag = scenario.world.tags[0]
    tags = [parse_tag(f"{tag.family}:{size or tag.size}")]
    search, gauge, odometry = MarkerSearch(tags), MarkerGauge(tags, print), OdometryBuffer()
    for reading in Simulation(scenario, seed).play():
        if isinstance(reading, Wheels):
            odometry.add(Odometry(reading.stamp, reading.odom_from_base))
        elif isinstance(reading, Picture):
            if corner_noise is None:
                markers = search.find(Frame(reading.image, camera=reading.model))
            else:
                markers = exact_markers(reading, corner_noise)
            mount = scenario.mounts[0].pose
            sightings = gauge.measure(markers, reading.model, mount=mount)
            yield reading.stamp, sightings, odometry.pose_at(reading.stamp)


def record(frames: Iterable[tuple[float, Sequence[Sighting], Pose | None]]) -> list[Keyframe]:
    recorder = Recorder()
    for frame in frames:
        recorder.add(*frame)
    return recorder.keyframes


def corridor(
    count: int, noise: float, *, seed: int = 0, spacing: float = 1.0, wheels: bool = True
) -> tuple[list[Keyframe], list[MappedTag]]:
    """One lap of a round corridor, whose outer wall has `count` tags at one height."""
    rng, camera = np.random.default_rng(seed), pinhole(1280, 720, math.radians(75))
    radius, mount = count * spacing / math.tau, optical((0, 0, 1.0), -1.2)
    truth = []
    for number, angle in enumerate(np.arange(count) * math.tau / count):
        pose = Pose.from_planar(0, 0, angle) @ props.facing((radius, 0, 1.2), math.pi)
        truth.append(MappedTag("aruco_5x5_1000", number, 0.2, pose))
    gauge = MarkerGauge([parse_tag("aruco_5x5_1000:0.2")], print)
    frames, odometry, before = [], Pose(), None
    for step, angle in enumerate(np.arange(8 * count) * math.tau / (8 * count)):
        base = Pose.from_planar(0, 0, angle) @ Pose.from_planar(radius - 2.2, 0, math.pi / 2)
        odometry @= OdometryErrors().corrupt((before or base).inverse() @ base, rng)
        before, camera_from_map, markers = base, (base @ mount).inverse(), []
        for tag in (truth[(step // 8 + ahead) % count] for ahead in range(-2, 6)):
            pixels = camera.project(camera_from_map.apply(tag.corners))
            if camera.contains(pixels).all():
                markers.append(Marker(tag.family, tag.id, pixels + rng.normal(0, noise, (4, 2))))
        sightings = gauge.measure(markers, camera, mount=mount)
        frames.append((0.3 * step, sightings, odometry if wheels else None))
    return record(frames), truth


def _messages(packed: Path, every: int = 1) -> Iterator[tuple[str, Any]]:
    """Every so many messages of each topic, its last among them."""
    from rosbags.highlevel import AnyReader

    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder, "unpacked.bag")
        bag.write_bytes(bz2.decompress(packed.read_bytes()))
        with AnyReader([bag]) as reader:
            left = {connection.id: connection.msgcount for connection in reader.connections}
            for connection, _, data in reader.messages():
                left[connection.id] -= 1
                if left[connection.id] % every == 0:
                    yield connection.topic, reader.deserialize(data, connection.msgtype)


def tagslam_keyframes(folder: Path, size: float, every: int = 1) -> list[Keyframe]:
    """The corners of one of TagSLAM's test recordings. It gives no mounts."""
    topics = {entry["tagtopic"]: name for name, entry in read_yaml(folder / "cameras.yaml").items()}
    cameras = read_cameras(folder / "cameras.yaml")
    gauge = MarkerGauge([parse_tag(f"tag36h11:{size}")], print)
    moments: dict[float, list[Sighting]] = {}
    for topic, message in _messages(folder / "tag_detections.bag.bz2", every):
        markers = [
            Marker("tag36h11", tag.id, np.array([(at.x, at.y) for at in tag.corners[::-1]]))
            for tag in message.apriltags
        ]
        sightings = gauge.measure(markers, cameras[topics[topic]], sensor=topic, mount=None)
        moments.setdefault(seconds(message.header.stamp), []).extend(sightings)
    return record((stamp, moments[stamp], None) for stamp in sorted(moments))


def tagslam_map(folder: Path, size: float) -> list[MappedTag]:
    last = {
        each.child_frame_id: (each.header.frame_id, pose_from_message(each.transform))
        for topic, message in _messages(folder / "reference.bag.bz2", every=20)
        if topic == "/tf"
        for each in message.transforms
    }
    return [
        MappedTag("tag36h11", int(name[4:]), size, last[body][1] @ pose)
        for name, (body, pose) in last.items()
        if name.startswith("tag_")
    ]


def table_flatness(tag_map: TagMap) -> float:
    """The RMS distance, in millimetres, of all corners from their best plane."""
    corners = np.vstack([tag.corners for tag in tag_map.tags])
    spread = np.linalg.svd(corners - corners.mean(axis=0), compute_uv=False)[-1]
    return 1000 * spread / math.sqrt(len(corners))


def chain(keyframes: Sequence[Keyframe], home: int, truth: Iterable[MappedTag]) -> Array:
    """The errors of the paper's map: each marker measured once, when best centred, and joined to
    the one before by odometry. It is planar, so heights and tilts are not counted."""
    centred: dict[int, tuple[float, int, Pose]] = {}
    for number, keyframe in enumerate(keyframes):
        for each in keyframe.sightings:
            x, _, z = each.poses[0].position
            if keyframe.odom_from_base and each.mount:
                place = footprint(keyframe.odom_from_base @ each.mount @ each.poses[0])
                view = round(abs(x / z), 1) + each.distance / 100, number, place
                centred[each.key[1]] = min(centred.get(each.key[1], view), view)
    order = sorted(centred, key=lambda marker: centred[marker][1])
    from_home = {home: Edge.between(Pose(), Pose())}
    for run in order[order.index(home) :], order[order.index(home) :: -1]:
        for a, b in itertools.pairwise(run):
            from_home[b] = compose(from_home[a], Edge.between(centred[a][2], centred[b][2]))
    found = [from_home[tag.id].pose.error_to(footprint(tag.pose)) for tag in truth]
    return np.array(found) * (1000, 180 / math.pi)


def measurement_errors(
    distance: float, degrees: float, *, calibrated: bool, depth: bool, frames: int = 10
) -> Array:
    """The errors (frames, 2) in yaw (degrees), and in the robot's place before a 20 cm marker
    (centimetres), from rendered pictures. The marker is centred to within 2°."""
    world = props.room((0, 9), (-5, 5))
    world += props.sheet("aruco_4x4_50", 0, 0.2, props.facing((0, 0, 0.5), 0))
    tags, mount = [parse_tag("aruco_4x4_50:0.2")], optical((0, 0, 0.3))
    camera, rng = depth_camera().sensor, np.random.default_rng(0)
    assert isinstance(camera, Camera)
    search, gauge, found = MarkerSearch(tags), MarkerGauge(tags, print, math.radians(69)), []
    for seed in range(frames):
        base = Pose.from_planar(0, 0, math.radians(degrees) * (-1) ** seed)
        base @= Pose.from_planar(distance, 0, math.pi + rng.uniform(-0.035, 0.035))
        frame = Frame(
            camera.image(world, base @ mount, seed), camera=camera.model if calibrated else None
        )
        metres = camera.depth(world, base @ mount, seed) / 1000 if depth else None
        lens = frame.camera or frame.picture.shape
        for each in gauge.measure(search.find(frame), lens, metres, mount=mount):
            metres_off, angle = footprint(mount @ each.poses[0]).inverse().error_to(base)
            found.append((math.degrees(angle), 100 * metres_off))
    return np.array(found).reshape(-1, 2)
