"""Reads a proposed tag from the raw points: both detectors end here."""

import math
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.lidar import _levels, _pattern, _squares
from lidartag_ros.lidar.cloud import Cloud
from lidartag_ros.lidar.decoding import codebook
from lidartag_ros.lidar.planes import Plane

# The log-likelihood of a tag over plain noise. Fitting noise at its best gives up to about 35.
_MIN_EVIDENCE = 60.0
# The noises are themselves estimates from few rings, which gives the errors heavier tails.
_CAUTION = 1.15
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

    def dark_squares(self, flat: Array, patch: Cloud, plane: Plane, reach: float) -> list[Plane]:
        """The plane centred on each border of the right size within `reach`, best first."""
        level = _levels.equalise(patch.points, patch.ring)
        across = self.spec.family.bits + 2
        squares = _squares.find_squares(flat, level, self.spec.cell, across, reach)
        squares.sort(key=lambda square: -square[3])
        return [plane.shifted(x, y, angle) for x, y, angle, _ in squares]

    def read(self, patch: Cloud, start: Plane) -> Detection | Rejection:
        """Decode and fit the tag whose centre and axes are within about a third of a cell."""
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
        if doubt is None and not score >= self.min_score:
            doubt = (
                f"it resembles id {tag_id} too little ({score:.2f}; {self.min_score:g} is needed)"
            )
        if doubt is None and not -spare / 2 * math.log(1.001 - score**2) > _MIN_EVIDENCE:
            doubt = f"{len(tag)} points are too few to tell so faint a pattern from noise"
        if doubt is not None:
            return self._refuse(plane, doubt)
        if not spec.accepts(tag_id):
            reason = f"{spec.family.name}:{tag_id} is not among the configured ids"
            return Rejection("id", reason, plane.pose.position)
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

    def _refuse(self, plane: Plane, doubt: str) -> Rejection:
        position = plane.pose.position
        what = (
            f"a {self.spec.board_edge:.3g} m board" if self.method == "cluster" else "a dark square"
        )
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
