"""Says when the views leave the result loose, and which further views would tighten it most."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lidartag_ros.calibration.fit import Fit, focal_step, measure, zoomed
from lidartag_ros.calibration.fit import fit as fit_views
from lidartag_ros.calibration.views import BoardView
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tags import tag_corners

FEWEST_VIEWS = 4
"""With fewer, a bad view cannot be told from the good ones."""
_GOOD = np.array([0.008] * 3 + [math.radians(0.1)] * 3)
_SIDES = {"left": 0.17, "middle": 0.5, "right": 0.83}
_ROWS = {"upper": 0.38, "lower": 0.62}
_DISTANCES = 3.5, 10.0  # In tag sizes.
_LEAST_FOCAL_ERROR = 0.002  # It moves the result by about 10 mm.


def warnings(views: Sequence[BoardView], camera: CameraModel, fit: Fit) -> list[str]:
    found, used = [], [view for view, kept in zip(views, fit.used, strict=True) if kept]
    if weakness := _weakness(len(used), fit):
        places = "; ".join(_best_places(used[0], camera, fit))
        found.append(f"the views do not constrain the result: {weakness}. Add views: {places}")
    rms = float(np.median(fit.misfit.rms[fit.used]))
    if (fit.estimate.noise.max() > 9 and rms > 1) or len(used) < 0.7 * len(views):
        found.append(
            f"the views disagree (median {np.median(fit.misfit.rms):.1f} px, "
            f"{len(views) - len(used)} of {len(views)} left out): check the camera's calibration, "
            "that both sensors share a clock, and that neither moved on its mount"
        )
    if len(used) >= FEWEST_VIEWS and (freed := _with_free_focal_length(views, camera, fit)):
        found.append(_focal_warning(camera, fit, *freed))
        fit = freed[1]  # Or the print would be blamed for the lens.
    scale = fit.estimate.faults[0]
    if abs(scale) > max(0.005, 3 * math.sqrt(np.linalg.inv(fit.information)[6, 6])):
        found.append(
            f"the print seems {abs(scale):.1%} {'larger' if scale > 0 else 'smaller'} than "
            "configured, which was allowed for; measure its black square"
        )
    return found


def _with_free_focal_length(
    views: Sequence[BoardView], camera: CameraModel, fit: Fit
) -> tuple[CameraModel, Fit] | None:
    """The camera that the views ask for and its fit, if it clearly differs from the given one."""
    factor, (step, sigma) = 1.0, focal_step(views, camera, fit)
    if abs(step) < _LEAST_FOCAL_ERROR / 2:
        return None
    for _ in range(3):
        factor *= 1 + min(max(step, -0.3), 0.3)
        better = zoomed(camera, factor)
        fit = fit_views(views, better)
        step, sigma = focal_step(views, better, fit)
    return (better, fit) if abs(factor - 1) > max(_LEAST_FOCAL_ERROR, 4 * sigma) else None


def _focal_warning(camera: CameraModel, fit: Fit, better: CameraModel, refit: Fit) -> str:
    excess = camera.fx / better.fx - 1
    before, after = (np.sqrt(np.mean(each.misfit.rms[fit.used] ** 2)) for each in (fit, refit))
    shift, _ = fit.estimate.lidar_from_camera.error_to(refit.estimate.lidar_from_camera)
    return (
        f"the camera's calibration is suspect: its focal length seems {abs(excess):.1%} too "
        f"{'long' if excess > 0 else 'short'}. With {better.fx:.1f} px for {camera.fx:.1f}, the "
        f"views fit to {after:.2f} px instead of {before:.2f} and the result moves by "
        f"{1000 * shift:.0f} mm, which its sigma leaves out; calibrate the camera again"
    )


def _weakness(count: int, fit: Fit) -> str:
    sigmas = _sigmas(fit.information)
    worst = int(np.argmax(sigmas / _GOOD))
    faults = []
    if count < FEWEST_VIEWS:
        faults.append(
            f"the board stood in {count} place{'s' * (count > 1)} of the {FEWEST_VIEWS} needed"
        )
    if sigmas[worst] > _GOOD[worst]:
        axis = f"the LiDAR's {'xyz'[worst % 3]} axis is uncertain by"
        faults.append(
            f"the position along {axis} {1000 * sigmas[worst]:.0f} mm"
            if worst < 3
            else f"the turn about {axis} {math.degrees(sigmas[worst]):.2f}°"
        )
    return ", and ".join(faults)


def _best_places(example: BoardView, camera: CameraModel, fit: Fit) -> list[str]:
    """Pick three places, each the one that leaves the least uncertainty after those before it."""
    size = (camera.width or 2 * camera.cx, camera.height or 2 * camera.cy)
    places = {}
    for side, row, sizes in itertools.product(_SIDES, _ROWS, _DISTANCES):
        ray = camera.unproject(np.multiply(size, (_SIDES[side], _ROWS[row])))
        if np.isfinite(ray).all():
            name = f"{sizes * example.size:.1f} m away in the picture's {row} {side}"
            places[name] = _imagined(example, camera, fit, sizes * example.size * ray)
    if not places:
        return ["near and far, to the left and right"]
    slices = measure(list(places.values()), camera, fit.estimate).information
    gains, information, chosen = dict(zip(places, slices, strict=True)), fit.information, []
    for _ in range(min(3, len(gains))):
        left = {name: math.hypot(*_sigmas(information + gains[name]) / _GOOD) for name in gains}
        chosen.append(min(left, key=left.__getitem__))
        information = information + gains.pop(chosen[-1])
    return chosen


def _imagined(example: BoardView, camera: CameraModel, fit: Fit, position: Array) -> BoardView:
    """A view as good as the example, but face-on at a position in the camera's frame."""
    camera_from_tag = Pose(np.diag([1.0, -1, -1]), position)
    scan, picture = example.scans[0], example.pictures[0]
    detection = replace(scan.detection, pose=fit.estimate.lidar_from_camera @ camera_from_tag)
    corners = camera.project(camera_from_tag.apply(tag_corners(example.size)))
    marker = replace(picture.marker, corners=np.nan_to_num(corners))
    return BoardView((replace(scan, detection=detection),), (replace(picture, marker=marker),))


def _sigmas(information: Array) -> Array:
    return np.asarray(np.sqrt(np.diag(np.linalg.inv(information))[:6]))
