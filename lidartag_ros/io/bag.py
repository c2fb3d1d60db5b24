"""Reading bags: ROS 1, sqlite3 and MCAP, in one file or a folder, whole or cut off."""

import heapq
import itertools
import re
import tempfile
import warnings
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.bag_message import Message
from lidartag_ros.io.storage import mcap, ros1, sqlite
from lidartag_ros.io.storage.base import Storage
from lidartag_ros.io.storage.compression import compression_of, pieces
from lidartag_ros.io.text import FilePath, naming

Warn = Callable[[str], None]

_CONTAINERS: dict[bytes, Callable[[Path, Callable[[], None]], Storage]] = {
    ros1.MAGIC: ros1.Ros1File,
    mcap.MAGIC: mcap.McapFile,
    sqlite.MAGIC: sqlite.SqliteFile,
}
_DAMAGED = "the bag is cut off or damaged"
_PART = re.compile(r"(.*)_\d+\.(db3|mcap)(\.zstd)?")


@dataclass(frozen=True, order=True)
class Topic:
    name: str
    type: str
    count: int


class Bag:
    """The messages of one recording. Get one from `open_bag`."""

    def __init__(self, files: list[Storage]) -> None:
        self._files = files
        self.topics: dict[str, Topic] = {}
        for file in files:
            for key, (name, kind, _, encoding) in file.channels.items():
                count = file.counts[key] + (self.topics[name].count if name in self.topics else 0)
                readable = encoding in ("cdr", "ros1")
                self.topics[name] = Topic(name, kind if readable else f"{encoding} {kind}", count)

    def topics_of(self, types: Collection[str]) -> list[Topic]:
        """The topics of these types that have any messages, by name."""
        return sorted(
            topic for topic in self.topics.values() if topic.count and topic.type in types
        )

    def describe(self) -> str:
        listed = (
            f"{topic.name} ({topic.count} × {topic.type.rpartition('/')[2]})"
            for topic in sorted(self.topics.values())
        )
        return ", ".join(listed) or "no topics"

    def messages(self, topics: Collection[str] | None = None) -> Iterator[Message]:
        """In order of recording time. Several of these may be read side by side."""
        blocks = []
        for file in self._files:
            wanted = {
                key
                for key, channel in file.channels.items()
                if topics is None or channel.topic in topics
            }
            blocks += [
                (block, file, wanted)
                for block in file.blocks
                if any(key in block.channels for key in wanted)
            ]
        blocks.sort(key=lambda item: item[0].nanoseconds)
        waiting: list[tuple[int, int, Message]] = []
        order = itertools.count()
        for block, file, wanted in blocks:
            while waiting and waiting[0][0] <= block.nanoseconds:
                yield heapq.heappop(waiting)[2]
            for entry in file.entries(block):
                if entry.channel in wanted:
                    message = Message(file.channels[entry.channel], entry)
                    heapq.heappush(waiting, (entry.nanoseconds, next(order), message))
        while waiting:
            yield heapq.heappop(waiting)[2]


def is_bag(path: FilePath) -> bool:
    """A bag file, or a folder that holds the parts of one ROS 2 bag."""
    return bool(_parts(Path(path)))


@contextmanager
def open_bag(path: FilePath, warn: Warn = warnings.warn) -> Iterator[Bag]:
    """`warn` is told once if the bag turns out to be cut off or damaged."""
    damaged = opened = False

    def on_damage() -> None:
        nonlocal damaged
        if opened and not damaged:
            warn(f"{path}: {_DAMAGED}; reading the messages that are whole")
        damaged = True

    with ExitStack() as stack:
        with naming(path):
            Path(path).stat()
            if not (parts := _parts(Path(path))):
                raise LidartagError("this is not a ROS 1, sqlite3 or MCAP bag")
            files = [_open_part(part, stack, on_damage) for part in parts]
            if not any(file.blocks for file in files):
                empty = f"{_DAMAGED} before its first message" if damaged else "the bag is empty"
                raise LidartagError(empty)
        opened = True
        if damaged:
            damaged = False
            on_damage()
        yield Bag(files)


def _open_part(part: Path, stack: ExitStack, on_damage: Callable[[], None]) -> Storage:
    plain = part
    with part.open("rb") as source:
        if compression := compression_of(source.peek(4)):
            plain = Path(stack.enter_context(tempfile.TemporaryDirectory()), "bag")
            with plain.open("wb") as target:
                target.writelines(pieces(source, compression))
    file = _CONTAINERS[_magic(part)](plain, on_damage)
    stack.callback(file.close)
    file.index()
    return file


def _parts(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path] if _magic(path) else []
    files = sorted(path.iterdir(), key=lambda file: (len(file.name), file.name))
    if (path / "metadata.yaml").exists():
        # `ros2 bag play` unpacks a compressed part beside it, and leaves the copy.
        files = [file for file in files if not Path(f"{file}.zstd").exists()]
        return [file for file in files if _magic(file) in (mcap.MAGIC, sqlite.MAGIC)]
    # A recorder that lost power wrote no metadata, and may have been packing one of its parts.
    files = [file for file in files if file.suffix != ".zstd" or not file.with_suffix("").exists()]
    parts = {file: match[1] for file in files if (match := _PART.fullmatch(file.name))}
    return list(filter(_magic, parts)) if len(set(parts.values())) == 1 else []


def _magic(path: Path) -> bytes:
    if not path.is_file():
        return b""
    with path.open("rb") as file:
        head = file.peek(16)
        if compression := compression_of(head):
            head = next(pieces(file, compression, 16), b"")
    return next((magic for magic in _CONTAINERS if head.startswith(magic)), b"")
