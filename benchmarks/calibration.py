"""The accuracy and honesty of calibration: `python -m benchmarks.calibration [SEEDS]`."""

import math
import sys

import numpy as np

from benchmarks.table import print_table, verdict
from lidartag_ros.calibration import Calibration, Calibrator
from lidartag_ros.camera.frames import Frame
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import parse_board
from lidartag_ros.detector import Detector
from lidartag_ros.sim import scenario
from lidartag_ros.sim.readings import Picture
from lidartag_ros.sim.simulation import Simulation

CHI2_95 = 12.59
"""With six degrees of freedom."""


def calibrate(seed: int) -> tuple[Calibration, Pose]:
    """The result on the `calibration` scenario, and the truth."""
    rig, tags = scenario.load("calibration", seed), [parse_board("tag16h5:1.22")]
    calibrator, detector = Calibrator(), Detector(tags)
    search = MarkerSearch(tags, sweep_period=0.1)
    for reading in Simulation(rig, seed).play():
        if isinstance(reading, Scan):
            calibrator.add_scan(reading, detector.detect(reading).detections)
        elif isinstance(reading, Picture):
            model = reading.model
            markers = search.find(Frame(reading.image, reading.stamp, camera=model), [])
            calibrator.add_picture(reading.stamp, markers)
    lidar, camera = rig.mounts
    return calibrator.solve(model), lidar.pose.inverse() @ camera.pose


def main(seeds: int = 20) -> None:
    runs = [calibrate(seed) for seed in range(seeds)]
    errors = np.array([result.lidar_from_camera.minus(truth) for result, truth in runs])
    pairs = list(zip(errors, (result for result, _ in runs), strict=True))
    inside = np.mean([e @ np.linalg.solve(result.covariance, e) < CHI2_95 for e, result in pairs])
    ratio = math.sqrt(np.mean([(e / result.sigmas) ** 2 for e, result in pairs]))
    mm = 1000 * np.linalg.norm(errors[:, :3], axis=1)
    degrees = np.degrees(np.linalg.norm(errors[:, 3:], axis=1))
    fewest = min(int(result.used.sum()) for result, _ in runs)
    rows = [
        (
            "position error, mean / worst",
            f"{mm.mean():.1f} / {mm.max():.1f} mm",
            "5 mm",
            mm.max() <= 5,
        ),
        (
            "rotation error, mean / worst",
            f"{degrees.mean():.3f}° / {degrees.max():.3f}°",
            "0.1°",
            degrees.max() <= 0.1,
        ),
        ("truth inside the stated 95% region", f"{inside:.0%}", "85% or more", inside >= 0.85),
        ("RMS of error over stated sigma", f"{ratio:.2f}", "0.5 to 1.3", 0.5 <= ratio <= 1.3),
        ("fewest views used", fewest, "12", fewest == 12),
    ]
    title = f"Twelve views of a 1.22 m board, VLP-32C and 720p, {seeds} seeds"
    header = "figure", "measured", "target", ""
    print_table(title, header, [(*row, verdict(met)) for *row, met in rows])


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]))
