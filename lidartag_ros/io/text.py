"""Text as editors, Windows and spreadsheets save it. Every text format is decoded here."""

import codecs
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from lidartag_ros.core.errors import LidartagError

FilePath = str | PathLike[str]

MAX_TEXT_BYTES = 2_000_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# No-break spaces, the typographic minus and DOS's end-of-file mark.
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\x1a": ""}


def named(source: object, error: Exception) -> LidartagError:
    """The error with the name of its file before it, once."""
    text = str(error.strerror or error) if isinstance(error, OSError) else str(error)
    return LidartagError(text if text.startswith(f"{source}:") else f"{source}: {text}")


@contextmanager
def naming(source: object) -> Iterator[None]:
    try:
        yield
    except (LidartagError, OSError) as error:
        raise named(source, error) from None


def read_text(path: FilePath, limit: int = MAX_TEXT_BYTES) -> str:
    """A file of at most `limit` bytes, with `\\n` for line ends."""
    with naming(path):
        if (size := Path(path).stat().st_size) > limit:
            raise LidartagError(f"the file has {size:,} bytes; the limit is {limit:,}")
        with open(path, "rb") as file:
            text = decode_text(file.read(size or limit))  # A pipe has no size.
        if "\0" in text:
            raise LidartagError("this is not a text file")
        if not text or text.isspace():
            raise LidartagError("the file is empty")
        return text


def decode_text(data: bytes) -> str:
    """UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, else Windows' Western page."""
    if wide := _wide_encoding(data):
        text = data.decode(wide, errors="replace")
    else:
        data = data.removeprefix(codecs.BOM_UTF8)
        try:
            text = data.decode()
        except UnicodeDecodeError:
            text = data.decode("cp1252", errors="replace")
    for odd, plain in _LOOKALIKES.items():
        text = text.replace(odd, plain)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\0")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    even, odd = data[:16:2], data[1:16:2]
    if odd and all(even) and not any(odd):
        return "utf-16-le"
    if odd and all(odd) and not any(even):
        return "utf-16-be"
    return None


def parse_number(text: str) -> float:
    """A number with a decimal point or a decimal comma. Raises ValueError as `float` does."""
    return float(text.replace(",", "."))
