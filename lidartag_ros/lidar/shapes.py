"""How each shape of tag is proposed and read among the points of a plane."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar import _pattern, _squares, circles
from lidartag_ros.lidar.decoding import codebook
from lidartag_ros.lidar.evidence import Placement, Reading, weakness

_MIN_CIRCLE_LEAD = 25.0  # Twice the log-likelihood of a CCTag's id over the next.
_MIN_CIRCLE_RATIO = 1.03  # Of their misfits, since with many points any fault in the model counts.
_MAX_CIRCLE_EXCESS = 1.6
_CIRCLE_SIZE_TOLERANCE = 0.08
_UNKNOWN_SPIN = math.pi**2 / 3  # The variance of an angle that could be anything.


@dataclass(frozen=True)
class Square:
    spec: TagSpec
    min_score: float
    free_size: bool

    @property
    def reaches(self) -> tuple[float, float]:
        """How far from the centre points count for the plane, and for the pattern."""
        half, cell = self.spec.size / 2, self.spec.cell
        return half + 0.7 * cell, half + 1.3 * cell

    def propose(self, flat: Array, level: Array, reach: float) -> list[Placement]:
        across = self.spec.family.bits + 2
        squares = _squares.find_squares(flat, level, self.spec.cell, across, reach)
        return [square[:3] for square in sorted(squares, key=lambda square: -square[3])]

    def read(self, flat: Array, level: Array, ring: Array) -> Reading | str:
        family, book = self.spec.family, codebook(self.spec.family)
        across = family.bits + 2
        fit = _pattern.PatternFit(flat, level, ring, self.spec.cell, across, self.free_size)
        code = book.closest(*fit.kernel_means())
        for _ in range(3):  # Once aligned, the cells may favour another code.
            if not fit.align(book.payloads[code]):
                return "it shows no black square with a pattern"
            whiteness, seen, score, spare, noise, covariance = fit.assess()
            tried, (code, doubt) = code, book.judge(whiteness, seen, noise)
            if code == tried:
                break
        else:
            doubt = f"its pattern is no {family.name} code"
        tag_id, turns = divmod(code, 4)
        if doubt := doubt or weakness(tag_id, score, spare, self.min_score):
            return doubt
        x, y, angle, scale = fit.placement
        placement = x, y, angle + turns * math.pi / 2
        return Reading(family, tag_id, scale, score, placement, covariance)


@dataclass(frozen=True)
class Round:
    """A CCTag. Its turn about the normal is unknown, and its variance says so."""

    spec: TagSpec
    min_score: float
    free_size: bool

    @property
    def reaches(self) -> tuple[float, float]:
        radius = self.spec.size / 2
        return radius, (circles.MARGIN + 0.15) * radius

    def propose(self, flat: Array, level: Array, reach: float) -> list[Placement]:
        radius = self.spec.size / 2
        centres = circles.find_centres(flat / radius, level, reach / radius)
        return [(x * radius, y * radius, 0) for x, y in centres]

    def read(self, flat: Array, level: Array, ring: Array) -> Reading | str:
        radius = self.spec.size / 2
        fits = circles.fit_circles(flat / radius, level)
        if not fits:
            return f"its {len(flat)} rays fall on too few places"
        best, ratio = fits[0], fits[1].misfit / fits[0].misfit
        if doubt := weakness(best.id, best.score, best.points - 7, self.min_score):
            return doubt
        if not best.excess < _MAX_CIRCLE_EXCESS:
            return "its rings are those of no CCTag"
        if not (ratio > _MIN_CIRCLE_RATIO and best.points * math.log(ratio) > _MIN_CIRCLE_LEAD):
            return f"ids {best.id} and {fits[1].id} fit about equally well"
        covariance = np.diag([0, 0, _UNKNOWN_SPIN])
        covariance[:2, :2] = best.covariance * radius**2
        is_sized = abs(best.scale - 1) < _CIRCLE_SIZE_TOLERANCE and not self.free_size
        scale, (x, y) = 1.0 if is_sized else best.scale, best.centre * radius
        return Reading(best.family, best.id, scale, best.score, (x, y, 0), covariance)
