"""True and measured viewpoints from a bag with a camera and a topic of true poses."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lidartag_ros.camera.frames import View
from lidartag_ros.camera.pose import planar_poses
from lidartag_ros.camera.search import MarkerSearch
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.io.stream import InputStream
from lidartag_ros.tracking import viewpoint
from lidartag_ros.tracking.learning import Samples

_LONGEST_GAP = 0.25  # Seconds between true poses, past which interpolating would invent errors.


def samples_from_bag(
    stream: InputStream, tag_map: TagMap, topic: str | None, mount: Callable[[str, float], Pose]
) -> Samples:
    """The true poses are of the base in the map, or of the camera if nothing is mounted."""
    if stream.contents.cameras != 1:
        raise LidartagError(
            f"a sensor model is of one camera; choose it with --topic from {stream.describe()}"
        )
    truth = sorted(stream.poses(topic), key=lambda entry: entry[0])
    stamps = np.array([stamp for stamp, _ in truth])
    pairs: list[Array] = []
    images = timed = 0
    for view in _views(stream, tag_map):
        images += 1
        if (map_from_base := _pose_at(view.stamp, stamps, truth)) is not None:
            timed += 1
            map_from_camera = map_from_base @ mount(view.frame_id, view.stamp)
            pairs += _pairs(view, tag_map, map_from_camera.inverse())
    if not timed:
        raise LidartagError(f"none of the {images} images has a true pose at its stamp")
    if not pairs:
        raise LidartagError(f"none of the {timed} images shows a square tag of the map")
    true, measured = np.swapaxes(pairs, 0, 1)
    return Samples(true, measured, tag_map.tags[0].size)


def _views(stream: InputStream, tag_map: TagMap) -> Iterator[View]:
    search = MarkerSearch(tag_map.specs())
    for moment in stream:
        if moment.restarted:
            stream.warn("time jumps back, so true poses could be mixed up; the rest is left out")
            return
        for exposure in moment.exposures:
            if exposure.camera is None:
                raise LidartagError(exposure.problem)
            frame = exposure.frame()
            markers = (search.find(frame, []) or search.find(frame)) if frame else exposure.markers
            yield View(exposure.camera, markers or [], Pose(), exposure.stamp, exposure.frame_id)


def _pose_at(stamp: float, stamps: Array, truth: list[tuple[float, Pose]]) -> Pose | None:
    index = int(np.searchsorted(stamps, stamp))
    if index < len(truth) and stamps[index] == stamp:
        return truth[index][1]
    if not 0 < index < len(truth) or stamps[index] - stamps[index - 1] > _LONGEST_GAP:
        return None
    (start, before), (end, after) = truth[index - 1 : index + 1]
    return before.interpolate(after, (stamp - start) / (end - start))


def _pairs(view: View, tag_map: TagMap, camera_from_map: Pose) -> Iterator[Array]:
    """Each tag's true and measured viewpoint (2, 3), as if it had the size of the map's first."""
    for marker in view.markers:
        places = tag_map.find(marker.family, marker.id)
        fits = planar_poses(view.camera, marker, places[0].size) if len(places) == 1 else []
        if fits and marker.ellipse is None:
            true = camera_from_map @ places[0].pose
            seen = min((fit.pose for fit in fits), key=lambda pose: pose.error_to(true)[1])
            pair = np.array([viewpoint.from_pose(true), viewpoint.from_pose(seen)])
            pair[:, 0] -= math.log(places[0].size / tag_map.tags[0].size)
            yield pair
