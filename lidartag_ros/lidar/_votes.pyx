"""Loops that compare a board's cells with every code of a family."""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memset

from lidartag_ros.lidar._maths cimport clamp, vectorised

cdef enum:
    MAX_PAYLOAD = 7 * 7


def closest(const float[:, ::1] signs, const double[:, :] means, const double[:, :] weights):
    """The column of `signs` (cells, codes) that best fits a board's mean intensities."""
    cdef int bits = means.shape[0] - 4, k
    cdef float[::1] scores = np.empty(signs.shape[1], np.float32)
    cdef float payload[MAX_PAYLOAD]
    cdef double grey = 0, total = 0
    for k in range(bits * bits):
        payload[k] = min(weights[k // bits + 2, k % bits + 2], 1)
        grey, total = grey + payload[k] * means[k // bits + 2, k % bits + 2], total + payload[k]
    for k in range(bits * bits):
        payload[k] *= means[k // bits + 2, k % bits + 2] - grey / total
    score_codes(signs, payload, &scores[0])
    return greatest(scores, -1)


cdef class Votes:
    """Each cell votes for white or black, as far as rays fell on it. All counts are in cells."""

    cdef readonly int best, rival, readable
    cdef readonly double wrong, lead, apart
    cdef readonly double border_seen, border_white, margin_seen, margin_black

    def __init__(
        self,
        const float[:, ::1] signs,
        const double[:, :] whiteness,
        const double[:, :] seen,
        double noise,
    ):
        cdef int last = whiteness.shape[0] - 1, row, column, depth, k = 0
        cdef float[::1] scores = np.empty(signs.shape[1], np.float32)
        cdef float payload[MAX_PAYLOAD]
        cdef double sure, vote, cast = 0
        for row in range(last + 1):
            for column in range(last + 1):
                sure = clamp(seen[row, column] / max(0.4, 9 * noise * noise), 0, 1)
                vote = clamp(3 * whiteness[row, column] - 1.5, -1, 1) * sure
                depth = min(row, column, last - row, last - column)
                if depth == 0:
                    self.margin_seen += sure
                    self.margin_black += max(-vote, 0)
                elif depth == 1:
                    self.border_seen += sure
                    self.border_white += max(vote, 0)
                else:
                    payload[k], k, cast = vote, k + 1, cast + fabs(vote)
                    self.readable += sure > 0.4
        score_codes(signs, payload, &scores[0])
        self.best = greatest(scores, -1)
        self.rival = greatest(scores, self.best)
        self.wrong = (cast - scores[self.best]) / 2
        self.lead = (scores[self.best] - scores[self.rival]) / 2
        for k in range(signs.shape[0]):
            self.apart += signs[k, self.best] != signs[k, self.rival]


cdef vectorised score_codes(const float[:, ::1] signs, const float* payload, float* scores) nogil:
    cdef Py_ssize_t cell, code
    memset(scores, 0, signs.shape[1] * sizeof(float))
    for cell in range(signs.shape[0]):
        for code in range(signs.shape[1]):
            scores[code] += payload[cell] * signs[cell, code]


cdef int greatest(float[::1] scores, int other_than) nogil:
    cdef int code, best = other_than == 0
    for code in range(scores.shape[0]):
        if scores[code] > scores[best] and code != other_than:
            best = code
    return best
