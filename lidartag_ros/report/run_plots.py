"""The pictures of a run's report. They hold no text of the user's: the page does, as text."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.scan import Scan
from lidartag_ros.evaluation.detections import FOUND, Verdict
from lidartag_ros.report import scans
from lidartag_ros.report.run_log import RunLog, Shot, tag_order
from lidartag_ros.report.scores import DEGREES

_BLUE, _WIDTH, _TILES = "#2166ac", 10.0, 4


def _figure(height: float) -> Any:
    from matplotlib.figure import Figure

    return Figure(figsize=(_WIDTH, height), constrained_layout=True)


def scene(shot: Shot) -> Any:
    """A scan from above, whole and round its tags, or a picture with its tags outlined."""
    figure, tags = _figure(5), shot.result.detections
    if not isinstance(shot.data, Scan):
        outlines = [(str(tag.id), tag.pixels) for tag in tags if tag.pixels is not None]
        outlines += [(str(marker.id), marker.corners) for marker in shot.unposed]
        _draw_picture(figure.subplots(), shot.data, outlines)
        return figure
    rejected = [item.position for item in shot.result.rejections if item.position is not None]
    notable = [tag.pose.position for tag in tags] or rejected
    panels = figure.subplots(1, 1 + bool(notable), squeeze=False)[0]
    points = shot.data.points[shot.data.valid()]
    bulk = np.percentile(points, (0.2, 99.8), axis=0) if len(points) else points
    _frame(panels[0], [*bulk, *notable])
    if notable:
        panels[0].indicate_inset(_frame(panels[1], notable), edgecolor="k")
    for axes in panels:
        scans.draw_from_above(axes, shot.data, tags if axes is panels[-1] else ())
        if rejected:
            axes.plot(*np.array(rejected)[:, :2].T, "kx", label="rejected candidate")
    if rejected:
        panels[0].legend(loc="upper left")
    return figure


def _frame(axes: Any, places: Sequence[Array]) -> tuple[float, float, float, float]:
    """Show a square round these places and the sensor; returns its corner and sides."""
    flat = np.array([np.zeros(3), *places])[:, :2]
    side = 1.1 * np.ptp(flat, axis=0).max() + 2
    x, y = (flat.min(axis=0) + flat.max(axis=0) - side) / 2
    axes.set(xlim=(x, x + side), ylim=(y, y + side))
    return x, y, side, side


def tag_views(log: RunLog) -> Any:
    rows = math.ceil(len(log.views) / _TILES)
    figure = _figure(2.75 * rows)
    for place, name in enumerate(sorted(log.views, key=tag_order), 1):
        tag, data = log.views[name]
        axes = figure.add_subplot(rows, _TILES, place)
        if isinstance(data, Scan):
            scans.draw_on_pattern(axes, data, tag)
        elif tag.pixels is not None:
            _draw_picture(axes, data, [("", tag.pixels)])
            (x, y), half = tag.pixels.mean(axis=0), 0.8 * np.ptp(tag.pixels, axis=0).max()
            axes.set(xlim=(x - half, x + half), ylim=(y + half, y - half))
            axes.set_title(f"{tag.name} at {math.hypot(*tag.pose.position):.1f} m")
        axes.title.set_fontsize(10)
    return figure


def errors(log: RunLog, verdicts: Sequence[Verdict]) -> Any:
    """What the detector expects of its errors, and given the truth, what they were."""
    figure = _figure(3.4)
    distances, _, *sigmas = np.array([s for seen in log.sightings.values() for s in seen]).T
    found = [verdict for verdict in verdicts if verdict.kind == FOUND]
    true = np.array([(v.distance, v.position_error, v.rotation_error) for v in found]).reshape(
        -1, 3
    )
    units = {"position error (mm)": 1000, "rotation error (deg)": DEGREES}
    for index, (name, scale) in enumerate(units.items()):
        axes = figure.add_subplot(1, 2, index + 1, xlabel="distance (m)", ylabel=name)
        if found:
            axes.plot(true[:, 0], scale * true[:, 1 + index], ".", color=scans.FOUND, label="true")
        axes.plot(distances, scale * sigmas[index], ".", color=_BLUE, label="expected (1σ)")
        axes.set_xlim(0, 1.1 * distances.max())
        axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
        axes.legend(loc="lower left")
    return figure


def timing(log: RunLog) -> Any:
    figure = _figure(3.4)
    frames, stages = figure.subplots(1, 2)
    frames.plot(1000 * np.array(log.seconds), ".", color=_BLUE)
    frames.set(xlabel="frame", ylabel="time (ms)", ylim=(0, 1100 * max(log.seconds) or None))
    frames.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    means = [1000 * seconds / len(log.seconds) for seconds in log.stages.values()]
    stages.barh(list(log.stages)[::-1], means[::-1], color=_BLUE)
    stages.set(xlabel="mean time a frame (ms)")
    return figure


def _draw_picture(axes: Any, picture: Array | None, outlines: Sequence[tuple[str, Array]]) -> None:
    axes.imshow(picture, cmap="gray", vmin=0, vmax=255)
    axes.set(xticks=[], yticks=[])
    for label, corners in outlines:
        axes.fill(*corners.T, edgecolor=scans.FOUND, fill=False)
        axes.plot(*corners[0], ".", color=scans.FOUND)
        box = {"fc": "w", "ec": "w", "pad": 1}
        axes.text(*corners.max(axis=0), label, color=scans.FOUND, bbox=box, va="top")
