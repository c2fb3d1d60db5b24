"""What the user printed: a family, a size and perhaps some ids."""

import itertools
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import Family, family

MIN_SIZE, MAX_SIZE = 0.001, 20.0
_UNIT_CORNERS = np.array([[-0.5, 0.5, 0], [0.5, 0.5, 0], [0.5, -0.5, 0], [-0.5, -0.5, 0]])


def tag_corners(size: float) -> Array:
    """Top-left, top-right, bottom-right and bottom-left (4, 3) in the tag's frame."""
    return size * _UNIT_CORNERS


@dataclass(frozen=True)
class TagSpec:
    """Tags of one family and size. `size` is the black square's edge, for boards too."""

    family: Family
    size: float
    ids: frozenset[int] | None = None
    board: bool = False

    def __post_init__(self) -> None:
        if not MIN_SIZE <= self.size <= MAX_SIZE:
            raise LidartagError(
                f"the size must be between {MIN_SIZE:g} and {MAX_SIZE:g} metres, not {self.size:g}"
            )
        for tag_id in sorted(self.ids or ()):
            _check_id(self.family, tag_id)

    @cached_property
    def cell(self) -> float:
        return self.size / (self.family.bits + 2)

    @cached_property
    def board_edge(self) -> float:
        """The black square and one white cell all round."""
        return self.size + 2 * self.cell

    def accepts(self, tag_id: int) -> bool:
        return self.ids is None or tag_id in self.ids

    def __str__(self) -> str:
        if self.board:
            return f"{self.family.name} boards of {self.board_edge:.4g} m"
        return f"{self.family.name} tags of {self.size:.4g} m"


def parse_tag(text: str) -> TagSpec:
    """Read `FAMILY:SIZE[:IDS]`, with ids as `0,3,10-19`."""
    return _parse(text, board=False)


def parse_board(text: str) -> TagSpec:
    """Read `FAMILY:EDGE[:IDS]`, where the edge includes one white cell all round."""
    return _parse(text, board=True)


def parse_specs(tags: Iterable[str] = (), boards: Iterable[str] = ()) -> list[TagSpec]:
    return [*map(parse_tag, tags), *map(parse_board, boards)]


def _parse(text: str, *, board: bool) -> TagSpec:
    parts = [part.strip() for part in text.split(":")]
    try:
        if len(parts) not in (2, 3):
            raise LidartagError("write FAMILY:METRES or FAMILY:METRES:IDS, as in tag36h11:0.16:0-9")
        kind = family(parts[0])
        try:
            size = float(parts[1])
        except ValueError:
            raise LidartagError(f"the size {parts[1]!r} is not a number of metres") from None
        if board and MIN_SIZE <= size <= MAX_SIZE:  # Else it is refused as it was typed.
            size = round(size * (kind.bits + 2) / (kind.bits + 4), 9)
        return TagSpec(kind, size, _parse_ids(parts[2], kind) if parts[2:] else None, board)
    except LidartagError as error:
        raise LidartagError(f"{'board' if board else 'tag'} {text!r}: {error}") from None


def _parse_ids(text: str, kind: Family) -> frozenset[int]:
    ids: set[int] = set()
    for part in text.split(","):
        match = re.fullmatch(r"\s*(\d{1,9})\s*(?:-\s*(\d{1,9})\s*)?", part)
        if not match or int(match[1]) > (last := int(match[2] or match[1])):
            raise LidartagError(f"{part!r} is not an id or a rising range; write ids as 0,3,10-19")
        _check_id(kind, last)
        ids.update(range(int(match[1]), last + 1))
    return frozenset(ids)


def _check_id(kind: Family, tag_id: int) -> None:
    if not 0 <= tag_id < kind.count:
        raise LidartagError(f"{kind.name} has ids 0 to {kind.count - 1}, not {tag_id}")


def confusion_warnings(specs: Sequence[TagSpec]) -> list[str]:
    """Name the closest pair of patterns wherever two families of one size are within 3 bits."""
    warnings = [
        "tag16h6:0 and tag16h6:7 differ by only 3 bits; print one of them and list your ids"
        for spec in specs
        if spec.family.name == "tag16h6" and spec.accepts(0) and spec.accepts(7)
    ][:1]
    squares = [spec for spec in specs if spec.family.is_square]
    for first, second in itertools.combinations(squares, 2):
        if first.family == second.family or first.family.bits != second.family.bits:
            continue
        if abs(first.size - second.size) > 0.1 * first.size:
            continue
        bits, first_id, second_id = _closest_pair(first, second)
        if bits <= 3:
            gap = f"differ by only {bits} bit{'s' * (bits > 1)}" if bits else "are the same pattern"
            warnings.append(
                f"{first.family.name}:{first_id} and {second.family.name}:{second_id} {gap}; "
                "list the ids that you printed to keep them apart"
            )
    return warnings


def _closest_pair(first: TagSpec, second: TagSpec) -> tuple[int, int, int]:
    rows, columns = (sorted(spec.ids or range(spec.family.count)) for spec in (first, second))
    ours = first.family.payloads[rows].reshape(len(rows), -1) - 0.5
    theirs = second.family.payloads[columns] - 0.5
    agreement = np.max(
        [ours @ np.rot90(theirs, turn, (1, 2)).reshape(len(columns), -1).T for turn in range(4)],
        axis=0,
    )
    row, column = np.unravel_index(agreement.argmax(), agreement.shape)
    return round(ours.shape[1] / 2 - 2 * agreement[row, column]), rows[row], columns[column]
