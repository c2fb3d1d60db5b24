"""Clouds, captures, images and videos as moments."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from lidartag_ros.core.arrays import Array
from lidartag_ros.drivers.recordings import read_recording
from lidartag_ros.io.bag import Warn
from lidartag_ros.io.clouds import read_cloud
from lidartag_ros.io.images import read_image, read_video
from lidartag_ros.io.moments import Exposure, Moment, Selection, Step
from lidartag_ros.io.sources import Kind, Source, stamp_in_name


def file_steps(
    source: Source, index: int, selection: Selection, warn: Warn
) -> Iterator[tuple[Step, float]]:
    """Each step, and how much of the file is known to be done with it.

    A single file's stamp is in its name, else in its points' times, else it is `index`.
    """
    name = source.name
    topic = next(iter(selection.topics), "")
    if source.kind is Kind.CAPTURE:
        for scan in read_recording(name, warn, topic):
            yield partial(Moment, name, scan.stamp, scan), 0.0
    elif source.kind is Kind.VIDEO:
        for time, picture in read_video(name, warn):
            yield partial(_picture, name, time, picture, selection, topic, warn), 0.0
    elif source.kind is Kind.IMAGE:
        stamp = stamp_in_name(name)
        time = float(index) if stamp is None else stamp
        yield lambda: _picture(name, time, read_image(name), selection, topic, warn), 1.0
    else:
        yield partial(_cloud, name, index), 1.0


def _cloud(name: str, index: int) -> Moment:
    scan, stamp = read_cloud(name), stamp_in_name(name)
    stamp = (scan.stamp or float(index)) if stamp is None else stamp
    return Moment(name, stamp, replace(scan, stamp=stamp, frame_id="lidar"))


def _picture(
    name: str, stamp: float, picture: Array, selection: Selection, topic: str, warn: Warn
) -> Moment:
    models = selection.calibrations
    if len(models) > 1:
        model = models.get(topic)
        problem = f"choose the calibration's camera with --topic: {', '.join(models)}"
    else:
        model = next(iter(models.values()), None)
        problem = "there is no calibration; give one with --camera"
    height, width = picture.shape
    # Nothing else shows that a calibration which states no size is for another resolution.
    if model and not model.width and _is_off_centre(model.cx / width, model.cy / height):
        warn(
            f"the calibration's centre ({model.cx:.0f}, {model.cy:.0f}) is far from that of a "
            f"{width} × {height} picture; if it is for another size, the poses are wrong"
        )
    exposure = Exposure("", "camera", stamp, model, "" if model else problem).with_picture(picture)
    return Moment(name, stamp, exposures=(exposure,))


def _is_off_centre(across: float, down: float) -> bool:
    return max(abs(across - 0.5), abs(down - 0.5)) > 0.15
