"""rosbag2's sqlite3 files."""

import sqlite3
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.storage.base import Block, Channel, Entry, Storage

MAGIC = b"SQLite format 3\0"
_BLOCK_ROWS = 256
_ROWS = "SELECT id, timestamp, topic_id FROM messages WHERE id >= ? ORDER BY id LIMIT ?"


class SqliteFile(Storage):
    def __init__(self, path: Path, on_damage: Callable[[], None]) -> None:
        super().__init__(path, on_damage)
        # Immutable leaves no files beside the bag, but would miss what a write-ahead log holds.
        logged = path.with_name(f"{path.name}-wal").exists()
        mode = "mode=ro" if logged else "immutable=1"
        self._database = sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)
        self._database.text_factory = partial(str, encoding="utf-8", errors="replace")

    def index(self) -> None:
        try:
            # Without this, SQLite refuses a file that is shorter than its header says.
            self._database.execute("PRAGMA writable_schema = ON")
            self._read_channels()
        except sqlite3.OperationalError as error:
            raise LidartagError(f"this database is not a readable bag ({error})") from None
        except sqlite3.Error:
            self.on_damage()
            return
        start = 0
        while rows := list(self._rows(start)):
            self.add_block([self._entry(*row) for row in rows], start, rows[-1][0] + 1)
            start = rows[-1][0] + 1

    def entries(self, block: Block) -> Sequence[Entry]:
        return [self._entry(*row) for row in self._rows(block.start) if row[0] < block.end]

    def close(self) -> None:
        self._database.close()

    def _read_channels(self) -> None:
        ask, definitions = self._database.execute, {}
        if ask("SELECT 1 FROM sqlite_master WHERE name = 'message_definitions'").fetchone():
            query = "SELECT topic_type, encoded_message_definition FROM message_definitions"
            definitions = dict(ask(f"{query} WHERE encoding = 'ros2msg'"))
        for key, *about in ask("SELECT id, name, type, serialization_format FROM topics"):
            topic, kind, encoding = map(str, about)
            self.channels[key] = Channel(topic, kind, definitions.get(kind, ""), encoding or "cdr")

    def _rows(self, start: int) -> Iterator[tuple[int, int, int]]:
        try:
            for row in self._database.execute(_ROWS, (start, _BLOCK_ROWS)):
                if all(isinstance(value, int) for value in row):
                    yield row
        except sqlite3.Error:
            self.on_damage()

    def _entry(self, row: int, nanoseconds: int, channel: int) -> Entry:
        return Entry(nanoseconds, channel, partial(self._load, row))

    def _load(self, row: int) -> Any:
        try:
            found = self._database.execute("SELECT data FROM messages WHERE id = ?", (row,))
            data = (found.fetchone() or [None])[0]
        except sqlite3.Error:
            data = None
        if not isinstance(data, bytes):
            self.on_damage()
            raise LidartagError("the message is cut short")
        return data
