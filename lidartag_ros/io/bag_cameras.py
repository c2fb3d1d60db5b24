"""A bag's cameras: each with one topic of pictures or corners, a calibration and perhaps depth."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from itertools import islice, takewhile

from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.timeline import Timeline
from lidartag_ros.io import image_messages
from lidartag_ros.io.bag import Bag, Topic, Warn
from lidartag_ros.io.bag_message import Message
from lidartag_ros.io.follower import Follower
from lidartag_ros.io.moments import Exposure

_CORNERS = "apriltag_msgs/msg/AprilTagDetectionArray"
CAMERA_TYPES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage", _CORNERS)
_DRAWN_ON = re.compile("debug|annotated|overlay|result|detections_image")
_DEPTH_OFFSET = 0.02
_FIRST_MESSAGES = 20


@dataclass(eq=False)
class BagCamera:
    topic: Topic
    frame_id: str
    info: str | None
    """The topic of its CameraInfo."""
    model: CameraModel | None = None
    problem: str = ""
    depth: "_Depth | None" = None

    def expose(self, message: Message) -> Exposure:
        stamp, frame_id = message.header()
        frame_id = frame_id.lstrip("/") or self.frame_id
        exposure = Exposure(message.topic, frame_id, stamp, self.model, self.problem)
        if self.depth and (found := self.depth.at(message.time, stamp)):
            depth = self.depth
            exposure = replace(exposure, load_depth=lambda: depth.decode(found))
        if message.type != _CORNERS:
            return exposure.with_picture(image_messages.picture_from_message(message.decode()))
        return replace(exposure, markers=image_messages.markers_from_apriltags(message.decode()))


class _Depth:
    def __init__(self, bag: Bag, topic: str, warn: Warn) -> None:
        self._warn = warn
        self._recent: Timeline[Message] = Timeline(0.5)
        self._follower = Follower(bag.messages([topic]), self._take, warn, ahead=0.0)

    def at(self, time: float, stamp: float) -> Message | None:
        self._follower.advance(time, stamp)
        return self._recent.nearest(stamp, _DEPTH_OFFSET)

    def decode(self, message: Message) -> Array | None:
        try:
            return image_messages.depth_from_message(message.decode())
        except LidartagError as error:
            self._warn(message.skipped(error))
            return None

    def _take(self, message: Message) -> None:
        self._recent.add(message.header()[0], message)


def find_cameras(
    bag: Bag, named: Sequence[Topic], calibrations: Mapping[str, CameraModel], warn: Warn
) -> list[BagCamera]:
    """The named topics, or else every camera once. `calibrations` come before CameraInfo."""
    topics = bag.topics_of(CAMERA_TYPES)
    if not topics:
        return []
    infos = {t.name: _frame_id(bag, t) for t in bag.topics_of(["sensor_msgs/msg/CameraInfo"])}
    depths = [topic for topic in topics if topic not in named and _is_depth(bag, topic)]
    cameras = []
    for topic in named or [topic for topic in topics if topic not in depths]:
        frame_id = _frame_id(bag, topic)
        info = _info_for(topic.name, frame_id, infos)
        cameras.append(BagCamera(topic, frame_id or infos.get(info or "", ""), info))
    if not named:
        cameras = _one_topic_each(cameras)
    for camera in cameras:
        try:
            camera.model = _calibrate(bag, camera, calibrations)
        except LidartagError as error:
            camera.problem = str(error)
        if depth := _depth_for(bag, camera, depths, alone=len(cameras) == 1):
            camera.depth = _Depth(bag, depth, warn)
    return cameras


def _first(bag: Bag, topic: Topic) -> Iterator[Message]:
    return islice(bag.messages([topic.name]), _FIRST_MESSAGES)


def _frame_id(bag: Bag, topic: Topic) -> str:
    for message in _first(bag, topic):
        with suppress(LidartagError):
            return message.header()[1].lstrip("/")
    return ""


def _is_depth(bag: Bag, topic: Topic) -> bool:
    for message in _first(bag, topic) if topic.type != _CORNERS else ():
        with suppress(LidartagError):
            image = message.decode()
            by_name = "depth" in topic.name and getattr(image, "encoding", "") == "mono16"
            return by_name or image_messages.is_depth(image)
    return False


def _shared(first: str, second: str) -> int:
    """How many levels of namespace two topics have in common."""
    levels = zip(first.strip("/").split("/"), second.strip("/").split("/"), strict=False)
    return len(list(takewhile(lambda pair: pair[0] == pair[1], levels)))


def _info_for(topic: str, frame_id: str, infos: Mapping[str, str]) -> str | None:
    """By frame id, else by namespace."""
    by_frame = [name for name, frame in infos.items() if frame_id and frame == frame_id]
    above = [name for name in infos if _shared(topic, name) >= name.strip("/").count("/")]
    if not by_frame and not above and len(infos) == 1:
        ((name, frame),) = infos.items()
        return None if frame and frame_id else name
    return max(by_frame or above, key=lambda name: (_shared(topic, name), -len(name)), default=None)


def _one_topic_each(cameras: list[BagCamera]) -> list[BagCamera]:
    """Raw, compressed and rectified pictures and their corners are all one camera."""
    groups: dict[tuple[str, str], list[BagCamera]] = {}
    for camera in cameras:
        namespace = camera.topic.name.removesuffix("/compressed").rpartition("/")[0]
        groups.setdefault((camera.frame_id, camera.info or namespace), []).append(camera)

    def rank(camera: BagCamera, most: int) -> tuple[bool, bool, int, int]:
        topic = camera.topic
        thinned, drawn_on = 2 * topic.count < most, bool(_DRAWN_ON.search(topic.name))
        return drawn_on, thinned, CAMERA_TYPES.index(topic.type), len(topic.name)

    return [
        min(group, key=partial(rank, most=max(camera.topic.count for camera in group)))
        for group in groups.values()
    ]


def _calibrate(bag: Bag, camera: BagCamera, calibrations: Mapping[str, CameraModel]) -> CameraModel:
    topic = camera.topic
    rectified = topic.type == _CORNERS or image_messages.is_rectified(topic.name)
    if len(calibrations) == 1:
        return next(iter(calibrations.values()))
    for name in camera.frame_id, *reversed(topic.name.split("/")):
        if name in calibrations:
            return calibrations[name]
    if camera.info is None:
        known = f"the calibration file has only {', '.join(calibrations)}"
        hint = known if calibrations else "give a calibration with --camera"
        raise LidartagError(f"the bag has no CameraInfo for {topic.name}; {hint}")
    problem: object = "it has no messages"
    for message in bag.messages([camera.info]):
        try:
            return image_messages.camera_from_info(message.decode(), rectified=rectified)
        except LidartagError as error:
            problem = error
    raise LidartagError(f"{camera.info}: {problem}")


def _depth_for(bag: Bag, camera: BagCamera, depths: Sequence[Topic], *, alone: bool) -> str | None:
    """Depth from another viewpoint would belong to other pixels."""
    for topic in depths:
        frame_id = _frame_id(bag, topic)
        says_so = not frame_id or "aligned" in topic.name or "registered" in topic.name
        if frame_id == camera.frame_id or (alone and says_so):
            return topic.name
    return None
