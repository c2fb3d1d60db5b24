"""Learn a camera's bias and variance from true and measured poses, for `localize` and the nodes.

The input is a bag with a camera and true poses in the frame of --map, or a CSV with the columns
true_x, true_y, true_yaw, measured_x, measured_y and measured_yaw. There the tag is the origin, x is
along its normal, and yaw is the heading of the optical axis. Units are metres and radians unless a
name says otherwise, as in "true_x (cm)". With no yaws, the camera is taken to point at the tag.
"""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path

import numpy as np

from lidartag_ros.cli import arguments as shared
from lidartag_ros.cli.localizers.cameras import mount_with_gimbal
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.tags import MAX_SIZE, MIN_SIZE
from lidartag_ros.io.atomic import atomic_path
from lidartag_ros.io.bag import is_bag
from lidartag_ros.io.map_file import read_map
from lidartag_ros.io.pose_samples import read_samples
from lidartag_ros.io.sensor_model_file import write_sensor_model
from lidartag_ros.io.text import naming
from lidartag_ros.io.truth_samples import samples_from_bag
from lidartag_ros.report.error_field import error_field
from lidartag_ros.tracking.learning import Samples, cross_validate, learn


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("inputs", nargs=1, metavar="INPUT", help="a CSV file or a bag")
    parser.add_argument("--out", type=Path, required=True, metavar="FILE", help="the model")
    shared.add_picture(parser, "the error field", ".png")
    parser.add_argument_group("for a CSV").add_argument(
        "--size", type=float, metavar="METRES", help="the tag's; lets the model scale to others"
    )
    bag = parser.add_argument_group("for a bag")
    bag.add_argument("--map", type=Path, metavar="FILE", help="where the tags truly are")
    bag.add_argument("--truth-topic", metavar="NAME", help="the topic of true poses, of several")
    bag.add_argument(
        "--topic", action="append", default=[], metavar="NAME", help="the camera, of several"
    )
    bag.add_argument("--camera", type=Path, metavar="FILE", help="a calibration to use instead")
    parser.set_defaults(odometry=None)


def run(arguments: Namespace) -> None:
    out, (source,) = arguments.out, arguments.inputs
    picture = shared.check_out_and_picture(arguments)
    with naming(source):
        samples = _from_bag(arguments) if is_bag(source) else _from_table(arguments)
        model, corrected = learn(samples), cross_validate(samples)
    write_sensor_model(out, model)
    with atomic_path(picture) as temporary:
        error_field(model, samples).savefig(temporary, format="png", dpi=100)

    before, after = _rms(samples, samples.measured), _rms(samples, corrected)
    print(f"RMS error of {len(corrected):,} samples, each corrected without those from its place")
    print(f"{'':16}{'x (mm)':>10}{'y (mm)':>10}{'both (mm)':>11}{'yaw (deg)':>11}")
    for name, (x, y, both, yaw) in ("as measured", before), ("cross-validated", after):
        print(f"{name:<16}{x:10.2f}{y:10.2f}{both:11.2f}{yaw:11.3f}")
    print(shared.printable(f"Saved {out} and {picture}"))
    if after[2] >= before[2]:
        shared.warn("the model lowers no error: the camera has little bias, or the samples are few")


def _from_bag(arguments: Namespace) -> Samples:
    if not arguments.map:
        raise LidartagError("a bag needs --map, which says where the tags truly are")
    if arguments.size is not None:
        raise LidartagError("--size is for a CSV; a bag's tags have their sizes in --map")
    stream = shared.open_stream(arguments, lidar=False)
    return samples_from_bag(
        stream, read_map(arguments.map), arguments.truth_topic, partial(mount_with_gimbal, stream)
    )


def _from_table(arguments: Namespace) -> Samples:
    size = arguments.size
    if size is not None and not MIN_SIZE <= size <= MAX_SIZE:
        raise LidartagError(f"--size must be between {MIN_SIZE:g} and {MAX_SIZE:g} metres")
    samples = read_samples(arguments.inputs[0], size)
    for name in "map", "truth-topic", "topic", "camera":
        if getattr(arguments, name.replace("-", "_")):
            shared.warn(f"--{name} is for a bag, and is not used")
    return samples


def _rms(samples: Samples, estimates: Array) -> tuple[float, float, float, float]:
    x, y, yaw = np.sqrt(np.mean(samples.errors(estimates) ** 2, axis=0))
    return 1000 * x, 1000 * y, 1000 * np.hypot(x, y), np.degrees(yaw)
