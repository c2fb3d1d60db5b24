"""Pictures of a scan and its tags, drawn on matplotlib axes."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection
from lidartag_ros.core.families import family
from lidartag_ros.core.scan import Scan

FOUND = "#d1491b"
_MOST_POINTS = 60_000


def overview(scan: Scan, detections: Sequence[Detection]) -> Any:
    """A figure of the scene from above, and beside it each tag's points over its pattern."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 5.4), constrained_layout=True)
    halves = figure.add_gridspec(1, 2)
    draw_from_above(figure.add_subplot(halves[0]), scan, detections)
    side = max(1, math.ceil(math.sqrt(len(detections))))
    tiles = halves[1].subgridspec(side, side)
    for index, detection in enumerate(detections):
        draw_on_pattern(figure.add_subplot(tiles[index]), scan, detection)
    return figure


def draw_from_above(axes: Any, scan: Scan, detections: Sequence[Detection]) -> None:
    """The points coloured by height, the sensor, and each tag's name (in a crowd, its id)."""
    points = _thinned(scan.points[scan.valid()])
    if len(points):
        low, high = np.percentile(points[:, 2], (1, 99))
        shades = {"cmap": "Blues", "vmin": 1.6 * low - 0.6 * high, "vmax": high}
        axes.scatter(*points[:, :2].T, c=points[:, 2], s=1, linewidths=0, rasterized=True, **shades)
    axes.plot(0, 0, "k>", markersize=6)
    places = [tag.pose.position[:2] for tag in detections]
    room = 0.1 * np.ptp(axes.get_xlim())
    crowded = any(math.dist(*pair) < room for pair in itertools.combinations(places, 2))
    for tag in detections:
        x, y, _ = tag.pose.position
        axes.plot([0, x], [0, y], color=FOUND, linewidth=0.6, linestyle=":")
        axes.fill(*tag.corners[:, :2].T, color=FOUND, linewidth=3)
        label = {"textcoords": "offset points", "ha": "center", "color": FOUND, "weight": "bold"}
        if crowded:
            behind = 12 * np.array([x, y]) / (math.hypot(x, y) or 1)
            axes.annotate(str(tag.id), (x, y), behind, fontsize="x-small", va="center", **label)
        else:
            axes.annotate(tag.name, (x, y), (0, 9), bbox={"fc": "w", "ec": "w", "pad": 1}, **label)
    axes.set(aspect="equal", xlabel="x (m)", ylabel="y (m)")


def draw_on_pattern(axes: Any, scan: Scan, detection: Detection) -> None:
    """The points near a tag, slid along their rays onto its plane, over the decoded pattern."""
    picture, half = _pattern(detection)
    extent = (-half, half, -half, half)
    axes.imshow(
        picture, cmap="Blues_r", vmin=-1.2, vmax=1.3, extent=extent, interpolation="nearest"
    )
    tag_from_sensor, valid = detection.pose.inverse(), np.flatnonzero(scan.valid())
    points, eye = tag_from_sensor.apply(scan.points[valid]), tag_from_sensor.position
    near = (np.abs(points) < (1.1 * half, 1.1 * half, 0.1)).all(axis=1)
    near = _thinned(np.flatnonzero(near & (points[:, 2] != eye[2])))
    rays = points[near] - eye
    spots = eye[:2] - rays[:, :2] * eye[2] / rays[:, 2:]
    shades = np.zeros(len(near)) if scan.intensity is None else scan.intensity[valid[near]]
    area = np.clip(6000 / (len(near) + 1), 1, 14)
    axes.scatter(*spots.T, c=shades, cmap="gray", s=area, linewidths=0, rasterized=True)
    axes.set(xlim=(-1.1 * half, 1.1 * half), ylim=(-1.1 * half, 1.1 * half), xticks=[], yticks=[])
    axes.set_title(f"{detection.name} at {np.linalg.norm(detection.pose.position):.1f} m")


def _pattern(detection: Detection) -> tuple[Array, float]:
    """The print with its margin, 1 for white, and half its edge in metres."""
    kind = family(detection.family)
    if kind.is_square:
        cells = kind.pattern(detection.id)
        return cells, detection.size / 2 * len(cells) / (len(cells) - 2)
    radius = np.hypot(*np.meshgrid(*[np.linspace(-1.3, 1.3, 300)] * 2))
    inside = (radius[..., None] < kind.ring_radii(detection.id)).sum(axis=-1)
    return 1 - inside % 2, 0.65 * detection.size


def _thinned(rows: Array) -> Array:
    if len(rows) <= _MOST_POINTS:
        return rows
    return rows[np.random.default_rng(0).integers(len(rows), size=_MOST_POINTS)]
