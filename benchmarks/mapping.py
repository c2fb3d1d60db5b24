"""Marker measurement, loop closure, real recordings and scale.

python -m benchmarks.mapping [measurement] [room] [real] [scale] [--seeds N] [--data FOLDER]
"""

import argparse
import resource
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from benchmarks import mapping_scenes as scenes
from benchmarks.table import print_table, verdict
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.io.camera_files import read_cameras
from lidartag_ros.io.moments import Selection
from lidartag_ros.io.stream import InputStream
from lidartag_ros.mapping import Mapper
from lidartag_ros.mapping.building import build_map
from lidartag_ros.mapping.sighting import Keyframe
from lidartag_ros.sim.scenario import load

ANGLES = 0, 5, 10, 20, 30, 45, 60


def measurement(_: argparse.Namespace) -> None:
    for distance, column, unit, target in (3, 0, "°", 2), (4, 1, " cm", 15):
        rows = []
        for name, calibrated, depth in (
            ("aspect alone", False, False),
            ("aspect and depth", False, True),
            ("calibrated", True, False),
            ("calibrated, with depth", True, True),
        ):
            worst = [
                scenes.measurement_errors(distance, angle, calibrated=calibrated, depth=depth)
                for angle in ANGLES
            ]
            rows.append([name, *(f"{each[:, column].max():.1f}" for each in worst)])
        what = "position" if column else "yaw"
        title = f"Worst {what} error of 10 frames at {distance} m (target {target}{unit})"
        print_table(title, ["marker turned by", *(f"{angle}°" for angle in ANGLES)], rows)


def room(arguments: argparse.Namespace) -> None:
    found: dict[str, list[np.ndarray]] = {}
    for seed in range(arguments.seeds):
        scenario = load("room", seed)
        keyframes, truth = scenes.record(scenes.drive(scenario, seed)), scenario.world.tags
        tag_map = build_map(keyframes).tag_map
        for name, errors in (
            ("optimised, in the home marker's frame", scenes.errors(tag_map, truth, align=False)),
            ("optimised, after rigid alignment", scenes.errors(tag_map, truth, align=True)),
            ("the paper's chaining", scenes.chain(keyframes, 0, truth)),
        ):
            found.setdefault(name, []).append(errors.mean(axis=0))
    rows = [
        [
            name,
            *("{:.1f} mm, {:.2f}°".format(*pick(means, axis=0)) for pick in (np.mean, np.max)),
            verdict(bool((np.max(means, axis=0) <= (15, 0.5)).all())),
        ]
        for name, means in found.items()
    ]
    title = f"One loop of the room, {arguments.seeds} seeds"
    print_table(title, ["map", "mean error", "worst seed", "15 mm, 0.5°"], rows)


def _timed(keyframes: Callable[[], Sequence[Keyframe]]) -> tuple[TagMap, float]:
    start = time.process_time()
    return build_map(keyframes()).tag_map, time.process_time() - start


def table_map(folder: Path) -> TagMap:
    mapper = Mapper([parse_tag("aruco_original:0.03")], print)
    selection = Selection(calibrations=read_cameras(folder / "camera_matrix.txt"))
    for moment in InputStream(sorted(folder.glob("*.png")), selection):
        if frame := moment.exposures[0].frame():
            mapper.add(moment.stamp, mapper.look(frame, "photos", None)[0])
    return mapper.build().tag_map


def real(arguments: argparse.Namespace) -> None:
    table = table_map(arguments.data / "camera/table")
    flatness = scenes.table_flatness(table)
    hall, rig = (arguments.data / "camera/rigs" / name for name in ("test_13", "test_7"))
    hall_map, seconds = _timed(lambda: scenes.tagslam_keyframes(hall, 0.12))
    median = np.median(scenes.errors(hall_map, scenes.tagslam_map(hall, 0.12), align=True)[:, 0])
    rig_map, _ = _timed(lambda: scenes.tagslam_keyframes(rig, 0.15))
    mm, angle = scenes.errors(rig_map, scenes.tagslam_map(rig, 0.15), align=True).mean(axis=0)
    rows = [
        (table, "table: off one plane, RMS", f"{flatness:.2f} mm", "1 mm", flatness <= 1),
        (hall_map, "room: from TagSLAM, median", f"{median:.1f} mm", "20 mm", median <= 20),
        (hall_map, "room: CPU time, with reading", f"{seconds:.1f} s", "60 s", seconds <= 60),
        (rig_map, "rig: from TagSLAM, mean", f"{mm:.1f} mm", "10 mm", mm <= 10),
        (rig_map, "rig: from TagSLAM, mean", f"{angle:.2f}°", "0.6°", angle <= 0.6),
    ]
    print_table(
        "Real recordings",
        ["figure", "markers", "measured", "target", ""],
        [(name, len(made.tags), *figures, verdict(met)) for made, name, *figures, met in rows],
    )


def scale(_: argparse.Namespace) -> None:
    rows = []
    for wheels in True, False:
        keyframes, truth = scenes.corridor(500, 0.3, wheels=wheels)
        tag_map, seconds = _timed(keyframes.copy)
        megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        error = scenes.errors(tag_map, truth, align=True).mean(axis=0)
        rows.append(
            [
                "with" if wheels else "without",
                sum(len(keyframe.sightings) for keyframe in keyframes),
                "{:.0f} mm, {:.2f}°".format(*error),
                f"{seconds:.1f} s",
                f"{megabytes:.0f} MB",
                verdict(seconds < 10 and megabytes < 1000),
            ]
        )
    header = ["odometry", "sightings", "mean error", "CPU time", "peak memory", "10 s, 1 GB"]
    print_table("500 markers along a 500 m loop", header, rows)


def main() -> None:
    parts = {part.__name__: part for part in (scale, measurement, room, real)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="|".join(parts))
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments)


if __name__ == "__main__":
    main()
