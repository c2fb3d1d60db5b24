"""Where a tag's pieces go on sheets of paper. Lengths are millimetres, from the bottom left."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.tags import TagSpec

PAPERS = {"a4": (210.0, 297.0), "letter": (215.9, 279.4), "a3": (297.0, 420.0)}
FITTED = "fit"
MAX_PAGES = 1000
EDGE = 12.0
"""Room for the crop marks, and for the strip that a printer cannot reach."""
FOOTER = 30.0
_NARROWEST_PAGE = 150.0
_LARGEST_PAGE = 5080.0  # PDF's limit of 200 inches.


@dataclass(frozen=True)
class Page:
    """One sheet: the tag's centre, and the part (left, bottom, right, top) to cut out."""

    spec: TagSpec
    id: int
    size: tuple[float, float]
    centre: tuple[float, float]
    cut: tuple[float, float, float, float]
    tile: tuple[int, int] = (0, 0)
    """Row from the top, and column."""
    tiles: tuple[int, int] = (1, 1)


def white_border(spec: TagSpec) -> float:
    return 1000 * (spec.cell if spec.family.is_square else 0.15 * spec.size)


def flag(spec: TagSpec) -> str:
    """How to name these tags to the other commands."""
    kind, metres = ("board", spec.board_edge) if spec.board else ("tag", spec.size)
    return f"--{kind} {spec.family.name}:{metres:.6g}"


def lay_out(specs: Sequence[TagSpec], paper: str) -> list[Page]:
    """The pages of every listed id; id 0 where none is listed."""
    pages: list[Page] = []
    for spec in specs:
        for tag_id in sorted(spec.ids or {0}):
            pages += _pages(spec, tag_id, paper)
            if len(pages) > MAX_PAGES:
                raise LidartagError(
                    f"this takes more than {MAX_PAGES} pages; print fewer ids, or use larger paper"
                )
    return pages


def _pages(spec: TagSpec, tag_id: int, paper: str) -> list[Page]:
    black, border = 1000 * spec.size, white_border(spec)
    whole = black + 2 * border
    if paper == FITTED:
        width, height = max(whole + 2 * EDGE, _NARROWEST_PAGE), whole + 2 * EDGE + FOOTER
        if height > _LARGEST_PAGE:
            raise LidartagError(f"no page is over {_LARGEST_PAGE / 1000:g} m; tile it on A3 paper")
    else:
        width, height = PAPERS[paper]
    across, down = width - 2 * EDGE, height - 2 * EDGE - FOOTER
    rows, columns = (math.ceil(whole / room - 1e-9) for room in (down, across))
    # A sheet's border may run to the paper's sides; only a board needs its exact outline.
    if not spec.board and black + border <= width and black <= across and whole <= down + EDGE:
        rows = columns = 1
    x, y, wide, high = width / 2, (height + FOOTER) / 2, whole / columns, whole / rows
    cut = x - wide / 2, y - high / 2, x + wide / 2, y + high / 2
    return [
        Page(
            spec,
            tag_id,
            (width, height),
            (cut[0] - column * wide + whole / 2, cut[3] + row * high - whole / 2),
            cut,
            (row, column),
            (rows, columns),
        )
        for row in range(rows)
        for column in range(columns)
    ]
