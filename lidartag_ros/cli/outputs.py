"""The files that a search can leave behind: a report and a bag."""

import os
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path

from lidartag_ros.cli.arguments import input_paths
from lidartag_ros.cli.detection import Outcome
from lidartag_ros.cli.recorder import Recorder
from lidartag_ros.core.errors import LidartagError, require
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.io.atomic import check_output
from lidartag_ros.io.bag_writer import BagWriter
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.stream import InputStream
from lidartag_ros.report.run_log import RunLog, Shot


def add_report(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--report",
        type=Path,
        metavar="FILE.html",
        help="write a page with the scene, each tag, errors, timing and the rejected candidates",
    )


def add_record(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--record",
        type=Path,
        metavar="BAG",
        help="write the nodes' topics to NAME.mcap or a new folder NAME, for RViz or Foxglove",
    )


def check_outputs(arguments: Namespace, *names: str, also_read: Path | None = None) -> None:
    """Before any work is done: these arguments' files harm no input, nor each other."""
    paths = [path for name in names if (path := getattr(arguments, name))]
    for path in paths:
        check_output(path, [*input_paths(arguments), also_read])
    if len(set(map(os.path.realpath, paths))) < len(paths):
        raise LidartagError(f"{' and '.join(f'--{name}' for name in names)} name the same file")
    if arguments.report:
        require("matplotlib", "--report")


def logged(outcomes: Iterator[Outcome], log: RunLog) -> Iterator[Outcome]:
    for outcome in outcomes:
        data = outcome.exposure.picture if outcome.exposure else outcome.scan
        about = outcome.source, outcome.stamp, outcome.frame_id
        log.add(Shot(*about, outcome.result, data, outcome.unposed))
        yield outcome


def recorded(
    outcomes: Iterator[Outcome], stream: InputStream, tags: Sequence[TagSpec], arguments: Namespace
) -> Iterator[Outcome]:
    """The bag appears at the end; a run that reads nothing leaves an earlier one alone."""
    path = arguments.record
    if path.exists() and not (path.suffix == ".mcap" and path.is_file()):
        raise LidartagError(f"{path}: this exists; name a new folder or NAME.mcap")
    by_cluster = any(spec.board for spec in tags) and arguments.method == "auto"
    node = "lidartag_detector" if by_cluster or arguments.method == "cluster" else "iilfm_detector"
    tag_map = read_map(arguments.map) if arguments.map else None
    with ExitStack() as stack:
        recorder = None
        for outcome in outcomes:
            if recorder is None:
                bag = stack.enter_context(BagWriter(path))
                recorder = Recorder(bag, node, stream, tag_map)
            recorder.add(outcome)
            yield outcome
