"""ROS 1 bags, format 2.0."""

import struct

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.storage.base import Block, Bytes, Channel, Entry
from lidartag_ros.io.storage.records import RecordFile, Region

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _CHUNK, _CHUNK_INFO, _CONNECTION = b"\x02", b"\x05", b"\x06", b"\x07"
_MAX_HEADER = 1 << 20


class Ros1File(RecordFile):
    first_record = len(MAGIC)

    def read_index(self) -> bool:
        header, _, _ = _record(self.whole, self.first_record)
        if header.get(b"encryptor", b"") not in (b"", b"rosbag/NoEncryptor"):
            raise LidartagError("the bag is encrypted; run `rosbag decrypt` on it first")
        position = _integer(header[b"index_pos"])
        if not position:
            raise EOFError("the recording was never closed")
        for _ in range(_integer(header[b"conn_count"]) + _integer(header[b"chunk_count"])):
            fields, start, length = _record(self.whole, position)
            if fields[b"op"] == _CHUNK_INFO:
                counts = dict(struct.iter_unpack("<II", self.whole.read(start, length)))
                self.counts.update(counts)
                chunk, time = _integer(fields[b"chunk_pos"]), _time(fields[b"start_time"])
                self.blocks.append(Block(time, tuple(counts), chunk, chunk + 1))
            _, position = self.read_record(self.whole, position)
        return True

    def read_record(self, region: Region, position: int) -> tuple[Entry | Region | None, int]:
        fields, start, length = _record(region, position)
        found: Entry | Region | None = None
        if fields[b"op"] == _MESSAGE:
            found = region.entry(_time(fields[b"time"]), _integer(fields[b"conn"]), start, length)
        elif fields[b"op"] == _CHUNK:
            size = _integer(fields[b"size"])
            length = length or region.end - start  # A chunk's length is filled in as it is closed.
            found = region.chunk(start, length, fields[b"compression"].decode(), size)
        elif fields[b"op"] == _CONNECTION:
            about = _fields(region.read(start, length))
            package, _, name = about[b"type"].decode().partition("/")
            definition = about.get(b"message_definition", b"").decode(errors="replace")
            channel = Channel(
                fields[b"topic"].decode(), f"{package}/msg/{name}", definition, "ros1"
            )
            self.channels[_integer(fields[b"conn"])] = channel
        return found, start + length


def _record(region: Region, position: int) -> tuple[dict[bytes, bytes], int, int]:
    """A record's header fields, and the start and length of its data."""
    (length,) = struct.unpack("<I", region.read(position, 4))
    if length > _MAX_HEADER:
        raise ValueError("not a record")
    header = region.read(position + 4, length + 4)
    return _fields(header[:-4]), position + length + 8, _integer(header[-4:])


def _fields(data: Bytes) -> dict[bytes, bytes]:
    fields, position = {}, 0
    while position < len(data):
        end = position + 4 + struct.unpack_from("<I", data, position)[0]
        name, _, value = bytes(data[position + 4 : end]).partition(b"=")
        fields[name], position = value, end
    return fields


def _integer(data: Bytes) -> int:
    return int.from_bytes(data, "little")


def _time(data: bytes) -> int:
    seconds, nanoseconds = struct.unpack("<II", data)
    return seconds * 1_000_000_000 + nanoseconds
