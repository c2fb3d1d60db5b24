"""Reads a proposed tag from the raw points: both detectors end here."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar import _levels, _pattern, _squares, circles
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.decoding import codebook
from lidartag_ros.lidar.mismatch import mismatch
from lidartag_ros.lidar.planes import Plane, facing

# The log-likelihood of a tag over plain noise. Fitting noise at its best gives up to about 35.
_MIN_EVIDENCE = 60.0
# The noises are themselves estimates from few rings, which gives the errors heavier tails.
_CAUTION = 1.15
_MIN_CIRCLE_LEAD = 25.0  # Twice the log-likelihood of a CCTag's id over the next.
_MIN_CIRCLE_RATIO = 1.03  # Of their misfits, since with many points any fault in the model counts.
_MAX_CIRCLE_EXCESS = 1.6
_CIRCLE_SIZE_TOLERANCE = 0.08
_UNKNOWN_SPIN = math.pi**2 / 3  # The variance of an angle that could be anything.
_FLOOR = np.diag([2e-4**2] * 3 + [0.0] * 3)  # No print is flatter or truer than this.


@dataclass(frozen=True)
class Reader:
    """Decodes and fits tags of one kind."""

    spec: TagSpec
    method: str
    min_score: float
    surround: float = 0.0
    """How far from a tag's centre its wall may help with the tilt, in sizes."""
    free_size: bool = False

    def propose(self, flat: Array, patch: Cloud, plane: Plane, reach: float) -> list[Plane]:
        """The plane centred on each border of the right size within `reach`, best first."""
        level = _levels.equalise(patch.points, patch.ring)
        if not self.spec.family.is_square:
            radius = self.spec.size / 2
            centres = circles.find_centres(flat / radius, level, reach / radius)
            return [plane.shifted(x * radius, y * radius, 0) for x, y in centres]
        across = self.spec.family.bits + 2
        squares = _squares.find_squares(flat, level, self.spec.cell, across, reach)
        squares.sort(key=lambda square: -square[3])
        return [plane.shifted(x, y, angle) for x, y, angle, _ in squares]

    def read(self, patch: Cloud, start: Plane) -> Detection | Rejection:
        """Decode and fit the tag whose centre and axes are within about a third of a cell."""
        if self.spec.family.is_square:
            outcome = self._read_square(patch, start)
        else:
            outcome = self._read_round(patch, start)
        if isinstance(outcome, Detection) and not self.spec.accepts(outcome.id):
            reason = f"{outcome.name} is not among the configured ids"
            return Rejection("id", reason, outcome.pose.position)
        return outcome

    def _read_square(self, patch: Cloud, start: Plane) -> Detection | Rejection:
        spec, book = self.spec, codebook(self.spec.family)
        plane = start.fitted(patch, spec.size / 2 + 0.7 * spec.cell, self.surround * spec.size)
        if plane is None:
            return self._refuse(start, "too few of its points lie on one plane")
        flat, tag = plane.flatten(patch, spec.size / 2 + 1.3 * spec.cell)
        level = _levels.equalise(tag.points, tag.ring)
        across = spec.family.bits + 2
        fit = _pattern.PatternFit(flat, level, tag.ring, spec.cell, across, self.free_size)
        code = book.closest(*fit.kernel_means())
        for _ in range(3):  # Once aligned, the cells may favour another code.
            if not fit.align(book.payloads[code]):
                return self._refuse(plane, "it shows no black square with a pattern")
            whiteness, seen, score, spare, noise, covariance = fit.assess()
            tried, (code, doubt) = code, book.judge(whiteness, seen, noise)
            if code == tried:
                break
        else:
            doubt = f"its pattern is no {spec.family.name} code"
        tag_id, turns = divmod(code, 4)
        if doubt := doubt or self._weakness(tag_id, score, spare):
            return self._refuse(plane, doubt)
        x, y, angle, scale = fit.placement
        return Detection(
            spec.family.name,
            tag_id,
            spec.size * scale,
            self.method,
            score,
            plane.shifted(x, y, angle + turns * math.pi / 2).pose,
            pose_covariance(plane, covariance),
            indices=tag.source,
        )

    def _read_round(self, patch: Cloud, start: Plane) -> Detection | Rejection:
        """A centre and a normal. The turn about the normal is unknown, and its variance says so."""
        spec, radius = self.spec, self.spec.size / 2
        plane = start.fitted(patch, radius, self.surround * spec.size)
        if plane is None:
            return self._refuse(start, "too few of its points lie on one plane")
        flat, tag = plane.flatten(patch, (circles.MARGIN + 0.15) * radius)
        level = _levels.equalise(tag.points, tag.ring)
        fits = circles.fit_circles(flat / radius, level)
        if not fits:
            return self._refuse(plane, f"only {len(tag)} rays fall on it")
        best, ratio = fits[0], fits[1].misfit / fits[0].misfit
        if doubt := self._weakness(best.id, best.score, best.points - 7):
            return self._refuse(plane, doubt)
        if not best.excess < _MAX_CIRCLE_EXCESS:
            return self._refuse(plane, "its rings are those of no CCTag")
        if not (ratio > _MIN_CIRCLE_RATIO and best.points * math.log(ratio) > _MIN_CIRCLE_LEAD):
            return self._refuse(plane, f"ids {best.id} and {fits[1].id} fit about equally well")
        in_plane = np.diag([0, 0, _UNKNOWN_SPIN])
        in_plane[:2, :2] = best.covariance * radius**2
        centre = plane.pose.apply((*best.centre * radius, 0))
        is_sized = abs(best.scale - 1) < _CIRCLE_SIZE_TOLERANCE and not self.free_size
        found = Detection(
            best.family.name,
            best.id,
            spec.size if is_sized else spec.size * best.scale,
            self.method,
            best.score,
            facing(centre, plane.pose.rotation[:, 2]),
            pose_covariance(plane, in_plane),
            indices=tag.source,
        )
        if best.family == spec.family and (is_sized or self.free_size):
            return found
        return mismatch(found, spec)

    def _weakness(self, tag_id: int, score: float, spare_points: int) -> str | None:
        if not score >= self.min_score:
            return (
                f"it resembles id {tag_id} too little ({score:.2f}; {self.min_score:g} is needed)"
            )
        if not -spare_points / 2 * math.log(1.001 - score**2) > _MIN_EVIDENCE:
            return "its points are too few to tell so faint a pattern from noise"
        return None

    def _refuse(self, plane: Plane, doubt: str) -> Rejection:
        position, what = plane.pose.position, "a dark square"
        if not self.spec.family.is_square:
            what = "a dark ring"
        elif self.method == "cluster":
            what = f"a {self.spec.board_edge:.3g} m board"
        return Rejection("decoding", f"{what} at {math.hypot(*position):.1f} m: {doubt}", position)


def pose_covariance(plane: Plane, in_plane: Array) -> Array:
    """Join the plane's covariance and that of x, y and angle within it, in the sensor's frame."""
    assert plane.covariance is not None
    rotation = plane.pose.rotation
    # An error in the plane's height moves the pattern along the rays, not along the normal.
    x, y, z = ((plane.eye - plane.pose.position) @ rotation).tolist()
    x, y = x / z, y / z
    shifts = (x, 0, 0, 1, 0, 0), (y, 0, 0, 0, 1, 0), (1, 0, 0, 0, 0, 0)
    turns = (0, 0, 1, 0, 0, 0), (0, -1, 0, 0, 0, 0), (0, y / 2, -x / 2, 0, 0, 1)
    jacobian = (rotation @ np.array((shifts, turns), float)).reshape(6, 6)
    joint = np.zeros((6, 6))
    joint[:3, :3], joint[3:, 3:] = plane.covariance, in_plane
    covariance = jacobian.dot(joint).dot(jacobian.T)
    return (covariance + covariance.T) * (_CAUTION / 2) + _FLOOR
