"""Writing that loses nothing: a file is whole or untouched, and never one of the inputs."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.text import FilePath, naming


def atomic_write(path: FilePath, data: str | bytes) -> None:
    with atomic_path(path) as temporary, naming(path):
        temporary.write_bytes(data.encode() if isinstance(data, str) else data)


@contextmanager
def atomic_path(path: FilePath) -> Iterator[Path]:
    """A place with the same name to write to, which takes the place of `path` on success."""
    if _is_device(Path(path)):  # Such as /dev/null or a pipe, which must not be replaced.
        yield Path(path)
        return
    target = Path(os.path.realpath(path))
    with naming(path):
        scratch = Path(tempfile.mkdtemp(prefix=".lidartag-", dir=target.parent))
    try:
        temporary = scratch / Path(path).name
        yield temporary
        with naming(path):
            for written in temporary, *(temporary.iterdir() if temporary.is_dir() else ()):
                _flush(written)
            if target.is_file():
                shutil.copymode(target, temporary)
            temporary.replace(target)
            _flush(target.parent)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def check_output(path: FilePath, inputs: Iterable[FilePath | None]) -> None:
    """Refuse, before any work is done, an output that cannot be written or would harm an input."""
    if _is_device(Path(path)):
        return
    target = Path(os.path.realpath(path))
    for source in map(Path, filter(None, inputs)):
        if source.exists() and target.exists():
            if target.samefile(source):
                raise LidartagError(f"{path}: this is also an input; choose another name")
            if target in source.resolve().parents:
                raise LidartagError(f"{path}: this holds the input {source}; choose another name")
            if (source / "metadata.yaml").exists() and source.resolve() in target.parents:
                raise LidartagError(f"{path}: this is part of the input bag; choose another name")
    if target.is_dir():
        raise LidartagError(f"{path}: a folder of this name exists; choose another name")
    if not target.parent.is_dir():
        raise LidartagError(f"{path}: the folder {Path(path).parent} does not exist")
    if not os.access(target.parent, os.W_OK):
        raise LidartagError(f"{path}: no permission to write in {Path(path).parent}")


def _is_device(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def _flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
