"""From cell values to an id. A wrong id is far worse than none, so doubt means refusal."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.families import Family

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
    """+1 for white and -1 for black (codes, cells)."""
    border: Array
    margin: Array
    """1 on those of a board's cells, which run row by row."""
    correctable: int

    def closest(self, means: Array, weights: Array) -> int:
        """The code with the greatest inner product with a board's RKHS function."""
        means, weights = means[2:-2, 2:-2].ravel(), np.minimum(weights[2:-2, 2:-2].ravel(), 1)
        grey = means @ weights / weights.sum()
        return int((self.signs @ (weights * (means - grey)).astype(np.float32)).argmax())

    def judge(self, whiteness: Array, seen: Array, noise: float) -> tuple[int, str | None]:
        """The best code for a board's aligned cells, and the doubt about it, if any."""
        sure = np.minimum(seen / max(0.4, 9 * noise * noise), 1)
        votes = np.minimum(np.maximum(3 * whiteness - 1.5, -1), 1) * sure
        white, black = np.maximum(votes, 0).ravel(), np.maximum(-votes, 0).ravel()
        payload = votes[2:-2, 2:-2].ravel().astype(np.float32)
        scores = self.signs @ payload
        best = int(scores.argmax())
        lead, scores[best] = float(scores[best]), -np.inf
        rival = int(scores.argmax())
        wrong = (float(np.sign(payload) @ payload) - lead) / 2
        lead = (lead - float(scores[rival])) / 2
        apart = (len(payload) - float(self.signs[best] @ self.signs[rival])) / 2
        readable = np.count_nonzero(sure[2:-2, 2:-2] > 0.4)
        if readable < _MIN_PAYLOAD_SEEN * len(payload):
            return best, f"rays fall on only {readable} of its {len(payload)} code cells"
        border, margin = sure.ravel() @ self.border, sure.ravel() @ self.margin
        border /= 4 * (self.family.bits + 1)
        if border < _MIN_BORDER_SEEN:
            return best, "rays miss much of its black border"
        if border < _WHOLE_BORDER and margin < _MIN_MARGIN_SEEN * 4 * (self.family.bits + 3):
            return best, "rays miss most of its white margin"
        if white @ self.border > _MAX_WRONG_BORDER_CELLS:
            return best, "its black border is broken"
        if black @ self.margin > _MAX_WRONG_MARGIN * margin:
            return best, "it has no white margin"
        if wrong > min(self.correctable + 0.4, lead / 3 + 0.2):
            return best, f"its pattern is no {self.family.name} code"
        if lead <= min(_MIN_LEAD, 0.6 * apart):
            return best, f"ids {best // 4} and {rival // 4} fit about equally well"
        return best, None


@cache
def codebook(family: Family) -> Codebook:
    turned = np.stack([np.rot90(family.payloads, turns, (1, 2)) for turns in range(4)], axis=1)
    payloads = np.ascontiguousarray(turned.reshape(-1, family.bits, family.bits))
    depth = np.pad(np.pad(np.zeros(payloads.shape[1:]), 1, constant_values=1), 1, constant_values=2)
    cells = family.bits**2
    within = np.cumsum([math.comb(cells, errors) for errors in range(1, 4)])
    correctable = np.count_nonzero(within * len(payloads) / 2.0**cells < _CHANCE)
    signs = payloads.reshape(len(payloads), -1).astype(np.float32) * 2 - 1
    border, margin = ((depth == layer).ravel().astype(float) for layer in (1, 2))
    return Codebook(family, payloads, signs, border, margin, int(correctable))
