"""Tag families: their names and their code words."""

import itertools
import re
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError

# Row-major from the top left, most significant bit first, 1 for white.
_TAG16H6 = (0x2EA5, 0x858D, 0xE7A2, 0x7DA4, 0x8369, 0x6D2B, 0x396D, 0xAF25, 0x429D)
_APRILTAGS = ("tag16h5", "tag16h6", "tag25h9", "tag36h10", "tag36h11")
_ARUCOS = (
    "aruco_original",
    "aruco_mip_36h12",
    *(f"aruco_{bits}x{bits}_{count}" for bits in (4, 5, 6, 7) for count in (50, 100, 250, 1000)),
)
# A CCTag's id, in binary from the outside in, says which of its bands are three units wide and
# not two. These are its black rings, and the units in its radius.
_CCTAGS = {"cctag3": (3, 20), "cctag4": (4, 25)}
FAMILY_NAMES = (*_APRILTAGS, *_ARUCOS, *_CCTAGS)


@dataclass(frozen=True)
class Family:
    """A set of patterns. Get one from `family(name)`."""

    name: str

    @property
    def is_square(self) -> bool:
        return self.name not in _CCTAGS

    @property
    def count(self) -> int:
        """How many ids there are."""
        return len(self.payloads if self.is_square else self.radii)

    @property
    def bits(self) -> int:
        """Payload cells along one side; the black square has two more, and a board four."""
        return self.payloads.shape[1]

    @property
    def opencv_name(self) -> str | None:
        """The constant in `cv2.aruco`, where OpenCV has this family."""
        if self.name in _ARUCOS:
            return "DICT_" + re.sub(r"^aruco_(?=\d)", "", self.name).upper()
        if self.name in _APRILTAGS and self.name != "tag16h6":
            return "DICT_APRILTAG_" + self.name.removeprefix("tag").upper()
        return None

    @cached_property
    def payloads(self) -> Array:
        """Every upright payload (ids, bits, bits), top row first, 1 for white."""
        if not self.is_square:
            raise LidartagError(f"{self.name} is round and has no square cells")
        if self.opencv_name is None:
            words = np.array(_TAG16H6)[:, None] >> np.arange(15, -1, -1)
            return (words & 1).astype(np.uint8).reshape(-1, 4, 4)
        payloads = _opencv_payloads(self.opencv_name)
        # OpenCV stores AprilTags turned by 180°.
        return payloads[:, ::-1, ::-1].copy() if self.name in _APRILTAGS else payloads

    def pattern(self, tag_id: int, *, margin: int = 1) -> Array:
        """One upright tag's cells: payload, black border and `margin` white cells all round."""
        return np.pad(np.pad(self.payloads[tag_id], 1), margin, constant_values=1)

    @cached_property
    def radii(self) -> Array:
        """Every CCTag's `ring_radii` (ids, 2 × rings)."""
        if self.is_square:
            raise LidartagError(f"{self.name} is square and has no rings")
        rings, units = _CCTAGS[self.name]
        widths = np.array(list(itertools.product((2, 3), repeat=2 * rings - 1)))
        return (units - np.pad(widths.cumsum(axis=1), ((0, 0), (1, 0)))) / units

    def ring_radii(self, tag_id: int) -> Array:
        """One CCTag's circles, falling from 1. Each pair in turn bounds a black ring."""
        return self.radii[tag_id]


def _opencv_payloads(constant: str) -> Array:
    import cv2

    if not hasattr(cv2.aruco, constant):
        raise LidartagError(f"OpenCV {cv2.__version__} does not have the dictionary {constant}")
    dictionary = cv2.aruco.getPredefinedDictionary(getattr(cv2.aruco, constant))
    bits = dictionary.markerSize
    whole, rest = divmod(bits * bits, 8)
    # Each row holds four rotations one after another; a last partial byte is right-aligned.
    rows = np.asarray(dictionary.bytesList).reshape(len(dictionary.bytesList), -1)
    cells = np.unpackbits(rows[:, : whole + 1], axis=1)
    cells = np.hstack([cells[:, : 8 * whole], cells[:, 8 * whole + 8 - rest :]])
    return cells.reshape(-1, bits, bits)


def family(name: str) -> Family:
    """Look a family up in any letter case, also as `36h11` or `DICT_4X4_50`."""
    short = name.strip().lower().removeprefix("dict_").removeprefix("apriltag_")
    for known in short, f"tag{short}", f"aruco_{short}":
        if known in FAMILY_NAMES:
            return _family(known)
    raise LidartagError(
        f"unknown family {name!r}; use {', '.join(_APRILTAGS)}, aruco_original, aruco_mip_36h12, "
        "aruco_NxN_COUNT (N 4 to 7; COUNT 50, 100, 250 or 1000), cctag3 or cctag4"
    )


_family = cache(Family)
