"""The planar quantities of Sampathkrishna, "ArUco Maker based localization and Node graph approach
to mapping": polar odometry, edges, their composition and the heading to a marker.

The paper solves triangles with arccos, which loses the sign. Here all is computed in SE(2), and
angles are positive anticlockwise from above.
"""

import cmath
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from lidartag_ros.core.pose import Pose, wrap_angle

Node = TypeVar("Node", bound=Hashable)


def footprint(parent_from_tag: Pose) -> Pose:
    """A marker's frame on the floor: origin below it, x along its normal and z up."""
    _, top, normal = parent_from_tag.rotation.T
    # A marker on the floor or the ceiling has no normal to follow, so its top edge stands in.
    ahead = normal if abs(normal[2]) < 0.95 else top
    x, y, _ = parent_from_tag.position
    return Pose.from_planar(x, y, math.atan2(ahead[1], ahead[0]))


class Polar(NamedTuple):
    """A goal or a position: how far, and in which direction."""

    d: float
    theta: float


def polar_odometry(previous: Polar, step: Polar) -> Polar:
    """The paper's α: the position after facing away from the origin, turning and driving."""
    end = cmath.rect(*previous) + cmath.rect(step.d, previous.theta + step.theta)
    return Polar(*cmath.polar(end))


@dataclass(frozen=True)
class Edge:
    """From marker a to marker b, which are `d` apart.

    `theta_ab` turns a's normal towards b, `theta_ba` turns the line towards a into b's normal, and
    `phi` = π − (`theta_ab` + `theta_ba`) turns b's normal into a's.
    """

    phi: float
    theta_ab: float
    theta_ba: float
    d: float

    @classmethod
    def between(cls, parent_from_a: Pose, parent_from_b: Pose) -> "Edge":
        """From two footprints in any one frame, such as a robot's or its odometry's."""
        x, y, yaw = (parent_from_a.inverse() @ parent_from_b).planar.tolist()
        theta_ab = math.atan2(y, x)
        return cls(
            wrap_angle(-yaw), theta_ab, wrap_angle(math.pi + yaw - theta_ab), math.hypot(x, y)
        )

    @property
    def pose(self) -> Pose:
        """b's footprint in a's."""
        place = cmath.rect(self.d, self.theta_ab)
        return Pose.from_planar(place.real, place.imag, -self.phi)


def compose(ab: Edge, bc: Edge) -> Edge:
    """The paper's M: the edge from a to c."""
    return Edge.between(Pose(), ab.pose @ bc.pose)


def towards(frame_from_robot: Pose, x: float, y: float) -> Polar:
    """A place in some frame as the paper's goal: how far to turn, then drive."""
    ahead, left, _ = frame_from_robot.inverse().apply((x, y, 0)).tolist()
    return Polar(math.hypot(ahead, left), math.atan2(left, ahead))


def heading(a_from_robot: Pose, ac: Edge) -> Polar:
    """The goal that takes a robot, localised at marker a, to marker c."""
    return towards(a_from_robot, *ac.pose.position[:2])


def connected(sets: Iterable[Iterable[Node]]) -> list[set[Node]]:
    """Merge sets of nodes wherever they share one."""
    groups: dict[Node, set[Node]] = {}
    for nodes in sets:
        parts = [groups.setdefault(node, {node}) for node in nodes]
        largest = max(parts, key=len, default=set())
        for part in parts:
            if part is not largest:
                largest |= part
                groups.update(dict.fromkeys(part, largest))
    return list({id(group): group for group in groups.values()}.values())
