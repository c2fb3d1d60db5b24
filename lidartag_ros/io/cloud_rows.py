"""What PCD and PLY share: a text header, then one row a point, as text or as bytes."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.table import parse_table
from lidartag_ros.io.text import decode_text

Field = tuple[str, "np.dtype[Any]", int]
"""A name, a type and a count."""

_MAX_HEADER = 1 << 16


def split_header(data: bytes, last_line: str, name: str) -> tuple[list[str], memoryview]:
    """The lines up to the one that matches `last_line`, and the bytes after them."""
    pattern = re.compile(rf"{last_line}[ \t;,]*(\r*\n|\Z)".encode(), re.IGNORECASE | re.MULTILINE)
    if not pattern.search(data, 0, _MAX_HEADER):  # It may be UTF-16, or have other line ends.
        data = decode_text(data).encode()
    if not (match := pattern.search(data, 0, _MAX_HEADER)):
        raise LidartagError(f"the header is cut off: it has no {name} line")
    return decode_text(data[: match.end()]).splitlines(), memoryview(data)[match.end() :]


def binary_columns(
    body: memoryview, fields: Sequence[Field], points: int
) -> list[tuple[str, Array]]:
    step = sum(kind.itemsize * count for _, kind, count in fields)
    if len(body) < points * step:
        raise LidartagError(_cut_off(len(body) // step, points))
    columns: list[tuple[str, Array]] = []
    offset = 0
    for name, kind, count in fields:
        if count and points:
            columns.append((name, np.ndarray((points,), kind, body, offset, (step,))))
        elif count:
            columns.append((name, np.empty(0, kind)))
        offset += kind.itemsize * count
    return columns


def text_columns(
    body: memoryview, fields: Sequence[Field], points: int, *, first_line: int, more: bool = False
) -> list[tuple[str, Array]]:
    """`more` says that rows of something else follow the points."""
    if not points:
        return binary_columns(body, fields, 0)
    text = decode_text(bytes(body))
    if more:
        text = "\n".join([line for line in text.split("\n") if line.strip()][:points])
    values = parse_table(text, first_line).values if text.strip() else np.empty((0, 0))
    if len(values) < points:
        raise LidartagError(_cut_off(len(values), points))
    if values.shape[1] != sum(count for _, _, count in fields):
        fields = [field for field in fields if field[0] != "_"]  # PCL does not print padding.
    if values.shape[1] != (width := sum(count for _, _, count in fields)):
        raise LidartagError(f"the header names {width} values a point; rows have {values.shape[1]}")
    columns, column = [], 0
    with np.errstate(invalid="ignore", over="ignore"):
        for name, kind, count in fields:
            if count:
                columns.append((name, values[:, column].astype(kind)))
            column += count
    return columns


def _cut_off(found: int, points: int) -> str:
    return f"the file is cut off: it holds {found:,} of the {points:,} points that it declares"
