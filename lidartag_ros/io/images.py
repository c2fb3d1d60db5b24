"""Image files and videos, as grey pictures."""

import math
import os
import re
import struct
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from lidartag_ros.camera.frames import check_picture_size
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.text import FilePath, naming

MAX_IMAGE_BYTES = 1_000_000_000
_IMAGE = re.compile(
    rb"\x89PNG\r\n|\xff\xd8\xff|BM....\0\0\0\0|II\*\0|MM\0\*|RIFF....WEBP|P[1-6]\s+[#\d]", re.DOTALL
)
_VIDEO = re.compile(
    rb"....(ftyp(?!hei|mif1|avif)|moov|mdat)|RIFF....AVI |"
    rb"\x1a\x45\xdf\xa3|\0\0\x01\xba|OggS|FLV\x01",
    re.DOTALL,
)
_JPEG_FRAMES = set(range(0xC0, 0xD0)) - {0xC4, 0xC8, 0xCC}


def is_image(head: bytes) -> bool:
    """Whether a file that starts with these 32 bytes is PNG, JPEG, BMP, TIFF, WebP or PNM."""
    return bool(_IMAGE.match(head))


def is_video(head: bytes) -> bool:
    return bool(_VIDEO.match(head))


def read_image(path: FilePath) -> Array:
    """The sensor's own rows: an EXIF rotation is ignored, since a calibration would not follow."""
    with naming(path):
        if (size := Path(path).stat().st_size) > MAX_IMAGE_BYTES:
            raise LidartagError(f"the file has {size:,} bytes; the limit is {MAX_IMAGE_BYTES:,}")
        return decode_grey(Path(path).read_bytes())


def read_video(
    path: FilePath, warn: Callable[[str], None] = warnings.warn
) -> Iterator[tuple[float, Array]]:
    """Each frame's time from the start, and its picture. `warn` is told if it ends early."""
    import cv2

    with naming(path):
        # An absolute path is never taken for an address or a device.
        name = str(Path(path).resolve(strict=True))
        with _quiet():
            video = cv2.VideoCapture(name, cv2.CAP_FFMPEG)
        try:
            if not video.isOpened():
                raise LidartagError("the video is damaged, or OpenCV lacks its codec")
            sides = cv2.CAP_PROP_FRAME_WIDTH, cv2.CAP_PROP_FRAME_HEIGHT
            check_picture_size(*(int(video.get(side)) for side in sides))
            rate = video.get(cv2.CAP_PROP_FPS)
            period, last = 1 / rate if 0 < rate < math.inf else 1 / 30, -math.inf
            while (frame := _next_frame(video)) is not None:
                stamp = video.get(cv2.CAP_PROP_POS_MSEC) / 1000
                last = stamp if stamp > last else max(0.0, last + period)
                yield last, to_grey(frame)
            if last < 0:
                raise LidartagError("no frame of the video can be decoded")
            # OpenCV ends a damaged video as it ends a whole one, and may only estimate its length.
            if last + 2 * period < 0.9 * (length := video.get(cv2.CAP_PROP_FRAME_COUNT) * period):
                warn(f"{path}: the video is cut off or damaged at {last:.1f} of {length:.1f} s")
        finally:
            video.release()


def _next_frame(video: Any) -> Array | None:
    with _quiet():
        return video.read()[1]


def decode_grey(data: bytes) -> Array:
    import cv2

    if data.startswith(b"\xff\xd8"):  # A JPEG stores its grey apart, which is quicker to decode.
        return decode_image(data, cv2.IMREAD_GRAYSCALE | cv2.IMREAD_IGNORE_ORIENTATION)
    image = decode_image(data, cv2.IMREAD_UNCHANGED)
    # A drawn tag may stand on a transparent ground; an alpha of all zeros is only unused.
    if image.shape[2:] == (4,) and image[..., 3].any():
        image[image[..., 3] == 0] = image.max()
    return to_grey(image)


def decode_image(data: bytes, flags: int) -> Array:
    import cv2

    if not is_image(data[:32]):
        raise LidartagError("the image is not PNG, JPEG, BMP, TIFF, WebP or PNM")
    try:
        check_picture_size(*_claimed_size(data))
        with _quiet():
            image = cv2.imdecode(np.frombuffer(data, np.uint8), flags)
    except (cv2.error, struct.error):
        image = None
    if image is None:
        raise LidartagError("the image is damaged or cut short")
    return image


def to_grey(image: Array, *, rgb: bool = False) -> Array:
    """Grey uint8 from 1 to 4 channels of any depth. Deeper values are scaled by their largest."""
    import cv2

    if image.dtype != np.uint8:
        colours = image[..., :3] if image.ndim == 3 else image
        values = np.nan_to_num(colours.astype(np.float32), posinf=0).clip(min=0)
        image = np.rint(values / (values.max() or 1) * 255).astype(np.uint8)
    if image.ndim == 2:
        return image
    if image.shape[2] < 3:
        return np.ascontiguousarray(image[..., 0])
    return cv2.cvtColor(image, cv2.COLOR_RGB2GRAY if rgb else cv2.COLOR_BGR2GRAY)


def _claimed_size(data: bytes) -> tuple[int, ...]:
    """The header's width and height: a small file can unpack to gigabytes."""
    if data.startswith(b"\x89PNG"):
        return struct.unpack_from(">II", data, 16)
    if data.startswith(b"\xff\xd8"):
        return _jpeg_size(data)
    if data.startswith(b"BM"):
        layout = "<HH" if data[14:15] == b"\x0c" else "<ii"
        return tuple(map(abs, struct.unpack_from(layout, data, 18)))
    if data.startswith(b"RIFF"):
        return _webp_size(data)
    if data.startswith(b"P"):
        numbers = re.findall(rb"\d{1,12}", re.sub(rb"#.*", b"", data[2:4096]))
        return tuple(map(int, [*numbers, 0, 0][:2]))
    return _tiff_size(data)


def _jpeg_size(data: bytes) -> tuple[int, ...]:
    at = 2
    for _ in range(100_000):
        kind, length = struct.unpack_from(">xBH", data, at)
        if kind in _JPEG_FRAMES:
            return struct.unpack_from(">HH", data, at + 5)[::-1]
        at += 1 if kind == 0xFF or data[at] != 0xFF else 2 + length
    raise struct.error


def _webp_size(data: bytes) -> tuple[int, ...]:
    if data[12:16] == b"VP8X":
        return tuple(1 + int.from_bytes(data[at : at + 3], "little") for at in (24, 27))
    if data[12:16] == b"VP8L":
        (bits,) = struct.unpack_from("<I", data, 21)
        return 1 + (bits & 0x3FFF), 1 + (bits >> 14 & 0x3FFF)
    return tuple(side & 0x3FFF for side in struct.unpack_from("<HH", data, 26))


def _tiff_size(data: bytes) -> tuple[int, ...]:
    order = "<" if data.startswith(b"II") else ">"
    (start,) = struct.unpack_from(f"{order}I", data, 4)
    (count,) = struct.unpack_from(f"{order}H", data, start)
    fields = {}
    for at in range(start + 2, start + 2 + 12 * count, 12):
        tag, kind = struct.unpack_from(f"{order}HH", data, at)
        (fields[tag],) = struct.unpack_from(order + ("H" if kind == 3 else "I"), data, at + 8)
    return fields.get(256, 0), fields.get(257, 0)


@contextmanager
def _quiet() -> Iterator[None]:
    """The codecs print their own complaints; a failure is to be one line, and ours."""
    sys.stderr.flush()
    saved, void = os.dup(2), os.open(os.devnull, os.O_WRONLY)
    os.dup2(void, 2)
    try:
        yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)
        os.close(void)
