"""Make a tag map from a fiducial_slam map, an apriltag_ros bundle, a WPILib layout or corners."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from lidartag_ros.cli.arguments import printable, warn
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import family as find_family
from lidartag_ros.core.tags import parse_tag
from lidartag_ros.io.atomic import check_output
from lidartag_ros.io.foreign_maps import Assumptions, read_foreign_map
from lidartag_ros.io.map_file import write_map


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="INPUT", help="its kind comes from its content")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the tag map")
    parser.add_argument("--family", help="the tags' family, where the file does not say")
    parser.add_argument("--size", type=float, metavar="METRES", help="their size, likewise")
    parser.add_argument("--tag", metavar="FAMILY:SIZE", help="both of those at once")
    parser.add_argument("--bundle", metavar="NAME", help="which apriltag_ros bundle, of several")
    parser.add_argument("--frame", metavar="NAME", help="the map's frame, if not `map`")


def run(arguments: Namespace) -> None:
    check_output(arguments.out, [arguments.input])
    family, size = arguments.family, arguments.size
    if arguments.tag:
        if family or size is not None:
            raise LidartagError("give either --tag, or --family and --size")
        spec = parse_tag(arguments.tag)
        family, size = spec.family.name, spec.size
    assumed: list[str] = []
    tag_map = read_foreign_map(
        arguments.input, Assumptions(family, size, arguments.bundle, assumed.append)
    )
    if family and {tag.family for tag in tag_map.tags} != {find_family(family).name}:
        assumed.append(f"the file's own families are kept; {family} is not used")
    if size is not None and {tag.size for tag in tag_map.tags} != {size}:
        assumed.append(f"the file's own sizes are kept; {size:g} m is not used")
    write_map(arguments.out, replace(tag_map, frame=arguments.frame or tag_map.frame))
    for text in dict.fromkeys(assumed):
        warn(text)
    print(f"Wrote {len(tag_map.tags)} tag(s) to {printable(arguments.out)}")
