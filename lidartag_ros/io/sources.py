"""What kind of input a path is, and which files of a folder are inputs."""

import re
import warnings
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.drivers.recordings import is_recording
from lidartag_ros.io.bag import Warn, is_bag
from lidartag_ros.io.clouds import HEAD_BYTES, is_cloud, is_table, is_usual_pcd
from lidartag_ros.io.images import is_image, is_video

# A file of these names is reported if it is broken; others in a folder are simply not inputs.
_SUFFIXES = (".pcd", ".ply", ".las", ".bin", ".npy", ".pcap", ".lvx", ".lvx2", ".bag", ".mcap")
_PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xyz", ".xyzi", ".pts", ".asc")


class Kind(Enum):
    BAG = auto()
    CAPTURE = auto()
    IMAGE = auto()
    VIDEO = auto()
    CLOUD = auto()
    TABLE = auto()
    UNKNOWN = auto()


PICTURES = (Kind.IMAGE, Kind.VIDEO)


class Source(NamedTuple):
    name: str
    """The path as the user spelt it."""
    kind: Kind
    problem: LidartagError | None = None


def find_sources(
    name: str, *, lidar: bool, cameras: bool, calibrated: bool, warn: Warn = warnings.warn
) -> list[Source]:
    """One file or bag, or what a folder holds for these sensors, in the order of their names."""
    path = Path(name)
    if path.name == "metadata.yaml" and is_bag(path.parent):
        return [Source(str(path.parent), Kind.BAG)]
    if (kind := _kind(path)) is not Kind.UNKNOWN or not path.is_dir():
        return [Source(name, kind)]
    found = _in_folder(path)
    scans = [source for source in found if source.kind not in PICTURES and lidar]
    # Pictures among clouds are most likely screenshots, unless there is a calibration for them.
    wants_pictures = cameras and (calibrated or not scans)
    if cameras and not wants_pictures and (pictures := len(found) - len(scans)) > len(scans):
        warn(
            f"{name}: its {pictures} pictures are passed over, since it also holds "
            f"{Path(scans[0].name).name}; give --camera, or name the pictures"
        )
    kept = [
        source
        for source in found
        if source.kind is Kind.BAG or (wants_pictures if source.kind in PICTURES else lidar)
    ]
    if not found and (path / "metadata.yaml").exists():
        raise LidartagError("the bag's .db3 or .mcap file is missing, or cut off at its start")
    if not kept:
        wanted = ", ".join(["clouds", "captures"] * lidar + ["images", "videos"] * cameras)
        raise LidartagError(f"the folder holds no {wanted} or bags")
    return kept


def files_inside(path: Path) -> list[str]:
    """All that any command might take as input from a folder."""
    return [source.name for source in _in_folder(path)] if path.is_dir() else []


def stamp_in_name(name: str) -> float | None:
    """Exporters name files by their stamp, in seconds or in nanoseconds."""
    stem = Path(name).stem.removesuffix(".pcd")
    if re.fullmatch(r"\d{1,10}\.\d{1,12}", stem):
        return float(stem)
    match = re.fullmatch(r"(?:.*\D)?(1\d{9})[._-]?(\d{9}|\d{6}|\d{3})", stem)
    return float(f"{match[1]}.{match[2]}") if match else None


def _kind(path: Path) -> Kind:
    if not path.is_file():
        if path.is_dir():
            return Kind.BAG if is_bag(path) else Kind.UNKNOWN
        if path.exists():
            raise LidartagError("this is not a regular file")
    with open(path, "rb") as file:
        head = file.read(HEAD_BYTES)
    if is_usual_pcd(head):  # First, since a folder may hold thousands.
        return Kind.CLOUD
    if is_bag(path):
        return Kind.BAG
    if is_recording(head):
        return Kind.CAPTURE
    if is_image(head):
        return Kind.IMAGE
    if is_video(head):
        return Kind.VIDEO
    if is_cloud(path, head):
        return Kind.TABLE if is_table(path, head) else Kind.CLOUD
    return Kind.UNKNOWN


def _in_folder(folder: Path) -> list[Source]:
    """Folders further down count only where there is nothing above them."""
    entries = sorted(folder.glob("[!.]*"), key=_natural)
    found, tables = [], []
    for entry in entries:
        suffix = entry.suffix.lower()
        try:
            kind = _kind(entry)
        except (OSError, LidartagError):
            kind = Kind.UNKNOWN
        if kind is Kind.UNKNOWN and suffix in _PICTURE_SUFFIXES:
            kind = Kind.IMAGE
        if kind is Kind.TABLE and suffix in _TABLE_SUFFIXES and not _names_intensity(entry):
            tables.append(Source(str(entry), kind))
        elif suffix in _TABLE_SUFFIXES + _SUFFIXES or kind not in (Kind.TABLE, Kind.UNKNOWN):
            found.append(Source(str(entry), kind))
    below = (entry for entry in entries if entry.is_dir() and not entry.is_symlink())
    return found or tables or [source for entry in below for source in _in_folder(entry)]


def _names_intensity(table: Path) -> bool:
    """A table beside other inputs is as likely to hold true poses as points."""
    with table.open("rb") as file:
        return bool(re.search(rb"(?i)intensity|reflect", file.read(HEAD_BYTES).replace(b"\0", b"")))


def _natural(path: Path) -> tuple[float, list[int | str]]:
    """So that scan_9 comes before scan_10."""
    parts = re.split(r"([0-9]+)", path.name)
    numbered = [int(part) if index % 2 else part for index, part in enumerate(parts)]
    return stamp_in_name(path.name) or 0.0, numbered
