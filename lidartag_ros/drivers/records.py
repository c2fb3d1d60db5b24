"""Reading a binary file's records without trusting the lengths that it states."""

from typing import BinaryIO

MAX_RECORD = 64 << 20


class Damaged(Exception):
    """The file is cut off here, or its framing is broken."""


def read_exactly(file: BinaryIO, size: int) -> bytes:
    if not 0 <= size <= MAX_RECORD or len(data := file.read(size)) < size:
        raise Damaged
    return data


def read_start(file: BinaryIO, size: int) -> bytes:
    """The header of the next record, or nothing at a clean end."""
    data = file.read(size)
    if 0 < len(data) < size:
        raise Damaged
    return data
