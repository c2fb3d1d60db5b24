"""The vertices of a PLY file, ASCII or binary in either byte order."""

import re
from dataclasses import dataclass, field

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.io.cloud_fields import check_count, scan_from_columns
from lidartag_ros.io.cloud_rows import Field, binary_columns, split_header, text_columns

_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
_TYPES = {
    "char": "int8",
    "uchar": "uint8",
    "short": "int16",
    "ushort": "uint16",
    "int": "int32",
    "uint": "uint32",
    "long": "int64",
    "ulong": "uint64",
    "float": "float32",
    "double": "float64",
}


@dataclass
class _Element:
    name: str
    count: int
    fields: list[Field] = field(default_factory=list)
    has_list: bool = False


def is_ply(head: str) -> bool:
    return bool(re.search(r"^\s*ply\s*$", head, re.IGNORECASE | re.MULTILINE))


def parse_ply(data: bytes) -> Scan:
    lines, body = split_header(data, r"^[ \t]*end_header", "end_header")
    encoding, elements = _parse_header(lines)
    for element in elements:
        if element.has_list and element.count:
            raise LidartagError(f"`{element.name}` has a list property before the points end")
        if element.name != "vertex":
            body = body[_length(element, body, encoding) :]
            continue
        check_count(element.count)
        if encoding != "ascii":
            return scan_from_columns(binary_columns(body, element.fields, element.count))
        more, first = element is not elements[-1], len(lines) + 1
        columns = text_columns(body, element.fields, element.count, first_line=first, more=more)
        return scan_from_columns(columns)
    raise LidartagError("the header has no `element vertex`")


def _parse_header(lines: list[str]) -> tuple[str, list[_Element]]:
    encoding, elements = "", []
    for number, line in enumerate(lines, 1):
        match line.lower().split():
            case ["format", name, *_] if name in _ORDERS:
                encoding = name
            case ["element", name, count] if re.fullmatch(r"\d{1,18}", count):
                elements.append(_Element(name, int(count)))
            case ["property", "list", *_] if elements:
                elements[-1].has_list = True
            case ["property", kind, *name] if elements and encoding and _known(kind):
                dtype = np.dtype(_ORDERS[encoding] + np.dtype(_TYPES.get(kind, kind)).str[1:])
                elements[-1].fields.append(("_".join(name), dtype, 1))
            case ["format" | "element" | "property", *_]:
                raise LidartagError(f"line {number} of the header is not understood: {line[:60]!r}")
    return encoding, elements


def _known(kind: str) -> bool:
    return kind in _TYPES or kind in _TYPES.values()


def _length(element: _Element, body: memoryview, encoding: str) -> int:
    """How many bytes an element takes."""
    if encoding != "ascii":
        return element.count * sum(kind.itemsize for _, kind, _ in element.fields)
    rest = bytes(body).split(b"\n", element.count)[-1]
    return len(body) - len(rest)
