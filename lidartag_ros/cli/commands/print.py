"""Write tags as a true-scale PDF or SVG, or say which size a sensor needs.

Print with `--tag tag36h11:0.16:0-3 --out tags.pdf`. Ask for a size with `--family tag16h5
--sensor vlp32c --distance 10`.
"""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from pathlib import Path

from lidartag_ros.cli.arguments import add_tags, printable, tag_specs
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.families import Family, family
from lidartag_ros.core.tags import TagSpec
from lidartag_ros.io.atomic import check_output
from lidartag_ros.io.camera_files import read_cameras
from lidartag_ros.report import sizing
from lidartag_ros.report.pages import FITTED, PAPERS, Page, flag, lay_out
from lidartag_ros.sim.lidar import LIDARS

_NEAREST, _FARTHEST = 0.05, 500.0


def add_arguments(parser: ArgumentParser) -> None:
    add_tags(parser)
    parser.add_argument("--out", type=Path, metavar="FILE", help="NAME.pdf or NAME.svg")
    parser.add_argument(
        "--paper",
        type=str.lower,
        choices=(*PAPERS, FITTED),
        default="a4",
        help="what does not fit is tiled; `fit` makes one page as large as each tag (default: a4)",
    )
    advice = parser.add_argument_group("which size is needed")
    sensor = advice.add_mutually_exclusive_group()
    sensor.add_argument("--sensor", type=str.lower, choices=tuple(LIDARS), help="a LiDAR")
    sensor.add_argument("--camera", type=Path, metavar="FILE", help="a camera's calibration")
    advice.add_argument("--distance", type=float, metavar="METRES", help="the farthest")
    advice.add_argument("--family", help="default: those of the tags, else tag16h5 and tag36h11")


def run(arguments: Namespace) -> None:
    asks = arguments.sensor or arguments.camera or arguments.distance is not None
    listed = arguments.tag or arguments.board or arguments.map
    if not asks and not arguments.out:
        raise LidartagError("give --out FILE.pdf to print, or --sensor and --distance for a size")
    if arguments.out and not listed:
        raise LidartagError("say what to print: --tag FAMILY:SIZE:IDS, --board or --map")
    specs = tag_specs(arguments) if listed else []
    if arguments.map:  # A map stands for both kinds, and a tag prints with a board's border too.
        specs = [spec for spec in specs if not _is_twin(spec, specs)]
    if asks:
        print(*_advice(arguments, specs), sep="\n")
    if arguments.out:
        _write(arguments, lay_out(specs, arguments.paper))


def _is_twin(spec: TagSpec, specs: list[TagSpec]) -> bool:
    return spec.board and TagSpec(spec.family, spec.size, spec.ids) in specs


def _write(arguments: Namespace, pages: list[Page]) -> None:
    from lidartag_ros.report.printing import write_pdf, write_svg  # Matplotlib is slow to load.

    out, inputs = arguments.out, (arguments.map, arguments.camera)
    if out.suffix.lower() == ".pdf":
        check_output(out, inputs)
        write_pdf(out, pages)
        print(f"{printable(out)}: {len(pages)} page{'s' * (len(pages) > 1)}; print at 100%")
    elif out.suffix.lower() == ".svg":
        numbered = (out.with_stem(f"{out.stem}-{n:03}") for n in range(1, len(pages) + 1))
        paths = list(numbered) if pages[1:] else [out]
        for path in paths:
            check_output(path, inputs)
        for path, page in zip(paths, pages, strict=True):
            write_svg(path, page)
            print(printable(path))
    else:
        raise LidartagError(f"{out}: the name must end in .pdf or .svg")


def _advice(arguments: Namespace, specs: list[TagSpec]) -> list[str]:
    if arguments.distance is None or not (arguments.sensor or arguments.camera):
        raise LidartagError("size advice needs --distance, and --sensor or --camera")
    if not _NEAREST <= arguments.distance <= _FARTHEST:
        raise LidartagError(
            f"--distance must be {_NEAREST:g} to {_FARTHEST:g} metres, not {arguments.distance:g}"
        )
    kinds = [family(arguments.family)] if arguments.family else [spec.family for spec in specs]
    aim = math.degrees(sizing.elevation(LIDARS[arguments.sensor])) if arguments.sensor else 0
    place = f"{aim:.0f}° above" if aim else "level with"
    lines = [f"At {arguments.distance:g} m, {place} the sensor and turned up to 30°, use at least:"]
    for kind in dict.fromkeys(kinds or [family("tag16h5"), family("tag36h11")]):
        lines += _sizes(arguments, kind, specs)
    if arguments.sensor and (seconds := sizing.exposure(LIDARS[arguments.sensor])) > sizing.PERIOD:
        lines.append(f"Hold the sensor still and detect with --accumulate {seconds:g}.")
    return lines


def _sizes(arguments: Namespace, kind: Family, specs: list[TagSpec]) -> Iterator[str]:
    for board in (False, True) if arguments.sensor and kind.is_square else (False,):
        cameras = read_cameras(arguments.camera).values() if arguments.camera else ()
        try:
            if cameras:
                widest = min(cameras, key=lambda camera: camera.fx)
                need = sizing.size_for_camera(kind, widest, arguments.distance)
            else:
                lidar = LIDARS[arguments.sensor]
                need = sizing.size_for_lidar(kind, lidar, arguments.distance, board=board)
        except LidartagError as error:
            yield f"  {error}"
            continue
        yield f"  {flag(need):<32}{'free-standing, as a diamond' if board else 'on any surface'}"
        for spec in specs:
            if spec.family == kind and (cameras or spec.board == board) and spec.size < need.size:
                yield f"    your {spec} are too small"
