"""A LiDAR's points drawn over a camera's picture, to check a calibration by eye."""

import numpy as np

from lidartag_ros.calibration import Calibration
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.tags import tag_corners

_USED, _LEFT_OUT = (255, 255, 255), (60, 60, 255)


def draw_overlay(picture: Array, scan: Scan, camera: CameraModel, result: Calibration) -> Array:
    """BGR: the points coloured by intensity, and the LiDAR's outline of the tag in every view."""
    import cv2

    camera_from_lidar = result.lidar_from_camera.inverse()
    canvas = cv2.cvtColor(picture, cv2.COLOR_GRAY2BGR)
    for view, used in zip(result.views, result.used, strict=True):
        pose = camera_from_lidar @ view.lidar_from_tag
        outline = camera.project(pose.apply(tag_corners(view.size)))
        if (np.abs(outline) < 1e5).all():
            corners = np.rint(16 * outline).astype(np.int32)
            cv2.polylines(canvas, [corners], True, _USED if used else _LEFT_OUT, 1, cv2.LINE_AA, 4)
    scan = scan.select(scan.valid())
    pixels = np.rint(camera.project(camera_from_lidar.apply(scan.points)))
    inside = ((pixels >= 0) & (pixels < picture.shape[::-1])).all(axis=1)
    if scan.intensity is not None and inside.any():
        values = np.nan_to_num(scan.intensity[inside].astype(float))
        levels = np.interp(values, np.percentile(values, (0.5, 99.5)), (30, 235)).astype(np.uint8)
        dots = np.zeros(picture.shape, np.uint8)
        columns, rows = pixels[inside].astype(int).T
        dots[rows, columns] = levels
        dots = cv2.dilate(dots, cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3)))
        canvas[dots > 0] = cv2.applyColorMap(dots, cv2.COLORMAP_TURBO)[dots > 0]
    return canvas
