"""Find tags in clouds, images, videos, captures and bags."""

from argparse import ArgumentParser, Namespace

from lidartag_ros.cli.arguments import Failures, add_inputs, add_tags, open_stream, tag_specs
from lidartag_ros.cli.detection import Search
from lidartag_ros.cli.lidar import add_lidar_arguments
from lidartag_ros.cli.listing import Listing
from lidartag_ros.cli.outputs import add_record, add_report, check_outputs, logged, recorded
from lidartag_ros.report.run_log import RunLog


def add_arguments(parser: ArgumentParser) -> None:
    add_inputs(parser)
    add_tags(parser)
    parser.add_argument("--json", action="store_true", help="one line for each scan or picture")
    parser.add_argument("--explain", action="store_true", help="say why candidates were rejected")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to use")
    add_report(parser)
    add_record(parser)
    add_lidar_arguments(parser)


def run(arguments: Namespace) -> int:
    check_outputs(arguments, "report", "record")
    advice: list[str] = []
    tags = tag_specs(arguments, advice.append)
    stream = open_stream(arguments)
    stream.on_error = failures = Failures()
    listing = Listing(as_json=arguments.json, explain=arguments.explain)
    kept, log = bool(arguments.report or arguments.record), RunLog()
    arguments.explain |= kept  # Both show the rejected candidates; the listing does only if asked.
    search = Search(stream, tags, arguments, keep_inputs=kept)
    outcomes = iter(search)
    if arguments.record:
        outcomes = recorded(outcomes, stream, tags, arguments)
    for outcome in logged(outcomes, log) if arguments.report else outcomes:
        while advice:  # Not sooner, so that a bad input still gets a single line.
            stream.warn(advice.pop(0))
        listing.add(outcome)
    listing.close(search.mismatch)
    if log.seconds:
        from lidartag_ros.report.run_page import write_report

        write_report(arguments.report, log, arguments.inputs, tags)
    return failures.exit_code
