"""The arguments that several commands share, and what they stand for."""

import argparse
import dataclasses
import re
import sys
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from lidartag_ros.cli.main import BAD_INPUT, print_error, printable
from lidartag_ros.cli.progress import bar
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.memory import keep_freed_memory
from lidartag_ros.core.settings import Settings
from lidartag_ros.core.tags import TagSpec, confusion_warnings, parse_specs
from lidartag_ros.io.atomic import check_output
from lidartag_ros.io.camera_files import read_cameras
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.moments import Selection
from lidartag_ros.io.sources import files_inside
from lidartag_ros.io.stream import InputStream

S = TypeVar("S", bound=Settings)

_ALIKE_WARNINGS = 3


def warn(text: str) -> None:
    bar.clear()
    print(f"lidartag: warning: {printable(text)}", file=sys.stderr)


class Warnings:
    """Passes each warning on once, and only the first few that differ in their numbers alone."""

    def __init__(self) -> None:
        self._said: set[str] = set()
        self._kinds: Counter[str] = Counter()

    def __call__(self, text: str) -> None:
        source, _, rest = text.partition(": ")
        kind = source + re.sub(r"(?<![\w:])[\d.,]+", "", rest)  # A tag's id makes it another kind.
        if text in self._said or self._kinds[kind] >= _ALIKE_WARNINGS:
            return
        self._said.add(text)
        self._kinds[kind] += 1
        warn(text + " (no more of these are shown)" * (self._kinds[kind] == _ALIKE_WARNINGS))


class Failures:
    """Prints each input's error once, so that the other inputs can still be processed."""

    def __init__(self) -> None:
        self._said: set[str] = set()

    def __call__(self, error: LidartagError) -> None:
        if str(error) not in self._said:
            self._said.add(str(error))
            bar.clear()
            print_error(error)

    @property
    def exit_code(self) -> int:
        return BAD_INPUT if self._said else 0


def add_inputs(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", metavar="INPUT", help="a cloud, image, video, folder, capture or bag"
    )
    parser.add_argument(
        "--topic",
        action="append",
        default=[],
        metavar="NAME",
        help="use this topic of a bag, or this sensor of a capture; may be repeated",
    )
    parser.add_argument("--odometry", metavar="NAME", help="the odometry topic, of several")
    parser.add_argument(
        "--camera", type=Path, metavar="FILE", help="a calibration from ROS, OpenCV or Kalibr"
    )


def add_tags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("the tags that you printed")
    for name, size, text in (
        ("tag", "SIZE", "tags on any surface, by their black square's edge in metres"),
        ("board", "EDGE", "free-standing boards, by their edge with one white cell all round"),
    ):
        group.add_argument(
            f"--{name}",
            action="append",
            default=[],
            metavar=f"FAMILY:{size}[:IDS]",
            help=f"{text}; ids as 0,3,10-19; may be repeated",
        )
    group.add_argument("--map", type=Path, metavar="FILE", help="the tags of this tag map")


def tag_specs(arguments: argparse.Namespace, warn: Callable[[str], None] = warn) -> list[TagSpec]:
    """`warn` is told of patterns that are easily confused."""
    specs = parse_specs(arguments.tag, arguments.board)
    if arguments.map:
        specs += read_map(arguments.map).specs(boards=True)
    if not specs:
        raise LidartagError(
            "say what to look for: --tag FAMILY:SIZE, --board FAMILY:EDGE or a --map with tags"
        )
    for text in dict.fromkeys(confusion_warnings(specs)):
        warn(text)
    return list(dict.fromkeys(specs))


def add_settings(
    parser: argparse.ArgumentParser,
    kind: type[Settings],
    prefix: str = "",
    *,
    title: str = "",
    omit: str = "",
) -> None:
    """One flag for each field, such as `--PREFIX-min-points`."""
    group = parser.add_argument_group(title or re.sub(r"\B([A-Z])", r" \1", kind.__name__).lower())
    for field in dataclasses.fields(kind):
        if field.name == omit:
            continue
        options: dict[str, Any] = {"type": type(field.default)}
        if isinstance(field.default, bool):
            options = {"action": argparse.BooleanOptionalAction}
        elif choices := field.metadata["choices"]:
            options["choices"] = choices
        else:
            options["metavar"] = "TEXT" if isinstance(field.default, str) else "NUMBER"
        text = f"{field.metadata['description']} Default: {field.default!r}.".replace("%", "%%")
        flag = "--" + _destination(prefix, field.name).replace("_", "-")
        group.add_argument(flag, help=text, **options)


def settings_from(arguments: argparse.Namespace, kind: type[S], prefix: str = "") -> S:
    names = (field.name for field in dataclasses.fields(kind))
    given = {name: getattr(arguments, _destination(prefix, name), None) for name in names}
    return kind(**{name: value for name, value in given.items() if value is not None})


def open_stream(
    arguments: argparse.Namespace, *, lidar: bool = True, cameras: bool = True
) -> InputStream:
    """The inputs, with warnings and a progress bar on standard error."""
    keep_freed_memory()
    calibrations = read_cameras(arguments.camera) if arguments.camera else {}
    selection = Selection(lidar, cameras, arguments.topic, arguments.odometry, calibrations)
    return InputStream(arguments.inputs, selection, warn=Warnings(), on_progress=bar.show)


def input_paths(arguments: argparse.Namespace) -> list[str | Path]:
    """Every file that the command reads, for `check_output`."""
    others = (getattr(arguments, name, None) for name in ("map", "camera", "sensor_model"))
    inside = (file for name in arguments.inputs for file in files_inside(Path(name)))
    return [*arguments.inputs, *inside, *filter(None, others)]


def add_picture(parser: argparse.ArgumentParser, shows: str, *endings: str) -> None:
    """The first ending is that of the default, which lies beside `--out`."""
    kinds = [Path(f"NAME{ending}").suffix for ending in endings]
    text = f"{shows}, as {' or '.join(kinds)}; by default NAME{endings[0]} beside --out"
    parser.add_argument("--picture", type=Path, metavar="FILE", help=text)
    parser.set_defaults(picture_ending=endings[0], picture_kinds=kinds)


def check_out_and_picture(arguments: argparse.Namespace) -> Path:
    """Where the picture goes. Neither file may harm an input, or the other."""
    out, inputs = arguments.out, input_paths(arguments)
    check_output(out, inputs)
    is_device = out.exists() and not out.is_file()  # Such as /dev/stdout.
    beside = (Path("lidartag") if is_device else out).with_suffix(arguments.picture_ending)
    picture: Path = arguments.picture or beside
    check_output(picture, inputs)
    if picture.resolve() == out.resolve():
        raise LidartagError(f"{out}: the result and the picture need different names")
    if picture.suffix.lower() not in arguments.picture_kinds:
        raise LidartagError(f"--picture must end in {' or '.join(arguments.picture_kinds)}")
    return picture


def _destination(prefix: str, name: str) -> str:
    return f"{prefix}_{name}" if prefix else name
