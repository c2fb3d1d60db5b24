"""Both LiDAR detectors, with default settings. Name parts to run only those.

The parts `real` and `negatives` read the public recordings; LIDARTAG_DATA names their folder.
"""

import argparse
import json
import math
import os
import resource
import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.detector_runs import Tally, run
from benchmarks.table import print_table, verdict
from lidartag_ros.core.memory import keep_freed_memory
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import parse_specs
from lidartag_ros.detector import Detector
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.sim import props, scenes
from lidartag_ros.sim.lidar import LIDARS
from lidartag_ros.sim.scenes import Shot, board_scene
from lidartag_ros.sim.stitching import stitched_scene

DATA = Path(os.environ.get("LIDARTAG_DATA", "../shared/data")) / "lidar"
BOARDS = Detector(parse_specs(boards=["tag16h6:1.22"]))
SHEETS = Detector(parse_specs(["tag36h11:0.172"]))
HEADER = "case", "found", "wrong", "mean", "worst", "in the 95% region", "target", ""


def _row(
    name: str, tally: Tally, found: float, limits: tuple[float, float], of: str = "mean"
) -> list[str]:
    met = tally.found >= found and not tally.wrong and all(getattr(tally, of) <= limits)
    return [
        name,
        f"{len(tally.errors)} of {tally.tags}",
        str(tally.wrong),
        *("{:.1f} mm, {:.2f}°".format(*errors) for errors in (tally.mean, tally.worst)),
        f"{tally.covered:.0%}",
        "{:.0%}, {} {:g} mm, {:g}°".format(found, of, *limits),
        verdict(met),
    ]


def _stages(name: str, tally: Tally) -> None:
    seconds: Counter[str] = Counter()
    counts: Counter[str] = Counter()
    for result in tally.results:
        seconds.update(result.seconds)
        counts.update(result.counts)
    scans = len(tally.results)
    rows = [(stage, f"{1e3 * spent / scans:.2f} ms") for stage, spent in seconds.items()]
    rows += [(what, f"{count / scans:.2f}") for what, count in counts.items()]
    print_table(f"{name} scene: means for one scan", ("stage or count", "value"), rows)


def baselines() -> None:
    """The two scenes on which the authors' C++ was measured."""
    boards = run(BOARDS, scenes.board_scenes(), timed=True)
    sheets = run(SHEETS, scenes.sheet_scenes(), timed=True)
    rows = [_row("Board", boards, 0.99, (4, 0.45)), _row("Sheet", sheets, 1, (4, 1.5))]
    print_table("Accuracy", HEADER, rows)
    times = []
    for name, tally, theirs, target in ("Board", boards, 22, 2.2), ("Sheet", sheets, 165, 16):
        spent, unit = float(np.mean(tally.seconds)), float(np.median(tally.yardsticks))
        figures = f"{1e3 * spent:.1f} ms", f"{spent / unit:.2f}", f"{theirs * unit / spent:.0f}"
        times.append(
            (name, f"{1e3 * unit:.2f} ms", *figures, target, verdict(spent / unit <= target))
        )
    header = "scene", "one yardstick", "mean time", "yardsticks", "times the C++", "target", ""
    print_table("Speed", header, times)
    _stages("Board", boards)
    _stages("Sheet", sheets)


def _shuffled(shot: Shot, *, rings: bool) -> Shot:
    scan = shot.scan.select(np.random.default_rng(0).permutation(len(shot.scan)))
    return replace(shot, scan=scan if rings else replace(scan, ring=None))


def _shots(
    distances: Iterable[float] = range(3, 13), repeats: int = 4, **scene: object
) -> list[Shot]:
    return [
        board_scene(seed, distance, seed % 2 * math.pi / 4, **scene)  # type: ignore[arg-type]
        for distance in distances
        for seed in range(repeats)
    ]


def hard() -> None:
    cases = {
        "VLP-32C at 20 m": lambda: _shots([20], 40),
        "VLP-16 at 3.5 m": lambda: _shots([3.5], 40, lidar=LIDARS["vlp16"]),
        "Ouster 64": lambda: _shots(repeats=2, lidar=LIDARS["os1-64"]),
        "Ouster 128": lambda: _shots(repeats=2, lidar=LIDARS["os1-128"]),
        "Mid-40, 0.5 s": lambda: _shots(repeats=2, lidar=LIDARS["mid40"], duration=0.5),
        "Mid-360, 1 s": lambda: _shots(range(3, 8), lidar=LIDARS["mid360"], duration=1.0),
        "shuffled points": lambda: [_shuffled(shot, rings=True) for shot in _shots()],
        "shuffled, no rings": lambda: [_shuffled(shot, rings=False) for shot in _shots()],
        "sensor upside down": lambda: _shots(upside_down=True),
        "low contrast (0.25 to 0.45)": lambda: _shots(ink=props.Ink(0.25, 0.45)),
        "upright, not a diamond": lambda: _shots(spin=0.0),
        "a pole 5 cm behind": lambda: _shots(behind="pole"),
        "a person 20 cm behind": lambda: _shots(behind="person"),
    }
    rows = [_row(name, run(BOARDS, shots()), 0.9, (8, 1)) for name, shots in cases.items()]
    held = run(BOARDS, _shots([2], 60, hand=True))
    rows.append(_row("2 m, a hand, a corner out of view", held, 1, (15, 1.5), "worst"))
    print_table("A 1.22 m board; 3 to 12 m unless stated", HEADER, rows)


def real() -> None:
    truth = json.loads((DATA / "markers" / "markers.json").read_text())
    scans = [read_cloud(path) for path in sorted(DATA.glob("markers/*.pcd"))]
    detector, rows = Detector(parse_specs(["aruco_4x4_50:0.214"])), []
    tilted = Pose.from_rpy((0, 0, 0), 0.4, 0.3, 2.8)
    for name, pose, rings in (
        ("as recorded", Pose(), True),
        ("turned onto the seam", Pose.from_planar(0, 0, math.pi + 0.26), True),
        ("turned and tilted", tilted, True),
        ("no ring field", Pose(), False),
        ("tilted, no ring field", tilted, False),
    ):
        misses, start = [], time.process_time()
        for scan in scans:
            moved = replace(scan, points=pose.apply(scan.points), ring=scan.ring if rings else None)
            for tag in detector.detect(moved).detections:
                corners = [pose.apply(true["corners"]) for true in truth if true["id"] == tag.id]
                gaps = [np.linalg.norm(tag.corners - true, axis=1).max() for true in corners]
                misses.append(min(gaps, default=math.inf))
        spent, right = time.process_time() - start, [miss for miss in misses if miss < 0.04]
        false, worst = len(misses) - len(right), f"{1e3 * max(right):.0f} mm"
        figures = f"{len(right)} of 60", false, worst, f"{1e3 * spent / len(scans):.0f} ms"
        rows.append((name, *figures, verdict(len(right) >= 57 and not false)))
    print_table("Real markers", ("cloud", "found", "false", "worst corner", "a scan", ""), rows)
    recorded = [read_cloud(path) for path in sorted(DATA.glob("no_tags/*"))]
    stood = [scenes.board_in_recording(scan, seed) for scan in recorded for seed in range(10)]
    tally = run(BOARDS, [pair[0] for pair in stood if pair])
    print_table("Boards stood in real scans", HEADER, [_row("11 scans", tally, 0.95, (8, 1))])


def negatives() -> None:
    wanted = ["tag16h5:1.22", "aruco_4x4_50:1.22"]
    both = Detector(parse_specs(["tag16h5:0.915", "aruco_4x4_50:0.915"], wanted))
    sizes = [
        f"{name}:{size}" for name in ("tag16h5", "aruco_4x4_50") for size in (0.214, 0.4, 0.6, 0.9)
    ]
    many = Detector(parse_specs(sizes, sizes))
    sensors = ["vlp32c"] * 6 + ["vlp16"] * 3 + ["os1-64"]
    decoys = (
        scenes.decoy_scene(seed, lidar=LIDARS[sensors[seed % 10]]).scan for seed in range(2000)
    )
    rows = []
    for name, detector, scans in (
        ("11 real scans, four sizes", many, map(read_cloud, sorted(DATA.glob("no_tags/*")))),
        ("2,000 scans of blank, striped and chequered boards", both, decoys),
    ):
        false = sum(len(detector.detect(scan).detections) for scan in scans)
        rows.append((name, false, verdict(not false)))
    print_table("Both detectors, for tag16h5 and aruco_4x4_50", ("scans", "false tags", ""), rows)


def scaling() -> None:
    rows, mid40 = [], LIDARS["mid40"]
    for name, detector, shot in (
        ("cluster", BOARDS, lambda seconds: board_scene(0, 5, lidar=mid40, duration=seconds)),
        ("intensity", SHEETS, lambda seconds: scenes.sheet_scene(0, duration=seconds)),
    ):
        few, many = (run(detector, [shot(seconds)], timed=True).seconds[0] for seconds in (1, 10))
        rows.append(
            (
                f"{name}: 1,000,000 points over 100,000",
                f"{many / few:.1f}",
                12,
                verdict(many < 12 * few),
            )
        )
    dense = _shots(repeats=1, lidar=LIDARS["os1-128"])
    for method in "cluster", "intensity":
        for what, board in ("found", "tag16h6:1.22"), ("absent", "tag36h11:0.3"):
            share = (
                np.mean(
                    run(Detector(parse_specs(boards=[board]), method), dense, timed=True).seconds
                )
                * 10
            )
            rows.append(
                (
                    f"{method}: cores for an Ouster 128, tag {what}",
                    f"{share:.2f}",
                    0.25,
                    verdict(share <= 0.25),
                )
            )
    print_table("Growth with the cloud", ("figure", "measured", "target", ""), rows)


def stitched() -> None:
    shot = stitched_scene(0, points=5_000_000)
    start = time.process_time()
    tally = run(Detector(parse_specs(["tag36h11:0.4"])), [shot])
    seconds = time.process_time() - start
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print_table("A stitched map", HEADER, [_row(f"{len(shot.scan):,} points", tally, 1, (10, 1))])
    print(f"\n{seconds:.1f} s of 30; {gigabytes:.2f} GB of 2, the simulator's included")


PARTS = {part.__name__: part for part in (baselines, hard, real, negatives, scaling, stitched)}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    keep_freed_memory()
    for chosen in parser.parse_args().parts or PARTS:
        PARTS[chosen]()
