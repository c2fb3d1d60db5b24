"""Says how a tag that was read differs from the configured one."""

import math

from lidartag_ros.core.detection import Detection, Rejection
from lidartag_ros.core.tags import TagSpec


def mismatch(found: Detection, spec: TagSpec) -> Rejection:
    position = found.pose.position
    where = f"({found.name}) at {math.hypot(*position):.1f} m"
    if found.family != spec.family.name:
        return Rejection("id", f"a tag {where}, but {spec.family.name} is configured", position)
    if not spec.family.is_square:
        reason = f"a {found.size:.3f} m circle {where}, but {spec.size:.3g} m is configured"
        return Rejection("size", reason, position)
    board = found.size * spec.board_edge / spec.size
    if spec.board:
        reason = (
            f"a {board:.2f} m board with a {found.size:.2f} m black square {where}, "
            f"but a board of {spec.board_edge:.3g} m is configured"
        )
    else:
        digits = 2 if found.size > 0.3 else 3
        reason = (
            f"a {found.size:.{digits}f} m black square {where}, but {spec.size:.3g} m is configured"
        )
        if abs(board - spec.size) < 0.025 * spec.size:
            reason += ": that is the board's edge, so give it as a board"
    return Rejection("size", reason, position)
