"""Simulate a LiDAR scan, find its tags, print them beside the truth and save a picture."""

import math
import time
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from lidartag_ros.core.detection import Detection
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.tag_map import MappedTag
from lidartag_ros.core.tags import parse_specs
from lidartag_ros.detector import Detector
from lidartag_ros.io.atomic import atomic_path, check_output
from lidartag_ros.report.scans import overview
from lidartag_ros.sim.scenes import demo_scene

TAGS, BOARDS = ["tag36h11:0.8"], ["tag16h5:1.2"]
_ROW = "{:<12} {:<10} {:>23} {:>23} {:>16}"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--out", type=Path, default=Path("demo.png"), metavar="FILE.png", help="the picture"
    )
    parser.add_argument("--seed", type=int, default=0, help="picks the clutter and the noise")


def run(arguments: Namespace) -> int:
    check_output(arguments.out, ())
    if arguments.out.suffix.lower() not in ("", ".png"):
        raise LidartagError(f"{arguments.out}: the name must end in .png")
    shot = demo_scene(abs(arguments.seed))
    detector = Detector(parse_specs(TAGS, BOARDS))
    detector.detect(shot.scan)  # The first call also builds the code tables.
    start = time.process_time()
    result = detector.detect(shot.scan)
    spent = time.process_time() - start

    print(f"A simulated VLP-32C scan, searched with --board {BOARDS[0]} --tag {TAGS[0]}\n")
    print(_ROW.format("tag", "method", "found at (m)", "truly at (m)", "error"))
    rows = _paired(result.detections, shot.tags)
    for found, true in rows:
        print(_row(found, true))
    right = sum(bool(found and true) for found, true in rows)
    print(
        f"\n{right} of {len(shot.tags)} tags in {result.points:,} points, in {1000 * spent:.1f} ms"
    )
    with atomic_path(arguments.out) as temporary:
        overview(shot.scan, result.detections).savefig(temporary, format="png", dpi=100)
    print(f"Saved {arguments.out}")
    return 0 if right == len(rows) else 1


def _paired(
    detections: Sequence[Detection], tags: Sequence[MappedTag]
) -> list[tuple[Detection | None, MappedTag | None]]:
    """Each true tag with its detection, then any false detections."""
    by_name = {detection.name: detection for detection in detections}
    rows: list[tuple[Detection | None, MappedTag | None]]
    rows = [(by_name.get(tag.name), tag) for tag in tags]
    matched = [found for found, _ in rows]
    return rows + [(found, None) for found in detections if found not in matched]


def _row(found: Detection | None, true: MappedTag | None) -> str:
    places = [
        " ".join(f"{value:7.3f}" for value in tag.pose.position) if tag else "-"
        for tag in (found, true)
    ]
    if found and true:
        distance, angle = found.pose.error_to(true.pose)
        error = f"{1000 * distance:.1f} mm {math.degrees(angle):.2f} deg"
    else:
        error = "false tag" if found else "missed"
    name = next(tag.name for tag in (found, true) if tag)
    return _ROW.format(name, found.method if found else "-", *places, error)
