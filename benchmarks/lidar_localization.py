"""A LiDAR's pose from mapped tags: the IILFM paper's experiments, a moving sensor, real scans.

Name parts to run only those: `python -m benchmarks.lidar_localization moving real`.
"""

import argparse
import math
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from benchmarks.table import print_table, verdict
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.core.tags import parse_board, parse_tag, tag_corners
from lidartag_ros.detector import Detector
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.lidar.localization import locate
from lidartag_ros.pipeline import LidarPipeline, MotionSettings
from lidartag_ros.sim import props
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.readings import Wheels
from lidartag_ros.sim.scenarios.lidar import driving_past
from lidartag_ros.sim.scenes import board_scene, shoot
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.sim.vehicles import arc
from lidartag_ros.sim.world import World

# The sensor's x, y, z, roll, pitch and yaw, and the paper's error in each; metres and degrees.
# Of table I's two rows for each distance, each figure is the better one.
# Table II's places would put the tag outside a Mid-40's 38.4° cone, so there the sensor faces it
# from 2 m and is turned on the spot.
PAPER = {
    "I: 2 m": ((1.604, -0.158, 0.612, 0, -0.1, 0), (0.003, 0.006, 0.017, 0.189, 2.020, 0.859)),
    "I: 3 m": ((0.612, -0.152, 0.624, 0, -0.1, 0), (0.026, 0.019, 0.001, 0.726, 1.182, 1.047)),
    "I: 4 m": ((-0.4, -0.163, 0.632, 0, -0.1, 0), (0.022, 0.024, 0.035, 0.342, 0.457, 0.391)),
    "II: pitch -15°": ((1.62, 0, 0.485, 0, -15, 0), (0.032, 0.055, 0.081, 2.263, 6.085, 0.717)),
    "II: pitch 15°": ((1.62, 0, 0.485, 0, 15, 0), (0.062, 0.026, 0.070, 2.757, 3.888, 3.057)),
    "II: yaw -15°": ((1.62, 0, 0.485, 0, 0, -15), (0.027, 0.381, 0.025, 0.783, 1.426, 2.550)),
    "II: yaw 15°": ((1.62, 0, 0.485, 0, 0, 15), (0.005, 0.048, 0.057, 2.484, 0.028, 4.246)),
}
PAPER_CORNERS = {"cluster": (15, 9, 19, 22), "intensity": (13, 33, 44, 41)}


def _pose_errors(
    world: World, sensor: str, map_from_lidar: Pose, duration: float, seeds: int
) -> tuple[Array, list[int], Array]:
    """Each found pose's error in mm and degrees, the tags used, and their centres' errors in mm."""
    tag_map = world.tag_map()
    pipeline = LidarPipeline(Detector(tag_map.specs(boards=True)), tag_map)
    errors, counts, centres = [], [], []
    for seed in range(seeds):
        shot = shoot(world, LIDARS[sensor], map_from_lidar, seed=seed, duration=duration)
        fix = pipeline.process(shot.scan).fix
        assert fix
        counts.append(len(fix.used))
        if fix.pose:
            errors.append(fix.pose.error_to(map_from_lidar))
        centres += [(map_from_lidar @ seen.pose).error_to(tag.pose)[0] for seen, tag in fix.used]
    return _in_units(errors), counts, 1000 * np.array(centres or [math.nan])


def _in_units(errors: Sequence[tuple[float, float]]) -> Array:
    return np.array(errors or [(math.nan, math.nan)]) * (1000, 180 / math.pi)


def _both(errors: Array) -> str:
    return f"{errors[0]:.1f} mm, {errors[1]:.2f}°"


def one_tag(seeds: int) -> None:
    world = props.room((-3, 3.62), (-3, 3))
    world += props.sheet("tag36h11", 0, 0.172, props.facing((3.62, 0, 0.485), math.pi))
    rows = []
    for name, (place, paper) in PAPER.items():
        sensor = Pose.from_rpy(place[:3], *np.radians(place[3:]))
        errors, counts, _ = _pose_errors(world, "mid40", sensor, 4.0, seeds)
        theirs = np.array([1000 * math.hypot(*paper[:3]), math.hypot(*paper[3:])])
        ours = errors.mean(axis=0)
        better = all(counts) and bool((ours < theirs).all())
        rows.append((name, f"{sum(counts)}/{seeds}", _both(ours), _both(theirs), verdict(better)))
    header = "table", "found", "mean error", "paper", "better"
    print_table("A Mid-40's pose from one 17.2 cm tag, 40 scans", header, rows)


def corners(seeds: int) -> None:
    shots = [board_scene(seed, 10, math.pi / 4) for seed in range(4 * seeds)]
    rows = []
    for method, paper in PAPER_CORNERS.items():
        detector = Detector([parse_board("tag16h6:1.22")], method)
        scale = 8 / 6  # The paper's vertices are the board's, not the black square's.
        errors = [
            np.linalg.norm(
                found.pose.apply(tag_corners(found.size * scale))
                - shot.tags[0].pose.apply(tag_corners(found.size * scale)),
                axis=1,
            )
            for shot in shots
            for found in detector.detect(shot.scan).detections
            if found.name == shot.tags[0].name
        ]
        mean = 1000 * np.mean(errors or [math.nan])
        better = len(errors) == len(shots) and mean < np.mean(paper)
        found = f"{len(errors)}/{len(shots)}"
        rows.append((method, found, f"{mean:.1f} mm", f"{np.mean(paper):.1f} mm", verdict(better)))
    header = "detector", "found", "mean error", "paper", "better"
    print_table("Table III: corners of a 1.22 m board at 10 m and 45°, VLP-32C", header, rows)


def figure_9(seeds: int) -> None:
    wall, room = props.facing((0, 0, 1.3), math.pi), props.room((-8, 0), (-4, 4))
    cctags = World()
    for tag_id, spot in enumerate([(-0.22, -0.12, 0), (0.22, -0.12, 0), (0, 0.2, 0)]):
        cctags += props.sheet("cctag3", tag_id, 0.144, wall @ Pose(position=np.array(spot)))
    cases = (
        ("35 tag36h11", "mid40", 3.5, props.grid("tag36h11", range(35), 7, 0.172, 0.05, wall)),
        ("4 ArUco", "mid40", 2.0, props.grid("aruco_4x4_50", range(4), 2, 0.16, 0.06, wall)),
        ("3 CCTags", "mid40", 1.5, cctags),
        ("one 40 cm ArUco", "vlp16", 1.5, props.sheet("aruco_original", 7, 0.4, wall)),
    )
    rows = []
    for name, sensor, distance, tags in cases:
        place = Pose.from_rpy((-distance, 0.1, 1.27), 0.02, -0.01, -0.1 / distance)
        duration = 2.0 if sensor == "mid40" else 0.1
        errors, counts, centres = _pose_errors(room + tags, sensor, place, duration, seeds)
        total, worst = len(tags.tags), errors.max(axis=0)
        met, target = min(counts) == total, "found"
        if total > 1:
            met, target = met and bool((worst <= (10, 0.3)).all()), "all, 10 mm, 0.3°"
        if tags is cctags:
            met, target = met and centres.max() <= 5, f"{target}; centres 5 mm"
        found = f"{sum(counts)}/{total * seeds}"
        figures = _both(errors.mean(axis=0)), _both(worst), f"{centres.max():.1f} mm"
        rows.append((f"{name}, {sensor} at {distance} m", found, *figures, target, verdict(met)))
    header = "scene", "tags", "mean error", "worst", "worst centre", "target", ""
    print_table("Figure 9: the LiDAR's pose", header, rows)


def moving(seeds: int) -> None:
    rows = []
    for yaw_rate in 0.0, 1.0:
        errors: dict[bool, list[tuple[float, float]]] = {True: [], False: []}
        scans = tags = 0
        for seed in range(seeds):
            scenario = driving_past(seed, 3.0, yaw_rate, duration=2.0)
            readings = Simulation(scenario, seed).step(scenario.duration)
            odometry, tag_map = OdometryBuffer(), scenario.world.tag_map()
            for wheels in (reading for reading in readings if isinstance(reading, Wheels)):
                odometry.add(Odometry(wheels.stamp, wheels.odom_from_base))
            detector, mount = Detector(tag_map.specs(boards=True)), scenario.mounts[0].pose
            for scan in (reading for reading in readings if isinstance(reading, Scan)):
                truth = scenario.start @ arc(3.0, yaw_rate, scan.stamp)
                scans += 1
                for deskew, found in errors.items():
                    pipeline = LidarPipeline(detector, tag_map, MotionSettings(deskew=deskew))
                    if (fix := pipeline.process(scan, odometry, mount).fix) and fix.pose:
                        found.append(fix.of_base(mount)[0].error_to(truth))
                        tags += deskew * len(fix.used)
        for deskew, found in errors.items():
            rms = np.sqrt((_in_units(found) ** 2).mean(axis=0))
            met = len(found) == scans and bool((rms <= (25, 0.3)).all())
            judged = (f"{tags}/{3 * scans}", "25 mm, 0.3°", verdict(met)) if deskew else ("",) * 3
            state = "on" if deskew else "off"
            rows.append(
                (f"{yaw_rate:g} rad/s", state, f"{len(found)}/{scans}", _both(rms), *judged)
            )
    header = "turning", "deskewing", "poses", "RMS error", "tags used", "target", ""
    print_table("A VLP-32C at 3 m/s among three boards, odometry 2% off", header, rows)


def accumulating(seeds: int) -> None:
    wall = props.facing((0, 0, 1.3), math.pi)
    world = props.room((-8, 0), (-4, 4)) + props.grid("tag36h11", range(4), 2, 0.172, 0.4, wall)
    tag_map, rows = world.tag_map(), []

    def path(time: float) -> Pose:
        return Pose.from_rpy((-4, 0.2, 1.3), 0, 0, -0.15) @ arc(0.5, 0.1, time)

    odometry = OdometryBuffer()
    for time in np.arange(0, 1.2, 0.02):
        odometry.add(Odometry(time, arc(0.51, 0.102, time)))
    runs = [
        [LIDARS["mid40"].scan(world, path, seed=10 * seed + n, stamp=n / 10) for n in range(10)]
        for seed in range(seeds)
    ]
    for name, seconds, motion in ("one frame", 0, odometry), ("1 s", 1, None), ("1 s", 1, odometry):
        errors, tags = [], 0
        for *earlier, last in runs:
            pipeline = LidarPipeline(Detector(tag_map.specs()), tag_map, MotionSettings(seconds))
            for scan in earlier:
                pipeline.feed(scan, motion)
            if (fix := pipeline.process(last, motion).fix) and fix.pose:
                errors.append(fix.pose.error_to(path(last.stamp)))
                tags += len(fix.used)
        error = _both(_in_units(errors).mean(axis=0)) if errors else "no pose"
        rows.append((name, "2% off" if motion else "none", f"{tags}/{4 * seeds}", error))
    header = "accumulated", "odometry", "tags", "mean error"
    print_table("A Mid-40 at 0.5 m/s and 0.1 rad/s, four 17.2 cm tags 3.5 m ahead", header, rows)


def real(_: int) -> None:
    folder = Path(os.environ.get("LIDARTAG_DATA", "../shared/data"), "lidar", "markers")
    detector = Detector([parse_tag("aruco_4x4_50:0.214:4,11,12")])
    scans = [detector.detect(read_cloud(path)).detections for path in sorted(folder.glob("*.pcd"))]
    if not scans:
        print(f"\nThere are no scans in {folder}; set LIDARTAG_DATA.")
        return
    scatters, poses = [], 0
    for mapped in scans:
        tag_map = TagMap(tuple(MappedTag(t.family, t.id, t.size, t.pose) for t in mapped))
        fixes = [locate(found, tag_map).pose for found in scans if found is not mapped]
        positions = np.array([pose.position for pose in fixes if pose])
        scatters.append(1000 * math.sqrt(positions.var(axis=0).sum()))
        poses += len(positions)
    total = len(scans) * (len(scans) - 1)
    figures = f"{poses}/{total}", f"{np.mean(scatters):.1f} mm", f"{max(scatters):.1f} mm"
    row = *figures, "20 mm", verdict(poses == total and max(scatters) < 20)
    header = "poses", "RMS scatter", "with the worst map", "target", ""
    print_table("Real scans, each in turn the map for the others", header, [row])


def main() -> None:
    parts = {
        part.__name__: part for part in (one_tag, corners, figure_9, moving, accumulating, real)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=5)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.seeds)


if __name__ == "__main__":
    main()
