"""Write the trajectory of a LiDAR or of cameras in a tag map."""

import sys
from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

from lidartag_ros.cli.arguments import (
    Failures,
    add_inputs,
    add_settings,
    input_paths,
    open_stream,
    printable,
)
from lidartag_ros.cli.lidar import add_lidar_arguments
from lidartag_ros.cli.localizers import filters, lidar, rig
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.atomic import check_output
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.stream import InputStream
from lidartag_ros.io.tum import write_tum
from lidartag_ros.navigation.bicycle import Bicycle
from lidartag_ros.tracking.particle_filter import ParticleSettings

_FILTERS = {"kalman": filters.kalman, "particle": filters.particle, "none": rig.localize}
_REASONS_SHOWN, _REASONS_KEPT = 5, 1000


def add_arguments(parser: ArgumentParser) -> None:
    add_inputs(parser)
    parser.add_argument("--map", type=Path, required=True, metavar="FILE", help="the tag map")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE.tum", help="the poses")
    parser.add_argument(
        "--filter",
        choices=_FILTERS,
        help="for cameras; by default kalman where motion was recorded, else none",
    )
    parser.add_argument(
        "--sensor-model", type=Path, metavar="FILE", help="from `lidartag sensor-model`"
    )
    add_lidar_arguments(parser)
    add_settings(parser, Bicycle, omit="max_steering")
    add_settings(parser, ParticleSettings)


def run(arguments: Namespace) -> int:
    check_output(arguments.out, input_paths(arguments))
    tag_map = read_map(arguments.map)
    if not tag_map.tags:
        raise LidartagError(f"{arguments.map}: the map has no tags")
    stream = open_stream(arguments)
    stream.on_error = failures = Failures()
    if stream.contents.cameras:
        stream.selection = replace(stream.selection, lidar=False)
        method = _FILTERS[arguments.filter or ("kalman" if stream.contents.motion else "none")]
    else:
        if arguments.filter not in (None, "none") or arguments.sensor_model:
            stream.warn("filters and sensor models are for cameras; each scan is fitted alone")
        stream.selection = replace(stream.selection, cameras=False)
        method = lidar.localize
    tally = _Tally(stream, failures)
    try:
        count = write_tum(arguments.out, tally.poses(method(stream, tag_map, arguments)))
    except _NothingRead:
        return failures.exit_code
    for reason, frames in tally.reasons.most_common(_REASONS_SHOWN):
        print(f"No pose in {frames} frame(s): {printable(reason)}", file=sys.stderr)
    print(f"Wrote {count} pose(s) for {tally.frames} frame(s) to {printable(arguments.out)}")
    return failures.exit_code


class _NothingRead(Exception):
    """Leaves an earlier trajectory as it was."""


class _Tally:
    def __init__(self, stream: InputStream, failures: Failures) -> None:
        self._stream, self._failures = stream, failures
        self.frames = 0
        self.reasons: Counter[str] = Counter()

    def poses(self, answers: Iterable[tuple[float, Pose | str]]) -> Iterator[tuple[float, Pose]]:
        """One pose of `base_link` for each stamp: the last that was given for it."""
        held: tuple[float, Pose] | None = None
        for stamp, answer in answers:
            self.frames += 1
            if isinstance(answer, Pose):
                if held and held[0] != stamp:
                    yield held
                held = stamp, self._of_base_link(answer)
            elif answer in self.reasons or len(self.reasons) < _REASONS_KEPT:
                self.reasons[answer] += 1
        if held:
            yield held
        if not self.frames and self._failures.exit_code:
            raise _NothingRead

    def _of_base_link(self, map_from_base: Pose) -> Pose:
        """Odometry may go by another frame, such as `base_footprint`."""
        base = self._stream.base_frame
        if base and (base_from_link := self._stream.transforms.find(base, "base_link")):
            return map_from_base @ base_from_link
        return map_from_base
