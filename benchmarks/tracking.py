"""The tracker against its targets: `python -m benchmarks.tracking [--seeds N] [PART...]`."""

import argparse
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks import tracking_runs as runs
from benchmarks.live import usage
from benchmarks.table import print_table, verdict, yardstick
from benchmarks.tracking_paper import GRID, TABLE_9, TABLES, table_samples
from lidartag_ros.camera.frames import Frame
from lidartag_ros.navigation.localizer import Localizer
from lidartag_ros.sim.readings import Picture
from lidartag_ros.sim.scenario import load
from lidartag_ros.sim.scenarios.tracking import PUT_DOWN_AT, stretched
from lidartag_ros.sim.simulation import Simulation
from lidartag_ros.tracking.gimbal import SWEEP_PERIOD
from lidartag_ros.tracking.learning import cross_validate, learn
from lidartag_ros.tracking.particle_filter import ParticleFilter


def comparison(_: int) -> None:
    errors = [runs.compare_at(*point) for point in GRID]
    rows = []
    for name, published in TABLE_9.items():
        of_mean = np.array([abs(point[name].mean(axis=0)) for point in errors])
        far = np.concatenate([point[name] for point in errors[6:]])
        far_rms = np.sqrt(np.mean(far**2, axis=0))
        pairs = (
            np.mean(published, 0),
            of_mean.mean(0),
            np.mean(published[6:], 0),
            of_mean[6:].mean(0),
        )
        rows.append([name, *(f"{x:.2f}, {y:.2f}" for x, y in (*pairs, far_rms))])
    header = "approach", "paper", "ours", "paper, 70 cm", "ours, 70 cm", "ours, RMS at 70 cm"
    print_table("Table 9: the error of the mean in x̄, ȳ (cm)", header, rows)
    print(f"\nBoth, RMS at 70 cm under 0.8, 0.54: {verdict(bool((far_rms < (0.8, 0.54)).all()))}")


def model(seeds: int) -> None:
    rows = []
    for number in TABLES:
        samples = table_samples(number)
        before = runs.position_rms(samples, samples.measured)
        after = runs.position_rms(samples, cross_validate(samples))
        target = f"lower: {verdict(after < before)}" if number == 3 else ""
        rows.append([f"the paper's table {number}", f"{before:.1f}", f"{after:.1f}", target])
    sets = [runs.samples(runs.record(load("miscalibrated", s), s)) for s in range(seeds + 1)]
    pairs = [
        [runs.position_rms(new, found) for found in (new.measured, learn(old).unbias(new.measured))]
        for old, new in pairwise(sets)
    ]
    before, after = np.mean(pairs, axis=0)
    halved = verdict(all(after < before / 2 for before, after in pairs))
    rows.append(["focal length 3% off", f"{before:.1f}", f"{after:.1f}", f"half: {halved}"])

    shuttle = load("shuttle")
    drive = runs.record(replace(shuttle, mounts=[stretched(shuttle.mounts[0])]))
    before, after = (
        runs.rms(runs.filtered(drive, ParticleFilter(drive.tag_map), learned))[0]
        for learned in (None, learn(sets[0]))
    )
    rows.append(["the same camera, filtered drive", f"{before:.1f}", f"{after:.1f}", ""])
    header = "data", "without", "with the model", "target"
    print_table("The sensor model on poses that it has not seen (RMS, mm)", header, rows)


def drives(seeds: int) -> None:
    rows = []
    for label, name, count, noise, odometry in (
        ("shuttle", "shuttle", seeds, None, True),
        ("shuttle, corners with 0.3 px of noise", "shuttle", seeds, 0.3, True),
        ("shuttle, no odometry", "shuttle", seeds, None, False),
        ("rectangle", "rectangle", 1, None, True),
        ("outdoor", "outdoor", 1, None, True),
    ):
        results = []
        for seed in range(count):
            drive = runs.record(load(name, seed), seed, noise)
            drive = drive if odometry else runs.without_odometry(drive)
            errors = runs.filtered(drive, ParticleFilter(drive.tag_map))
            results.append([*runs.rms(runs.unfiltered(drive)), *runs.rms(errors), errors[0, 0]])
        mean, worst = np.mean(results, axis=0), np.max(results, axis=0)
        met = sum(p < min(12, raw) and y < 0.5 and t <= 0.5 for raw, _, p, y, t in results)
        figures = (f"{mm:.1f} mm, {deg:.2f}°" for mm, deg in (mean[:2], mean[2:4], worst[2:4]))
        rows.append(
            [label, *figures, f"{worst[4]:.2f} s", f"{met} of {count}" * (name != "outdoor")]
        )
    header = "drive", "unfiltered", "filtered", "worst seed", "first pose", "12 mm, 0.5°, 0.5 s"
    print_table("Drives (RMS)", header, rows)
    worst = max(_recovery(seed) for seed in range(seeds))
    print(f"\nAfter being carried, within 30 mm in {worst:.2f} s at worst: {verdict(worst < 2)}")


def speed(_: int) -> None:
    """The drive is recorded first, so that rendering is not timed."""
    learned = learn(runs.samples(runs.record(load("miscalibrated"))))
    shuttle = load("shuttle")
    scenario = replace(shuttle, mounts=[stretched(shuttle.mounts[0])])
    drive = runs.record(scenario)
    particles = ParticleFilter(drive.tag_map)
    localizer = Localizer(
        drive.tag_map, ParticleFilter(drive.tag_map), print, learned, SWEEP_PERIOD
    )
    updates, frames = [], []
    for shot in drive.shots:
        start = time.process_time()
        particles.update([learned.correct(shot.view, drive.tag_map)], drive.odometry)
        updates.append(time.process_time() - start)
    for picture in _pictures(Simulation(scenario)):
        frame = Frame(picture.image, picture.stamp, picture.frame_id, picture.model)
        start = time.process_time()
        view = localizer.look(frame, scenario.mounts[0].pose, drive.odometry)
        localizer.update([view], drive.odometry)
        localizer.filter.estimate(frame.stamp, drive.odometry)
        frames.append(time.process_time() - start)
    rows = [
        [name, f"{1e3 * np.mean(times):.2f}", f"{1e3 * np.percentile(times, 99):.2f}", target,
         verdict(1e3 * np.mean(times) < target)]
        for name, times, target in (
            ("10,000 particles with the learned model", updates, 3),
            ("a 640 × 480 image to a pose", frames, 33),
        )
    ]  # fmt: skip
    print_table("CPU time (ms)", ("step", "mean", "99%", "target", ""), rows)
    print(f"\nOne yardstick is {1e3 * yardstick():.2f} ms.")


def node(_: int) -> None:
    """The real node against the simulator's, in real time, with the gimbal in the loop."""
    root = Path(__file__).resolve().parents[1]
    sys.path.append(str(root / "test"))
    from ros_harness import Ros, own_domain

    with own_domain() as domain, tempfile.TemporaryDirectory() as logs:
        ros, config = Ros(domain, Path(logs)), root / "config"
        try:
            kind = "geometry_msgs/msg/PoseWithCovarianceStamped"
            poses = ros.listen("/apriltag_tracker/pose", kind)
            tracker = ros.start(
                "apriltag_tracker",
                map=config / "rectangle_map.yaml",
                files=[config / "rectangle.yaml"],
            )
            ros.start("simulator", scenario="rectangle")
            ros.until(lambda: len(poses) > 30)
            poses.clear()
            cpu, start = usage(tracker)[1], time.monotonic()
            ros.until(lambda: time.monotonic() > start + 20)
            cpu, rate = usage(tracker)[1] - cpu, len(poses) / (time.monotonic() - start)
        finally:
            ros.close()
    row = f"{rate:.1f}", f"{1e3 * cpu / len(poses):.1f}", f"30 Hz: {verdict(rate > 29.5)}"
    print_table(
        "apriltag_tracker, 640 × 480 at 30 Hz", ("poses/s", "CPU ms a pose", "target"), [row]
    )


def _recovery(seed: int) -> float:
    """Seconds from putting the robot down to its last bad pose, searching as the node does."""
    scenario = load("carried", seed)
    drive = runs.record(scenario, seed, corner_noise=0)
    particles = ParticleFilter(drive.tag_map)
    localizer, last_bad = Localizer(drive.tag_map, particles, print, None, SWEEP_PERIOD), 0.0
    for picture, shot in zip(_pictures(Simulation(scenario, seed)), drive.shots, strict=True):
        frame = Frame(picture.image, picture.stamp, picture.frame_id, picture.model)
        view = localizer.look(frame, shot.view.base_from_camera, drive.odometry)
        localizer.update([view], drive.odometry)
        estimate = particles.estimate(frame.stamp, drive.odometry)
        if not estimate or estimate.pose.error_to(shot.map_from_base)[0] > 0.03:
            last_bad = frame.stamp
    return last_bad - PUT_DOWN_AT


def _pictures(simulation: Simulation) -> Iterator[Picture]:
    return (reading for reading in simulation.play() if isinstance(reading, Picture))


def main() -> None:
    parts = {part.__name__: part for part in (comparison, model, drives, speed, node)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(parts))
    parser.add_argument("--seeds", type=int, default=10)
    arguments = parser.parse_args()
    for name in arguments.parts or parts:
        parts[name](arguments.seeds)


if __name__ == "__main__":
    main()
