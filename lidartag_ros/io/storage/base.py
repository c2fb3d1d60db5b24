"""What the three containers have in common: channels, and messages in blocks."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Container, Sequence
from pathlib import Path
from typing import NamedTuple

Bytes = bytes | memoryview


class Channel(NamedTuple):
    topic: str
    type: str
    definition: str
    """The `.msg` text with all that it depends on, or empty."""
    encoding: str
    """`cdr` or `ros1`; we can read no other."""


class Entry(NamedTuple):
    """One message, whose bytes are read only if they are wanted."""

    nanoseconds: int
    channel: int
    load: Callable[[], Bytes]


class Block(NamedTuple):
    """A stretch of the file, with the time of its earliest message."""

    nanoseconds: int
    channels: Container[int]
    start: int
    end: int


class Storage(ABC):
    """One file of a bag."""

    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        self.path = path
        self.on_damage = on_damage
        self.channels: dict[int, Channel] = {}
        self.counts: Counter[int] = Counter()
        self.blocks: list[Block] = []

    @abstractmethod
    def index(self) -> None:
        """Fill in the channels, counts and blocks."""

    @abstractmethod
    def entries(self, block: Block) -> Sequence[Entry]: ...

    @abstractmethod
    def close(self) -> None: ...

    def add_block(self, entries: Sequence[Entry], start: int, end: int) -> None:
        if entries:
            counts = Counter(entry.channel for entry in entries)
            self.counts.update(counts)
            first = min(entry.nanoseconds for entry in entries)
            self.blocks.append(Block(first, tuple(counts), start, end))
