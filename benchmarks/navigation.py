"""The navigator's figures: `python -m benchmarks.navigation [PART [SEEDS]]`.

The parts are course, approach, real and speed.
"""

import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.cameras import rig_recording
from benchmarks.driving import FLIP, Run, Track
from benchmarks.table import print_table, verdict, yardstick
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.filter import KalmanFilter
from lidartag_ros.navigation.published import PublishedFilter, method_a
from lidartag_ros.sim.readings import Picture
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.scenarios.navigation import COURSE
from lidartag_ros.sim.simulation import Simulation


def mirror_first_frame(simulation: Simulation) -> Callable[[Picture], Picture]:
    """Draw the first picture with the tag turned the other way about the line of sight."""
    (tag,) = simulation.scenario.world.tags

    def tamper(picture: Picture) -> Picture:
        if picture.stamp > 0:
            return picture
        x, y, _ = picture.map_from_camera.position - tag.pose.position
        normal = tag.pose.rotation[:, 2]
        turn = 2 * (np.arctan2(normal[1], normal[0]) - np.arctan2(y, x))
        centre = Pose(position=tag.pose.position)
        about_tag = centre @ Pose.from_planar(0, 0, turn) @ centre.inverse()
        return replace(picture, map_from_camera=about_tag @ picture.map_from_camera)

    return tamper


def _rms(tracks: list[Track]) -> str:
    metres, radians = Track([pair for track in tracks for pair in track.pairs]).rms
    return f"{1e3 * metres:.1f} mm, {np.degrees(radians):.2f}°"


def course(seeds: int = 100) -> None:
    """Odd seeds begin with a frame that shows the wrong pose."""
    tracks: dict[str, list[Track]] = {"ours": [], "the paper's rule": [], "Method A": []}
    misses, wrong_frames, wrong_starts = [], [], []
    for seed in range(seeds):
        simulation = Simulation(load("course", seed), seed)
        tag_map = simulation.scenario.world.tag_map()
        rivals = {
            "the paper's rule": PublishedFilter(tag_map),
            "Method A": PublishedFilter(tag_map, method_a),
        }
        tamper = mirror_first_frame(simulation) if seed % 2 else lambda picture: picture
        run = Run(simulation, KalmanFilter(tag_map), rivals=rivals, tamper=tamper)
        misses.append(max(run.drive(COURSE, 30)))
        for name, track in {"ours": run.track, **run.rival_tracks}.items():
            tracks[name].append(track)
        wrong = [
            method_a(rig, None).pose.error_to(true)[1] > FLIP
            for view, true in run.views
            if (rig := rig_pose([view], tag_map)).hypotheses
        ]
        wrong_frames += wrong
        wrong_starts.append(wrong[0])

    good = np.less_equal(misses, 0.05) & [not track.flipped for track in tracks["ours"]]
    print_table(
        f"The paper's course, {seeds} seeds",
        ["figure", "measured", "target", ""],
        [
            [
                "both waypoints within 5 cm, no flip",
                good.sum(),
                "99%",
                verdict(good.mean() >= 0.99),
            ],
            ["worst miss", f"{1e3 * max(misses):.0f} mm", "", ""],
            ["first frame favours the wrong pose", sum(wrong_starts), "", ""],
            ["of those, good", good[wrong_starts].sum(), "", ""],
            ["frames that favour the wrong pose", f"{np.mean(wrong_frames):.1%}", "", ""],
        ],
    )
    print_table(
        "On the same corners",
        ["method", "runs with a flip", "of the even seeds", "RMS"],
        [
            [name, sum(t.flipped for t in runs), sum(t.flipped for t in runs[::2]), _rms(runs)]
            for name, runs in tracks.items()
        ],
    )


def _approach(seed: int, corner_noise: float | None = None) -> Run:
    simulation = Simulation(load("approach", seed), seed)
    run = Run(
        simulation, KalmanFilter(simulation.scenario.world.tag_map()), corner_noise=corner_noise
    )
    run.feed(simulation.play())
    return run


def approach(seeds: int = 10) -> None:
    rows = []
    for name, noise in ("rendered 720p", None), ("corners with 0.5 px of noise", 0.5):
        tracks = [_approach(seed, noise).track for seed in range(seeds)]
        metres, radians = np.max([track.rms for track in tracks], axis=0)
        first = max(track.pairs[0][0].stamp for track in tracks)
        met = metres <= 0.05 and radians <= np.radians(1) and first <= 0.8
        worst = f"{1e3 * metres:.1f} mm, {np.degrees(radians):.2f}°"
        rows.append([name, _rms(tracks), worst, f"{first:.2f} s", verdict(met)])
    print_table(
        f"From 4.6 m, {seeds} seeds; the targets are 50 mm, 1° and 0.8 s",
        ["input", "RMS", "worst seed", "latest first pose", ""],
        rows,
    )


def real_track(data: Path) -> tuple[Track, int]:
    """A hand-carried rig of four fisheyes beside TagSLAM's poses, and its number of frames."""
    frames, tag_map = rig_recording(data)
    kalman, no_odometry, track = KalmanFilter(tag_map), OdometryBuffer(), Track()
    for views, reference in frames:
        kalman.update(views, no_odometry)
        if estimate := kalman.estimate(views[0].stamp, no_odometry):
            track.pairs.append((estimate, reference))
    return track, len(frames)


def real() -> None:
    data = Path(os.environ.get("LIDARTAG_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not data.is_dir():
        print(f"\nNo recordings in {data}; set LIDARTAG_DATA.")
        return
    track, frames = real_track(data)
    row = [f"{len(track.pairs)} of {frames}", _rms([track]), "yes" if track.flipped else "no"]
    print_table("A real rig, against TagSLAM", ["poses", "RMS", "flip"], [row])


def speed(seeds: int = 2) -> None:
    """CPU time of one core, sweeps of whole pictures included."""
    runs = [_approach(seed) for seed in range(seeds)]
    searches = [seconds for run in runs for seconds in run.search_seconds]
    steps = [seconds for run in runs for seconds in run.filter_seconds]
    rate = len(searches) / 4 / (sum(searches) + sum(steps))
    alone = []
    for run in runs:
        tag_map = run.simulation.scenario.world.tag_map()
        kalman = KalmanFilter(tag_map)
        for view, _ in run.views:
            start = time.process_time()
            kalman.update([view], run.odometry)
            kalman.estimate(view.stamp, run.odometry)
            alone.append(time.process_time() - start)
    step = 1e3 * np.mean(alone)
    print_table(
        f"Speed (a yardstick is {1e3 * yardstick():.2f} ms)",
        ["figure", "measured", "target", ""],
        [
            ["four 720p cameras on one core", f"{rate:.0f} Hz", "15 Hz", verdict(rate >= 15)],
            ["longest search", f"{1e3 * max(searches):.0f} ms", "", ""],
            ["pose and filter step, mean", f"{step:.2f} ms", "1 ms", verdict(step < 1)],
            [
                "the same between pictures, with size check",
                f"{1e3 * np.mean(steps):.2f} ms",
                "",
                "",
            ],
        ],
    )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (course, approach, real, speed)}
    for chosen in sys.argv[1:2] or parts:
        parts[chosen](*map(int, sys.argv[2:3]))
