"""From a marker's pixels to points in space."""

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.iilfm.projection import IntensityImage
from lidartag_ros.lidar.planes import Plane


def bisect(upper: Array, lower: Array) -> Array:
    """Where the bisector of two rays meets the line between their points.

    The nearer point has the greater weight; the paper prints the weights the other way round.
    """
    upper_range, lower_range = np.linalg.norm(upper), np.linalg.norm(lower)
    return (lower_range * upper + upper_range * lower) / (upper_range + lower_range)


def locate(image: IntensityImage, pixel: Array) -> Array | None:
    """A pixel's own return, else the unobserved-corner rule on returns above and below it."""
    height, width = image.ranges.shape
    x, y = (round(float(coordinate)) for coordinate in pixel)
    if not (0 <= x < width and 0 <= y < height):
        return None
    for column in x, max(x - 1, 0), min(x + 1, width - 1):
        ranges = image.ranges[:, column]
        rows = np.flatnonzero(ranges == ranges)
        above, below = rows[rows <= y], rows[rows >= y]
        if len(above) and len(below):
            upper, lower = (ranges[row] * image.ray(column, row) for row in (above[-1], below[0]))
            if below[0] - y == y - above[-1]:
                return bisect(upper, lower)
            # Rings rarely lie evenly about a corner; its ray still meets the line between them.
            to_upper, to_lower = (
                (y - above[-1]) * ranges[above[-1]],
                (below[0] - y) * ranges[below[0]],
            )
            return (to_lower * upper + to_upper * lower) / (to_upper + to_lower)
    return None


def on_plane(image: IntensityImage, pixels: Array, plane: Plane) -> Array:
    """Where the rays of pixels (N, 2) meet a plane, in its own x and y (N, 2)."""
    rays = np.array([image.ray(x, y) for x, y in pixels.tolist()]) @ plane.pose.rotation
    eye = -plane.pose.position @ plane.pose.rotation
    return eye[:2] - rays[:, :2] * (eye[2] / rays[:, 2:])
