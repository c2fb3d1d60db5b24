"""Pages of tags as true-scale PDF or SVG."""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.backends.backend_pdf import PdfPages
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path as Outline
from matplotlib.style import context

from lidartag_ros.io.atomic import atomic_path
from lidartag_ros.report.pages import EDGE, Page, flag, white_border

RULER = 100
RULER_HEIGHT = 9.0
_INCH = 25.4
_BLEED = 1.5
"""Millimetres of ink past a cut, so that a slightly wide cut leaves no white line."""


# Matplotlib's defaults: a user's own `savefig.bbox: tight` would change the page's size.
@context("default")
def write_pdf(path: Path, pages: Sequence[Page]) -> None:
    with atomic_path(path) as temporary, PdfPages(temporary) as document:
        for page in pages:
            document.savefig(_draw(page))


@context("default")
def write_svg(path: Path, page: Page) -> None:
    with atomic_path(path) as temporary:
        _draw(page).savefig(temporary, format="svg")


def _draw(page: Page) -> Figure:
    width, height = page.size
    figure = Figure(figsize=(width / _INCH, height / _INCH))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
    axes.set_axis_off()
    left, bottom, right, top = np.add(page.cut, (-_BLEED, -_BLEED, _BLEED, _BLEED))
    ink = axes.add_artist(PathPatch(_ink(page), facecolor="black", linewidth=0, snap=False))
    ink.set_clip_path(
        Rectangle((left, bottom), right - left, top - bottom, transform=axes.transData)
    )
    _lines(axes, _crop_marks(page) + _ruler())
    axes.text(EDGE + RULER + 2, RULER_HEIGHT, f"{RULER} mm", fontsize=7)
    for line, text in enumerate(_caption(page)):
        axes.text(EDGE, 24 - 4 * line, text, fontsize=7)
    return figure


def _ink(page: Page) -> Outline:
    """All that is black as one outline, so that no seam shows between cells."""
    kind, size = page.spec.family, 1000 * page.spec.size
    if kind.is_square:
        unit, cells = Outline.unit_rectangle(), kind.pattern(page.id, margin=0)[::-1]
        corners = np.argwhere(cells == 0)[:, ::-1] - len(cells) / 2
        shapes = [(unit.vertices + corner) * size / len(cells) for corner in corners]
    else:
        unit = Outline.unit_circle()
        # A mirrored circle runs the other way round, and so cuts a hole.
        shapes = [
            np.multiply(unit.vertices, ((-1) ** index, 1)) * radius * size / 2
            for index, radius in enumerate(kind.ring_radii(page.id))
        ]
    return Outline(np.vstack(shapes) + page.centre, np.tile(np.asarray(unit.codes), len(shapes)))


def _crop_marks(page: Page) -> list[tuple[float, ...]]:
    left, bottom, right, top = page.cut
    marks: list[tuple[float, ...]] = []
    for (x, out), (y, up) in itertools.product(((left, -1), (right, 1)), ((bottom, -1), (top, 1))):
        marks += [(x + 2.5 * out, y, x + 7 * out, y), (x, y + 2.5 * up, x, y + 6 * up)]
    return marks


def _ruler() -> list[tuple[float, ...]]:
    ticks = [
        (EDGE + at, RULER_HEIGHT, EDGE + at, RULER_HEIGHT + 1.2 + (at % 5 == 0) + (at % 10 == 0))
        for at in range(RULER + 1)
    ]
    return [*ticks, (EDGE, RULER_HEIGHT, EDGE + RULER, RULER_HEIGHT)]


def _lines(axes: Any, lines: list[tuple[float, ...]]) -> None:
    outline = Outline(np.reshape(lines, (-1, 2)), [Outline.MOVETO, Outline.LINETO] * len(lines))
    axes.add_artist(PathPatch(outline, fill=False, edgecolor="black", linewidth=0.4, snap=False))


def _caption(page: Page) -> list[str]:
    spec, (row, column), (rows, columns) = page.spec, page.tile, page.tiles
    black = 1000 * spec.size
    shape = "black square" if spec.family.is_square else "outer circle"
    sizes = f"{shape} {black:.5g} mm, {black + 2 * white_border(spec):.5g} mm with its white border"
    place = f"Row {row + 1} of {rows}, column {column + 1} of {columns}; cut at the marks. "
    return [
        f"{spec.family.name} id {page.id}: {sizes}",
        f"{flag(spec)}:{page.id}",
        f"{place * (rows * columns > 1)}This way up. Print at 100% and measure the ruler.",
    ]
