"""MCAP files, with ROS 2's encoding or ROS 1's."""

import io
import struct
from collections.abc import Callable
from pathlib import Path
from typing import Any

from lidartag_ros.core.errors import require
from lidartag_ros.io.storage.base import Block, Channel, Entry
from lidartag_ros.io.storage.records import RecordFile, Region

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS = 2, 3, 4, 5, 6, 8, 11
_FOOTER_BYTES = 37
_OPENING = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<HIQQ")
_CHUNK_HEAD = struct.Struct("<QQQII")


class McapFile(RecordFile):
    first_record = len(MAGIC)

    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        self._records = require("mcap.records", "reading an MCAP file")
        self._schemas: dict[int, Any] = {}
        super().__init__(path, on_damage)

    def read_index(self) -> bool:
        footer_at = max(self.whole.end - _FOOTER_BYTES, 0)
        footer = self.whole.read(footer_at, _FOOTER_BYTES)
        if footer[-len(MAGIC) :] != MAGIC:
            raise EOFError("the recording was never closed")
        position = struct.unpack_from("<Q", footer, _OPENING.size)[0] or footer_at
        while position < footer_at:
            opcode, length = _OPENING.unpack(self.whole.read(position, _OPENING.size))
            start = position + _OPENING.size
            if opcode == _CHUNK_INDEX:
                chunk = self._parse("ChunkIndex", self.whole, start, length)
                channels = tuple(chunk.message_index_offsets) or range(1 << 16)
                at = chunk.chunk_start_offset
                self.blocks.append(Block(chunk.message_start_time, channels, at, at + 1))
            elif opcode == _STATISTICS:
                statistics = self._parse("Statistics", self.whole, start, length)
                self.counts.update(statistics.channel_message_counts)
            _, position = self.read_record(self.whole, position)
        # Each part of the summary is optional.
        named = all(key in self.channels and self.channels[key].type for key in self.counts)
        return bool(self.blocks and self.counts and named)

    def read_record(self, region: Region, position: int) -> tuple[Entry | Region | None, int]:
        opcode, length = _OPENING.unpack(region.read(position, _OPENING.size))
        start = position + _OPENING.size
        found: Entry | Region | None = None
        if opcode == _MESSAGE and length >= _MESSAGE_HEAD.size:
            head = _MESSAGE_HEAD.size
            channel, _, time, _ = _MESSAGE_HEAD.unpack(region.read(start, head))
            found = region.entry(time, channel, start + head, length - head)
        elif opcode == _CHUNK:
            *_, size, _, letters = _CHUNK_HEAD.unpack(region.read(start, _CHUNK_HEAD.size))
            compression = str(region.read(start + _CHUNK_HEAD.size, letters), "ascii")
            head = _CHUNK_HEAD.size + letters + 8
            region.check(start, head)
            found = region.chunk(start + head, max(length - head, 0), compression, size)
        elif opcode == _SCHEMA:
            schema = self._parse("Schema", region, start, length)
            self._schemas[schema.id] = schema
        elif opcode == _CHANNEL:
            self._add_channel(self._parse("Channel", region, start, length))
        elif opcode == _FOOTER:
            return None, region.end
        elif not opcode:
            raise ValueError("zeros, as a power loss leaves them")
        return found, start + length

    def _add_channel(self, channel: Any) -> None:
        name = definition = ""
        if schema := self._schemas.get(channel.schema_id):
            name = schema.name if "/msg/" in schema.name else schema.name.replace("/", "/msg/")
            if schema.encoding in ("ros1msg", "ros2msg"):
                definition = schema.data.decode(errors="replace")
        encoding = channel.message_encoding
        self.channels[channel.id] = Channel(channel.topic, name, definition, encoding)

    def _parse(self, kind: str, region: Region, start: int, length: int) -> Any:
        from mcap.data_stream import ReadDataStream
        from mcap.exceptions import McapError

        stream = ReadDataStream(io.BytesIO(region.read(start, length)))
        try:
            return getattr(self._records, kind).read(stream)
        except McapError as error:
            raise ValueError(f"a broken {kind}") from error
