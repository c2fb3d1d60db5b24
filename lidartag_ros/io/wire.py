"""The first fields of a serialised message, read without building the whole of it."""

import struct
from typing import NamedTuple

from lidartag_ros.io.msgs import Stamp

_UINT32 = {order: struct.Struct(f"{order}I").unpack_from for order in "<>"}


class _Time(NamedTuple):
    sec: int
    nanosec: int


class Wire:
    """A cursor in CDR or in ROS 1's encoding. Reading past the end raises `struct.error`."""

    def __init__(self, raw: bytes | memoryview, ros1: bool) -> None:
        self.raw = memoryview(raw)
        self.ros1 = ros1
        self.order = "<" if ros1 or raw[1:2] != b"\0" else ">"
        self.position = 4  # After CDR's encapsulation, or after the `seq` of ROS 1's header.
        self._uint32 = _UINT32[self.order]

    def header(self) -> tuple[Stamp, str]:
        """The stamp and the frame id."""
        time = struct.unpack_from(self.order + ("II" if self.ros1 else "iI"), self.raw, 4)
        self.position = 12
        return Stamp.of(_Time(*time)), self.text()

    def uint8(self) -> int:
        self.position += 1
        return struct.unpack_from("B", self.raw, self.position - 1)[0]

    def uint32(self) -> int:
        start = self.position if self.ros1 else (self.position + 3) & ~3
        self.position = start + 4
        return self._uint32(self.raw, start)[0]

    def blob(self) -> memoryview:
        length = self.uint32()
        self.position += length
        if self.position > len(self.raw):
            raise struct.error("the message ends inside a field")
        return self.raw[self.position - length : self.position]

    def text(self) -> str:
        return str(self.blob(), "utf-8", "replace").rstrip("\0")
