"""Corners, poses and speed of the camera code, on rendered and on real pictures.

python -m benchmarks.cameras [DATA_FOLDER]
"""

import bz2
import math
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.table import print_table, verdict
from lidartag_ros.camera.detector import CameraDetector
from lidartag_ros.camera.finders import finders_for
from lidartag_ros.camera.frames import Frame, Marker, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.camera.search import MarkerSearch, expected_regions
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.io.camera_files import read_cameras
from lidartag_ros.io.images import read_image
from lidartag_ros.io.messages import pose_from_message, seconds
from lidartag_ros.io.yaml_file import read_section
from lidartag_ros.sim import props
from lidartag_ros.sim.camera import Camera, optical

LENS = CameraModel.from_fov(1280, 720, math.radians(75), (-0.2, 0.04))
SIZE = 0.172


def rotation_errors(data: Path) -> list[float]:
    """Degrees between each photo's stated turn and the measured one."""
    folder = data / "camera" / "rotation"
    series = read_section(folder / "test_info.yaml").section("rotation_test")
    camera = read_cameras(folder / "test_info.yaml")["rotation_test"]
    detector = CameraDetector([parse_tag(f"tag36h11:{series['tag_size']}")])
    errors = []
    for name in series["files"]:
        detections = detector.detect(Frame(read_image(folder / name), camera=camera)).detections
        x, _, z = min(detections, key=lambda tag: tag.pose.position[2]).pose.rotation[:, 2]
        stated = float(Path(name).stem.rpartition("_")[2])
        errors.append(abs(math.degrees(math.atan2(x, -z)) - stated))
    return errors


def _messages(path: Path) -> dict[str, list]:
    from rosbags.highlevel import AnyReader

    by_topic = defaultdict(list)
    with tempfile.TemporaryDirectory() as folder:
        bag = Path(folder, path.stem)
        bag.write_bytes(bz2.decompress(path.read_bytes()))
        with AnyReader([bag]) as reader:
            for connection, _, raw in reader.messages():
                by_topic[connection.topic].append(reader.deserialize(raw, connection.msgtype))
    return by_topic


def rig_recording(data: Path) -> tuple[list[tuple[list[View], Pose]], TagMap]:
    """Each frame's views from four real fisheyes with TagSLAM's pose, and TagSLAM's map."""
    folder = data / "camera" / "rigs" / "test_7"
    reference = _messages(folder / "reference.bag.bz2")
    links = {
        link.child_frame_id: pose_from_message(link.transform)
        for message in reference["/tf"]
        for link in message.transforms
    }
    tags = [
        MappedTag("tag36h11", int(name[4:]), 0.15, links["perch"] @ pose)
        for name, pose in links.items()
        if name.startswith("tag_")
    ]
    views, corners = defaultdict(list), _messages(folder / "tag_detections.bag.bz2")
    for name, camera in read_cameras(folder / "cameras.yaml").items():
        for message in corners[read_section(folder / "cameras.yaml")[name]["tagtopic"]]:
            markers = [
                Marker("tag36h11", tag.id, np.array([(p.x, p.y) for p in tag.corners[::-1]]))
                for tag in message.apriltags
            ]
            stamp = seconds(message.header.stamp)
            views[stamp].append(View(camera, markers, links[name], stamp, name))
    frames = [
        (views[seconds(truth.header.stamp)], pose_from_message(truth.pose.pose))
        for truth in reference["/tagslam/odom/body_rig"]
    ]
    return frames, TagMap(tuple(tags))


def rig_errors(data: Path) -> tuple[Array, int]:
    """Metres and radians (N, 2) from TagSLAM's poses, and how many poses it has."""
    frames, tag_map = rig_recording(data)
    errors = [
        fit.pose.error_to(truth)
        for views, truth in frames
        for fit in rig_pose(views, tag_map).hypotheses[:1]
    ]
    return np.array(errors), len(frames)


def random_shot(
    name: str, distance: float, seed: int, gamma: float = 1.0
) -> tuple[Frame, MappedTag]:
    """A tag anywhere in the view, turned up to 50°; its pose is `camera_from_tag`."""
    rng = np.random.default_rng(seed)
    bearing, turn, tilt, spin = rng.uniform(-1, 1, 4) * (0.4, 0.87, 0.3, math.pi)
    place = distance * math.cos(bearing), distance * math.sin(bearing), 1 + distance * tilt / 3
    pose = props.facing(place, math.pi + bearing + turn, tilt=tilt, spin=spin)
    world = props.room((-1, 12), (-8, 8), 4) + props.sheet(name, 3, SIZE, pose)
    eye = optical((0, 0, 1))
    picture = Camera(LENS, noise=3).image(world, eye, seed)
    picture = np.rint(255 * (picture / 255) ** (1 / gamma)).astype(np.uint8)
    return Frame(picture, camera=LENS), replace(world.tags[0], pose=eye.inverse() @ pose)


def _rms(values: list) -> float:
    return float(np.sqrt(np.mean(np.square(values)))) if len(values) else math.nan


def _rendered_row(name: str, distance: float, gamma: float, count: int = 30) -> list[str]:
    tags = [parse_tag(f"{name}:{SIZE}")]
    detector, (finder,) = CameraDetector(tags), finders_for(tags)
    rough, fitted, errors, squares = [], [], [], []
    for seed in range(count):
        frame, truth = random_shot(name, distance, seed, gamma)
        corners = LENS.project(truth.corners)
        rough += [marker.corners - corners for marker in finder.find(frame.picture)]
        for tag in detector.detect(frame).detections:
            fitted.append(tag.pixels - corners)
            errors.append(tag.pose.error_to(truth.pose))
            step = tag.pose.minus(truth.pose)
            squares.append(step @ np.linalg.solve(tag.covariance, step))
    metres, radians = np.median(errors, axis=0)
    return [
        *(name, f"{distance:g}", f"{gamma:g}", f"{len(errors)}/{count}"),
        *(f"{_rms(rough):.2f}", f"{_rms(fitted):.3f}", f"{1000 * metres:.1f}"),
        *(f"{math.degrees(radians):.2f}", f"{np.mean(squares):.1f}"),
    ]


def _round_row(name: str, distance: float, count: int = 20) -> list[str]:
    detector, errors, wrong = CameraDetector([parse_tag(f"{name}:{SIZE}")]), [], 0
    for seed in range(count):
        frame, truth = random_shot(name, distance, seed)
        for tag in detector.detect(frame).detections:
            wrong += tag.id != truth.id
            turn = math.dist(tag.pose.rotation[:, 2], truth.pose.rotation[:, 2])
            errors.append((1000 * tag.pose.error_to(truth.pose)[0], math.degrees(turn)))
    medians = (f"{value:.2f}" for value in np.median(errors, axis=0))
    return [name, f"{distance:g}", f"{len(errors)}/{count}", str(wrong), *medians]


def _milliseconds(work: Callable[[], object], count: int) -> str:
    work()
    start = time.process_time()
    for _ in range(count):
        work()
    return f"{(time.process_time() - start) / count * 1000:.2f}"


def _speed_rows() -> list[tuple[str, str]]:
    from apriltag import apriltag

    frame, tag = random_shot("tag36h11", 2, 0)
    tag_map, stock = TagMap((tag,)), apriltag("tag36h11", decimate=1.0)
    search, rings = MarkerSearch(tag_map.specs()), MarkerSearch([parse_tag(f"cctag3:{SIZE}")])
    round_frame, _ = random_shot("cctag3", 2, 0)
    views, boxes = [View(LENS, search.find(frame))], expected_regions(LENS, Pose(), tag_map)
    return [
        ("the AprilTag library alone", _milliseconds(lambda: stock.detect(frame.picture), 5)),
        ("whole sweep", _milliseconds(lambda: search.find(frame), 20)),
        ("predicted region", _milliseconds(lambda: search.find(frame, boxes), 100)),
        ("CCTag sweep", _milliseconds(lambda: rings.find(round_frame), 10)),
        ("rig pose, both hypotheses", _milliseconds(lambda: rig_pose(views, tag_map), 1000)),
    ]


def _real_rows(data: Path) -> list[tuple[str, ...]]:
    turn = float(np.mean(rotation_errors(data)))
    errors, count = rig_errors(data)
    shift, angle = 1000 * _rms(errors[:, 0]), math.degrees(_rms(errors[:, 1]))
    worst = math.degrees(errors[:, 1].max())
    return [
        ("rotation series, mean", f"{turn:.2f}°", "3.5°", verdict(turn <= 3.5)),
        (f"rig, {len(errors)} of {count} frames", f"{shift:.1f} mm", "10 mm", verdict(shift <= 10)),
        ("rig, RMS angle", f"{angle:.3f}°", "0.3°", verdict(angle <= 0.3)),
        ("rig, worst angle", f"{worst:.2f}°", "no flip", verdict(worst < 5)),
    ]


def main() -> None:
    cv2.setNumThreads(1)
    data = Path(sys.argv[1] if sys.argv[1:] else "../shared/data")
    if data.is_dir():
        print_table("Real cameras", ("figure", "measured", "target", ""), _real_rows(data))
    cases = (1, 1), (3, 2.2), (5, 1), (7, 1)
    print_table(
        "A rendered 17.2 cm tag, 720p, 75°, k1 = −0.2",
        ("family", "m", "gamma", "found", "finder px", "fitted px", "mm", "°", "χ² (6 is honest)"),
        (_rendered_row(name, *case) for name in ("tag36h11", "aruco_4x4_50") for case in cases),
    )
    print_table(
        "A rendered CCTag of the same size",
        ("family", "m", "found", "wrong ids", "centre mm", "normal °"),
        (_round_row(name, distance) for name in ("cctag3", "cctag4") for distance in (1, 2.5, 3.5)),
    )
    print_table("One noisy 720p frame", ("step", "CPU ms"), _speed_rows())


if __name__ == "__main__":
    main()
