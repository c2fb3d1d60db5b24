"""`--filter none` for cameras: each frame's own fit over all cameras and mapped tags."""

from argparse import Namespace
from collections.abc import Iterator

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.moments import Exposure
from lidartag_ros.io.sensor_model_file import read_sensor_model
from lidartag_ros.io.stream import InputStream


def localize(
    stream: InputStream, tag_map: TagMap, arguments: Namespace
) -> Iterator[tuple[float, Pose | str]]:
    """A camera with no calibration or mount is named and left out; if all are, that is an error."""
    search = MarkerSearch(tag_map.specs())
    model = read_sensor_model(arguments.sensor_model) if arguments.sensor_model else None
    fault, usable = "", False
    for moment in stream:
        views = []
        for exposure in moment.exposures:
            try:
                view = _view(stream, search, exposure)
            except LidartagError as error:
                fault = f"{exposure.topic or moment.source}: {error}"
                if stream.contents.cameras > 1:
                    stream.warn(fault)
            else:
                views.append(model.correct(view, tag_map) if model else view)
        if not views:
            yield moment.stamp, fault
            continue
        usable, rig = True, rig_pose(views, tag_map)
        for rejection in rig.rejections if rig.hypotheses else ():
            stream.warn(rejection.reason)
        yield moment.stamp, rig.hypotheses[0].pose if rig.hypotheses else rig.rejections[0].reason
    if fault and not usable:
        raise LidartagError(fault)


def _view(stream: InputStream, search: MarkerSearch, exposure: Exposure) -> View:
    if exposure.camera is None:
        raise LidartagError(exposure.problem)
    mount = stream.mount(exposure.frame_id, exposure.stamp)
    frame = exposure.frame()
    markers = [*search.find(frame), *search.unlisted] if frame else exposure.markers or []
    return View(exposure.camera, markers, mount, exposure.stamp, exposure.frame_id)
