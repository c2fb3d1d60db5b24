"""Files that are a run of records, some of which are chunks of more records: ROS 1 and MCAP."""

import os
import struct
from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

from lidartag_ros.io.storage.base import Block, Bytes, Entry, Storage
from lidartag_ros.io.storage.compression import unpack

DAMAGE = (struct.error, ValueError, KeyError, EOFError)
_BLOCK_BYTES = 1 << 19


class Region(NamedTuple):
    """A stretch of the file or of an unpacked chunk. `source` takes a length and an offset."""

    source: Callable[[int, int], Bytes]
    start: int
    end: int

    def check(self, position: int, length: int) -> None:
        if position + length > self.end:
            raise EOFError

    def read(self, position: int, length: int) -> Bytes:
        self.check(position, length)
        return self.source(length, position)

    def entry(self, nanoseconds: int, channel: int, position: int, length: int) -> Entry:
        self.check(position, length)
        return Entry(nanoseconds, channel, partial(self.source, length, position))

    def chunk(self, position: int, length: int, compression: str, size: int) -> "Region":
        """The records inside a chunk, as far as they are there."""
        end = min(position + length, self.end)
        if compression in ("", "none"):
            return Region(self.source, position, end)
        data = memoryview(unpack(self.read(position, end - position), compression, size))
        # One byte more makes a chunk that unpacked short end in an error, as a cut record does.
        return Region(lambda n, at: data[at : at + n], 0, len(data) + (len(data) < size))


class RecordFile(Storage):
    """Uses the file's index where it has one, and else makes its own."""

    first_record: int

    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        super().__init__(path, on_damage)
        self._file = path.open("rb", buffering=0)
        size = os.fstat(self._file.fileno()).st_size
        self.whole = Region(partial(os.pread, self._file.fileno()), self.first_record, size)
        # Odometry and transforms are read a little ahead of the scans, from the same chunks.
        self._entries = lru_cache(maxsize=8)(self._walk)

    def index(self) -> None:
        try:
            if self.read_index():
                return
        except DAMAGE:
            self.on_damage()
        self.blocks.clear()
        self.counts.clear()
        position = self.whole.start
        while position < self.whole.end:
            stop = min(position + _BLOCK_BYTES, self.whole.end)
            entries, end = self._walk(position, stop)
            self.add_block(entries, position, stop)
            position = end

    def entries(self, block: Block) -> Sequence[Entry]:
        return self._entries(block.start, block.end)[0]

    def close(self) -> None:
        self._entries.cache_clear()
        self._file.close()

    @abstractmethod
    def read_index(self) -> bool:
        """Fill in the channels, counts and blocks, or say that the file has no index."""

    @abstractmethod
    def read_record(self, region: Region, position: int) -> tuple[Entry | Region | None, int]:
        """A message or a chunk's inside, and where the next record starts. Notes any channel."""

    def _walk(self, position: int, stop: int) -> tuple[list[Entry], int]:
        """The messages of the records that start before `stop`, and where the last one ends."""
        entries: list[Entry] = []
        try:
            while position < stop:
                found, position = self.read_record(self.whole, position)
                if isinstance(found, Region):
                    self._walk_chunk(found, entries)
                elif found:
                    entries.append(found)
        except DAMAGE:
            self.on_damage()
            position = self.whole.end
        return entries, position

    def _walk_chunk(self, chunk: Region, entries: list[Entry]) -> None:
        position = chunk.start
        try:
            while position < chunk.end:
                found, position = self.read_record(chunk, position)
                if isinstance(found, Entry):
                    entries.append(found)
        except DAMAGE:
            self.on_damage()
