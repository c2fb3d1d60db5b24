"""Judge detections or a trajectory against the truth.

With --map, search the inputs as `detect` does and compare with the map's tags: detection rate,
wrong ids, error by distance and angle, and time a frame. The sensor's true poses come from --truth,
else from a topic of the input bag. Without --map, the input is a TUM trajectory, as `localize`
writes it, and is compared with --truth.
"""

import json
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path

from lidartag_ros.cli.arguments import Failures, add_inputs, add_tags, open_stream, warn
from lidartag_ros.cli.judging import Judge, read_truth
from lidartag_ros.cli.lidar import add_lidar_arguments
from lidartag_ros.cli.outputs import add_report, check_outputs
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.evaluation.figures import Figures
from lidartag_ros.evaluation.trajectory import aligned, pair_up, trajectory_figures
from lidartag_ros.io.atomic import atomic_write
from lidartag_ros.io.bag import is_bag
from lidartag_ros.io.tum import read_tum
from lidartag_ros.report.scores import detection_tables, trajectory_tables
from lidartag_ros.report.tables import Table, as_csv, as_text

FORMAT = 1
_ERRORS = "position_error", "rotation_error"
_COLUMNS = "source", "stamp", "frame_id", "outcome", "tag", "detected", "distance", "angle"


def add_arguments(parser: ArgumentParser) -> None:
    add_inputs(parser)
    truth = parser.add_mutually_exclusive_group()
    truth.add_argument(
        "--truth", type=Path, metavar="FILE", help="true poses of the base: a TUM file or a bag"
    )
    truth.add_argument(
        "--at-origin", action="store_true", help="the sensor stands still at the map's origin"
    )
    parser.add_argument("--truth-topic", metavar="NAME", help="their topic, if a bag has several")
    parser.add_argument(
        "--align", action="store_true", help="move a trajectory rigidly onto the truth first"
    )
    parser.add_argument("--json", action="store_true", help="print metres, radians and seconds")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write a row for each tag or pose")
    add_report(parser)
    add_tags(parser)
    add_lidar_arguments(parser)


def run(arguments: Namespace) -> int:
    check_outputs(arguments, "csv", "report", also_read=arguments.truth)
    return _detections(arguments) if arguments.map else _trajectory(arguments)


def _trajectory(arguments: Namespace) -> int:
    path, *others = arguments.inputs
    if others or is_bag(path) or arguments.tag or arguments.board or arguments.report:
        raise LidartagError(
            "to judge detections, give the true tags with --map; "
            "to judge a trajectory, give one TUM file and --truth"
        )
    if not arguments.truth:
        raise LidartagError("give --truth to judge a TUM trajectory, or --map to judge detections")
    try:
        poses = read_tum(path)
    except LidartagError as error:
        raise LidartagError(f"{error} (without --map, the input is a TUM trajectory)") from None
    pairs = pair_up(poses, read_truth([arguments.truth], arguments.truth_topic))
    if arguments.align:
        pairs = aligned(pairs)
    if len(pairs) < len(poses):
        warn(f"{len(poses) - len(pairs)} poses are left out, as the truth does not cover them")
    if arguments.csv:
        rows = [(path, stamp, *pose.error_to(true)) for stamp, pose, true in pairs]
        atomic_write(arguments.csv, as_csv(("source", "stamp", *_ERRORS), rows))
    figures = {"poses": len(poses), "compared": len(pairs)} | trajectory_figures(pairs)
    _print(figures, trajectory_tables(figures), arguments)
    return 0


def _detections(arguments: Namespace) -> int:
    if arguments.align or arguments.inputs[0].endswith(".tum"):
        raise LidartagError("--map is for detections; leave it out to judge a trajectory")
    stream = open_stream(arguments)
    stream.on_error = failures = Failures()
    judge = Judge(stream, arguments)
    if not judge.run():
        return failures.exit_code
    figures = judge.figures()
    tables = detection_tables(figures)
    _print(figures, tables, arguments)
    if arguments.csv:
        atomic_write(arguments.csv, as_csv((*_COLUMNS, *_ERRORS), judge.rows()))
    if arguments.report:
        judge.write_report(tables)
    return failures.exit_code


def _print(figures: Figures, tables: Sequence[Table], arguments: Namespace) -> None:
    if arguments.json:
        print(json.dumps({"format": FORMAT} | figures))
    else:
        print(*map(as_text, tables), sep="\n\n")
