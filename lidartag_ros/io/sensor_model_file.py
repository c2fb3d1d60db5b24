"""The sensor model's YAML file: each process's training points and hyperparameters."""

from typing import Any

import numpy as np

from lidartag_ros.core.tags import MAX_SIZE, MIN_SIZE
from lidartag_ros.io.text import FilePath
from lidartag_ros.io.yaml_file import Section, read_section, write_yaml
from lidartag_ros.tracking.gaussian_process import GaussianProcess
from lidartag_ros.tracking.sensor_model import SensorModel

FORMAT = 1
MAX_POINTS = 1000
_COORDINATES = "log_range", "bearing", "aspect"
_LARGEST, _LARGEST_BIAS, _LARGEST_LOG_VARIANCE = 1e6, 30.0, 100.0


def write_sensor_model(path: FilePath, model: SensorModel) -> None:
    document: dict[str, Any] = {"format": FORMAT, "size": model.size}
    for name, bias, noise in zip(_COORDINATES, model.bias_fields, model.noise_fields, strict=True):
        document[name] = {"bias": _describe(bias), "log_variance": _describe(noise)}
    write_yaml(path, document)


def read_sensor_model(path: FilePath) -> SensorModel:
    document = read_section(path)
    document.check_format(FORMAT)
    if _COORDINATES[0] not in document:
        raise document.error("this is not a sensor model; `lidartag sensor-model` makes one")
    size = document.number("size", None)
    if size is not None and not MIN_SIZE <= size <= MAX_SIZE:
        raise document.error(f"`size` must be between {MIN_SIZE:g} and {MAX_SIZE:g} metres", "size")
    bias, noise = (
        tuple(_process(document.section(name).section(part), largest) for name in _COORDINATES)
        for part, largest in (("bias", _LARGEST_BIAS), ("log_variance", _LARGEST_LOG_VARIANCE))
    )
    return SensorModel(bias, noise, size)


def _describe(process: GaussianProcess) -> dict[str, Any]:
    points = np.column_stack([process.inputs, process.values, process.noise])
    return {
        "mean": process.mean,
        "deviation": process.deviation,
        "lengths": process.lengths,
        "points": [[float(f"{value:.7g}") for value in point] for point in points],
    }


def _process(section: Section, largest: float) -> GaussianProcess:
    """A point is a viewpoint, the value there and that value's variance."""
    points = section.numbers("points", (-1, 5))
    if not 1 <= len(points) <= MAX_POINTS:
        raise section.error(f"there must be 1 to {MAX_POINTS} points, not {len(points)}", "points")
    mean, deviation = section.number("mean"), section.number("deviation")
    lengths = section.numbers("lengths", 3)
    if min(lengths) < 1 / _LARGEST or deviation < 1e-12 or points[:, 4].min() < 0:
        raise section.error("`deviation`, `lengths` and the points' variances must be positive")
    if max(abs(mean), deviation, abs(points).max()) > _LARGEST:
        raise section.error(f"a number is past the limit of {_LARGEST:g}")
    if max(abs(mean), abs(points[:, 3]).max()) > largest:
        raise section.error(f"no camera gives values beyond ±{largest:g} here")
    return GaussianProcess(points[:, :3], points[:, 3], points[:, 4], deviation, lengths, mean)
