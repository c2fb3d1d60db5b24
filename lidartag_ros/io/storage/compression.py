"""Compressed chunks, messages and whole files."""

import importlib
import io
from collections.abc import Iterator
from typing import IO, Any

from lidartag_ros.core.errors import LidartagError, require
from lidartag_ros.io.storage.base import Bytes

MAX_CHUNK_BYTES = 1 << 30
_PIECE = 1 << 22
_MAGIC = {b"\x28\xb5\x2f\xfd": "zstd", b"BZh": "bz2", b"\x1f\x8b\x08": "gzip"}


def compression_of(head: Bytes) -> str | None:
    start = bytes(head[:4])
    return next((name for magic, name in _MAGIC.items() if start.startswith(magic)), None)


def pieces(file: IO[bytes], compression: str, size: int = _PIECE) -> Iterator[bytes]:
    """What can be unpacked, up to the end or to the first damage."""
    damage: tuple[type[Exception], ...] = (EOFError, OSError, RuntimeError)
    stream: Any
    if compression == "zstd":
        zstandard = require("zstandard", "a compressed bag")
        stream, damage = zstandard.ZstdDecompressor().stream_reader(file), (zstandard.ZstdError,)
    elif compression == "lz4":
        stream = require("lz4.frame", "a compressed bag").open(file)
    elif compression in ("bz2", "gzip"):
        stream = importlib.import_module(compression).open(file)
        damage += (importlib.import_module("zlib").error,)
    else:
        raise LidartagError(f"the compression {compression!r} is unknown")
    try:
        while piece := stream.read1(size):
            yield piece
    except damage:
        return


def unpack(data: Bytes, compression: str, size: int = 0) -> bytes:
    """`size` is what the container expects, or 0."""
    parts, total = [], 0
    too_large = LidartagError(f"a chunk unpacks past the limit of {MAX_CHUNK_BYTES:,} bytes")
    if size > MAX_CHUNK_BYTES:
        raise too_large
    for piece in pieces(io.BytesIO(data), compression, size or _PIECE):
        parts.append(piece)
        total += len(piece)
        if total > MAX_CHUNK_BYTES:
            raise too_large
        if size and total >= size:
            break
    return b"".join(parts)
