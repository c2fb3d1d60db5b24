"""`--filter none` for cameras: each frame's own fit over all cameras and mapped tags."""

from argparse import Namespace
from collections.abc import Iterator

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.rig import rig_pose
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.cli.localizers.cameras import Shot, usable_shots
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.diagnosis import Diagnosis
from lidartag_ros.io.sensor_model_file import read_sensor_model
from lidartag_ros.io.stream import InputStream
from lidartag_ros.navigation.mount_check import MountCheck


def localize(
    stream: InputStream, tag_map: TagMap, arguments: Namespace
) -> Iterator[tuple[float, Pose | str]]:
    search, mounts = MarkerSearch(tag_map.specs()), MountCheck(tag_map)
    model = read_sensor_model(arguments.sensor_model) if arguments.sensor_model else None
    diagnosis = Diagnosis(tag_map.specs())
    for moment, shots, fault in usable_shots(stream):
        if not shots:
            yield moment.stamp, fault
            continue
        views = [_view(search, shot) for shot in shots]
        for shot, view in zip(shots, views, strict=True):
            diagnosis.add(shot.frame, found=bool(view.markers))
        for warning in mounts.add(views):
            stream.warn(warning)
        rig = rig_pose([model.correct(v, tag_map) for v in views] if model else views, tag_map)
        for rejection in rig.rejections if rig.hypotheses else ():
            stream.warn(rejection.reason)
        yield moment.stamp, rig.hypotheses[0].pose if rig.hypotheses else rig.rejections[0].reason
    if mismatch := diagnosis.mismatch():
        stream.warn(mismatch.reason)


def _view(search: MarkerSearch, shot: Shot) -> View:
    """Markers that are not in the map stay in, so that the fit can name them."""
    frame, mount = shot
    if isinstance(frame, View):
        return frame
    assert frame.camera
    markers = [*search.find(frame), *search.unlisted]
    return View(frame.camera, markers, mount, frame.stamp, frame.frame_id)
