"""Runs a LiDAR detector over simulated shots as `lidartag detect --json` would, and scores it."""

import math
import time
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from benchmarks.table import yardstick
from lidartag_ros.cli.detection import Outcome
from lidartag_ros.cli.listing import json_line
from lidartag_ros.core.detection import Result
from lidartag_ros.detector import Detector
from lidartag_ros.io import msgs
from lidartag_ros.io.point_cloud import CloudDecoder
from lidartag_ros.sim.scenes import Shot

_CHI2_95 = 12.59  # Six degrees of freedom.
_PASSES = 5


@dataclass
class Tally:
    tags: int = 0
    wrong: int = 0
    errors: list[tuple[float, float, float]] = field(default_factory=list)
    """Millimetres, degrees and squared Mahalanobis distance of each tag that was found."""
    seconds: list[float] = field(default_factory=list)
    yardsticks: list[float] = field(default_factory=list)
    """Measured between the timed shots, since a shared machine's speed drifts."""
    results: list[Result] = field(default_factory=list)

    @property
    def found(self) -> float:
        return len(self.errors) / self.tags

    @property
    def mean(self) -> np.ndarray:
        return np.mean(self.errors, axis=0)[:2]

    @property
    def worst(self) -> np.ndarray:
        return np.max(self.errors, axis=0)[:2]

    @property
    def covered(self) -> float:
        return float(np.mean([distance < _CHI2_95 for *_, distance in self.errors]))

    def add(self, shot: Shot, result: Result) -> None:
        self.tags += len(shot.tags)
        for tag in result.detections:
            same = [true for true in shot.tags if true.name == tag.name]
            step = min(
                (tag.pose.minus(true.pose) for true in same), key=np.linalg.norm, default=None
            )
            if step is None or np.linalg.norm(step) > 0.3:
                self.wrong += 1
                continue
            sizes = 1000 * math.hypot(*step[:3]), math.degrees(math.hypot(*step[3:]))
            self.errors.append((*sizes, step @ np.linalg.solve(tag.covariance, step)))


def run(detector: Detector, shots: Iterable[Shot], *, timed: bool = False) -> Tally:
    tally, messages = Tally(), []
    for shot in shots:
        tally.add(shot, detector.detect(shot.scan))
        if timed:
            messages.append(msgs.serialize(msgs.point_cloud(shot.scan)))
    if timed:
        passes = [_play(detector, messages, tally) for _ in range(_PASSES)]
        tally.seconds = np.median(passes, axis=0).tolist()
    return tally


def _play(detector: Detector, messages: list[bytes], tally: Tally) -> list[float]:
    """Each message in turn, as from a bag: the CPU time from its bytes to its JSON line."""
    decoder, times = CloudDecoder(), []
    for index, stored in enumerate(messages):
        raw = bytes(bytearray(stored))
        start = time.process_time()
        scan = decoder.decode(raw)
        result = detector.detect(scan)
        json_line(Outcome("run.mcap", scan.stamp, scan.frame_id, result))
        times.append(time.process_time() - start)
        tally.results.append(result)
        if index % 10 == 0:
            tally.yardsticks.append(yardstick(repeats=7))
    return times
