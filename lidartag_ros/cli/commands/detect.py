"""Find tags in clouds, images, videos, captures and bags."""

from argparse import ArgumentParser, Namespace

from lidartag_ros.cli.arguments import Failures, add_inputs, add_tags, open_stream, tag_specs
from lidartag_ros.cli.detection import Search
from lidartag_ros.cli.lidar import add_lidar_arguments
from lidartag_ros.cli.listing import Listing


def add_arguments(parser: ArgumentParser) -> None:
    add_inputs(parser)
    add_tags(parser)
    parser.add_argument("--json", action="store_true", help="one line for each scan or picture")
    parser.add_argument("--explain", action="store_true", help="say why candidates were rejected")
    parser.add_argument("--jobs", type=int, default=1, metavar="N", help="processes to use")
    add_lidar_arguments(parser)


def run(arguments: Namespace) -> int:
    tags = tag_specs(arguments)
    stream = open_stream(arguments)
    stream.on_error = failures = Failures()
    listing = Listing(as_json=arguments.json, explain=arguments.explain)
    for outcome in Search(stream, tags, arguments):
        listing.add(outcome)
    listing.close()
    return failures.exit_code
