"""From cell values to an id. A wrong id is far worse than none, so doubt means refusal."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import Family
from lidartag_ros.lidar import _votes

_MIN_PAYLOAD_SEEN = 0.7
_MIN_BORDER_SEEN = 0.6
_MIN_MARGIN_SEEN = 0.45  # Leaves and railings can fake a code, but not one framed all round.
_WHOLE_BORDER = 0.9
_MAX_WRONG_BORDER_CELLS = 2.0
_MAX_WRONG_MARGIN = 0.25
_MIN_LEAD = 1.5  # Cells by which the best code must beat the next.
_CHANCE = 1e-4  # How often a random payload may be corrected into some code.


@dataclass(frozen=True, eq=False)
class Codebook:
    """A family's function dictionary: code `4 * id + turns` is that id, turned anticlockwise."""

    family: Family
    payloads: Array
    signs: Array
    """+1 for white and -1 for black (cells, codes)."""
    correctable: int

    def closest(self, means: Array, weights: Array) -> int:
        """The code with the greatest inner product with a board's RKHS function."""
        return _votes.closest(self.signs, means, weights)

    def judge(self, whiteness: Array, seen: Array, noise: float) -> tuple[int, str | None]:
        """The best code for a board's aligned cells, and the doubt about it, if any."""
        votes = _votes.Votes(self.signs, whiteness, seen, noise)
        return votes.best, self._doubt(votes)

    def _doubt(self, votes: _votes.Votes) -> str | None:
        bits = self.family.bits
        border = votes.border_seen / (4 * (bits + 1))
        if votes.readable < _MIN_PAYLOAD_SEEN * bits**2:
            return f"rays fall on only {votes.readable} of its {bits**2} code cells"
        if border < _MIN_BORDER_SEEN:
            return "rays miss much of its black border"
        if border < _WHOLE_BORDER and votes.margin_seen < _MIN_MARGIN_SEEN * 4 * (bits + 3):
            return "rays miss most of its white margin"
        if votes.border_white > _MAX_WRONG_BORDER_CELLS:
            return "its black border is broken"
        if votes.margin_black > _MAX_WRONG_MARGIN * votes.margin_seen:
            return "it has no white margin"
        if votes.wrong > min(self.correctable + 0.4, votes.lead / 3 + 0.2):
            return f"its pattern is no {self.family.name} code"
        if votes.lead <= min(_MIN_LEAD, 0.6 * votes.apart):
            return f"ids {votes.best // 4} and {votes.rival // 4} fit about equally well"
        return None


@cache
def codebook(family: Family) -> Codebook:
    turned = np.stack([np.rot90(family.payloads, turns, (1, 2)) for turns in range(4)], axis=1)
    payloads = np.ascontiguousarray(turned.reshape(-1, family.bits, family.bits))
    cells = family.bits**2
    within = np.cumsum([math.comb(cells, errors) for errors in range(1, 4)])
    correctable = np.count_nonzero(within * len(payloads) / 2.0**cells < _CHANCE)
    signs = np.ascontiguousarray(payloads.reshape(-1, cells).T, np.float32) * 2 - 1
    return Codebook(family, payloads, signs, int(correctable))
