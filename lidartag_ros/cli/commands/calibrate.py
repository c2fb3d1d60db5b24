"""Find the transform between a LiDAR and a camera from a bag in which both see the same tags.

Hold a board still for a second in each of about twelve places: near and far, left and right.
"""

import math
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from lidartag_ros.calibration import Calibration, Calibrator
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.cli import arguments as shared
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.detector import Detector
from lidartag_ros.io.atomic import atomic_write
from lidartag_ros.io.calibration_file import static_transform, urdf_joint, write_calibration
from lidartag_ros.io.sensor_pair import SensorPair
from lidartag_ros.pipeline import LidarPipeline, MotionSettings
from lidartag_ros.report.overlay import draw_overlay

_SWEEP_PERIOD = 0.1
_EXPLAIN_EVERY = 20  # Scans. Explaining is slow, and is of use only if nothing is ever found.


def add_arguments(parser: ArgumentParser) -> None:
    shared.add_inputs(parser)
    shared.add_tags(parser)
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the result")
    parser.add_argument(
        "--accumulate",
        type=float,
        default=0.0,
        metavar="SECONDS",
        help="search this many seconds of scans together, as a Livox needs",
    )
    shared.add_picture(parser, "the points drawn over an image", ".png")


def run(arguments: Namespace) -> None:
    tags, picture = shared.tag_specs(arguments), shared.check_out_and_picture(arguments)
    if not any(tag.family.is_square for tag in tags):
        raise LidartagError("calibration pairs corners, and CCTags have none; use a square family")
    motion = MotionSettings(accumulate=arguments.accumulate, deskew=False)
    pipeline = LidarPipeline(Detector(tags), settings=motion)
    sensors, calibrator = SensorPair(shared.open_stream(arguments)), Calibrator()
    child, camera = _add_pictures(calibrator, sensors, tags)
    parent, objection = _add_scans(calibrator, sensors, pipeline)
    try:
        result = calibrator.solve(camera)
    except LidartagError as error:
        raise sensors.error(f"{error}{objection}") from None
    write_calibration(arguments.out, result, parent, child)
    _save_overlay(picture, sensors, camera, result)
    for line in _summary(result, parent, child):
        print(shared.printable(line))
    print(shared.printable(f"Saved {arguments.out} and {picture}"))
    for text in result.warnings:
        shared.warn(text)


def _add_pictures(
    calibrator: Calibrator, sensors: SensorPair, tags: Sequence[TagSpec]
) -> tuple[str, CameraModel]:
    """Gives the camera's frame and model."""
    search = MarkerSearch(tags, sweep_period=_SWEEP_PERIOD)
    for recording, exposure, camera in sensors.exposures():
        frame = exposure.frame()
        markers = search.find(frame, []) if frame else exposure.markers or []
        calibrator.add_picture(exposure.stamp, markers, recording)
        found = exposure.frame_id or "camera", camera
    return found


def _add_scans(
    calibrator: Calibrator, sensors: SensorPair, pipeline: LidarPipeline
) -> tuple[str, str]:
    """Gives the LiDAR's frame, and if it found nothing, the reasons of its explained searches."""
    frame, found, current = "", False, 0
    stages: Counter[str] = Counter()
    examples: dict[str, str] = {}
    for index, (recording, scan) in enumerate(sensors.scans()):
        if recording != current:
            pipeline.reset()
        explain = not found and index % _EXPLAIN_EVERY == 0
        try:
            output = pipeline.process(scan, explain=explain)
        except LidartagError as error:
            raise sensors.error(error) from None
        result, frame, current = output.result, scan.frame_id.lstrip("/"), recording
        calibrator.add_scan(output.scan, result.detections, recording, pipeline.settings.accumulate)
        found |= bool(result.detections)
        if explain:
            stages.update(rejection.stage for rejection in result.rejections)
            examples |= {rejection.stage: rejection.reason for rejection in result.rejections}
    # A tag that was read at another size says more than any amount of clutter.
    ranked = sorted(stages, key=lambda stage: (stage != "size", -stages[stage]))
    reasons = [] if found else [examples[stage] for stage in ranked[: 1 if "size" in stages else 2]]
    return frame or "lidar", f" (the LiDAR turned down: {'; '.join(reasons)})" if reasons else ""


def _save_overlay(
    path: Path, sensors: SensorPair, camera: CameraModel, result: Calibration
) -> None:
    """Reads the nearest view again, since keeping every frame would take too much memory."""
    import cv2

    used = (view for view, kept in zip(result.views, result.used, strict=True) if kept)
    view = min(used, key=lambda view: math.hypot(*view.lidar_from_tag.position))
    ranged = view.scans[len(view.scans) // 2]
    pictured = min(view.pictures, key=lambda pictured: abs(pictured.time - ranged.time))
    scan = next(s for n, s in sensors.scans() if (n, s.stamp) == (ranged.recording, ranged.stamp))
    shots = (
        e for n, e, _ in sensors.exposures() if (n, e.stamp) == (pictured.recording, pictured.time)
    )
    picture = next(shots).picture
    if picture is None:  # The bag holds only corners.
        size = camera.height or 2 * camera.cy, camera.width or 2 * camera.cx
        picture = np.full(np.clip(size, 1, 8192).astype(int), 64, np.uint8)
    atomic_write(
        path, cv2.imencode(".png", draw_overlay(picture, scan, camera, result))[1].tobytes()
    )


def _summary(result: Calibration, parent: str, child: str) -> list[str]:
    pose, sigmas = result.lidar_from_camera, result.sigmas
    lines = [f"{'seconds':>8}  {'tag':<20} {'metres':>6} {'scans':>6} {'images':>6} {'pixels':>7}"]
    for view, residual, used in zip(result.views, result.residuals, result.used, strict=True):
        lines.append(
            f"{view.time - result.views[0].time:8.1f}  {view.name:<20} "
            f"{math.hypot(*view.lidar_from_tag.position):6.1f} {len(view.scans):6} "
            f"{len(view.pictures):6} {residual:7.2f}{'' if used else '  left out'}"
        )
    return [
        *lines,
        "",
        f"{child} in {parent}, from {result.used.sum()} views, {result.rms:.2f} px RMS",
        f"position     {_row(pose.position, 4)} m, sigma {_row(1000 * sigmas[:3], 1)} mm",
        f"orientation  {_row(pose.quaternion, 6)}, sigma {_row(np.degrees(sigmas[3:]), 3)} deg",
        "",
        static_transform(pose, parent, child),
        urdf_joint(pose, parent, child),
        "",
    ]


def _row(values: np.ndarray, digits: int) -> str:
    return " ".join(f"{value:.{digits}f}" for value in values)
