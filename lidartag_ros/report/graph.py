"""A picture of a map's graph."""

from typing import Any

import numpy as np

from lidartag_ros.mapping import MapResult
from lidartag_ros.mapping.stored import stored_links

_MOST_LABELS = 120


def graph_picture(result: MapResult) -> Any:
    """A matplotlib figure of the markers, their edges and the driven trails, seen along the
    axis on which the map is thinnest."""
    from matplotlib.collections import LineCollection
    from matplotlib.figure import Figure

    tag_map = result.tag_map
    places = np.array([tag.pose.position for tag in tag_map.tags])
    flat = 2 if result.trails else 2 - int(np.ptp(places, axis=0)[::-1].argmin())
    shown = [axis for axis in range(3) if axis != flat]
    tick = 0.04 * max(np.ptp(places, axis=0).max(), tag_map.tags[0].size)
    normals = tick * np.array([tag.pose.rotation[shown, 2] for tag in tag_map.tags])
    places = places[:, shown]
    at = {(tag.family, tag.id): place for tag, place in zip(tag_map.tags, places, strict=True)}
    edges = [(at[link.a], at[link.b]) for link in stored_links(tag_map)]
    outlines = [tag.corners[[0, 1, 2, 3, 0]][:, shown] for tag in tag_map.tags]

    figure = Figure(figsize=(8, 8.4), constrained_layout=True)
    axes = figure.subplots()
    for lines, colour, width, label in (
        (result.trails, "tab:orange", 1.5, "driven"),
        (edges, "tab:blue", 0.7, "edges"),
        (list(np.stack([places, places + normals], axis=1)), "black", 1, None),
        (outlines, "black", 2.5, "markers"),
    ):
        if len(lines):
            axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, label=label))
    for tag, place, normal in zip(tag_map.tags, places, normals, strict=True):
        if tag.id == tag_map.home:
            axes.plot(*place, "o", color="tab:green", markersize=9, label="home")
        if len(places) <= _MOST_LABELS:
            axes.annotate(str(tag.id), tuple(place - 0.8 * normal), ha="center", va="center")
    axes.margins(0.08)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_xlabel(f"{'xyz'[shown[0]]} (m)")
    axes.set_ylabel(f"{'xyz'[shown[1]]} (m)")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncol=4, frameon=False)
    return figure
