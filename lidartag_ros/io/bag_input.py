"""A bag as moments: which topics to use, and in which order."""

import heapq
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import TypeVar

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.scan import Scan
from lidartag_ros.drivers.messages import PACKET_TYPES, MessageDecoder
from lidartag_ros.io.bag import Bag, Topic, Warn
from lidartag_ros.io.bag_cameras import CAMERA_TYPES, find_cameras
from lidartag_ros.io.bag_message import Message
from lidartag_ros.io.follower import JUMP
from lidartag_ros.io.moments import Moment, Selection, Step
from lidartag_ros.io.motion import Motion
from lidartag_ros.io.point_cloud import CloudDecoder

T = TypeVar("T")

_CLOUD = "sensor_msgs/msg/PointCloud2"
_SAME_STAMP = 1e-4
_LATENESS = 0.5
"""How long after a picture another that was taken before it may have been recorded."""


class BagInput:
    def __init__(
        self, source: str, bag: Bag, selection: Selection, motion: Motion, warn: Warn
    ) -> None:
        self._source, self._bag, self._motion = source, bag, motion
        self._warn: Warn = lambda text: warn(f"{source}: {text}")
        self._any_read, self._fault = False, ""
        self._choose(selection)
        self._decoders = {topic.name: self._decoder(topic) for topic in self.clouds}
        frames = [camera.frame_id for camera in self.cameras.values()]
        for topic in self.clouds:
            with suppress(LidartagError):
                frames.append(self._first(topic).header()[1].lstrip("/"))
        motion.attach(bag, frames, selection.odometry, self._warn)

    def steps(self) -> Iterator[tuple[Step, float]]:
        """Each step, and how much of the bag is done with it."""
        topics = [*self.clouds, *(camera.topic for camera in self.cameras.values())]
        total, done = sum(topic.count for topic in topics), 0
        messages = self._bag.messages([topic.name for topic in topics])
        groups = self._by_stamp(messages, len(topics)) if topics[1:] else ([m] for m in messages)
        for group in groups:
            done += len(group)
            yield partial(self._read, group), done / total
        yield partial(self._require_one, topics), 1.0

    def _require_one(self, topics: list[Topic]) -> None:
        """Bad messages are skipped, but a bag of nothing else is an error."""
        messages = self._bag.messages([topic.name for topic in topics])
        if not self._any_read and not any(self._read([message]) for message in messages):
            raise LidartagError(self._fault or "no message can be read")

    def _choose(self, selection: Selection) -> None:
        bag = self._bag
        clouds = bag.topics_of([_CLOUD, *PACKET_TYPES]) if selection.lidar else []
        views = bag.topics_of(CAMERA_TYPES) if selection.cameras else []
        kinds = " or ".join(["point clouds"] * selection.lidar + ["images"] * selection.cameras)
        usable = {topic.name.strip("/"): topic for topic in (*clouds, *views)}
        for name in selection.topics:
            if name.strip("/") not in usable:
                raise LidartagError(f"the bag has no {kinds} on {name}; it holds {bag.describe()}")
        named = [usable[name] for name in dict.fromkeys(n.strip("/") for n in selection.topics)]
        named_views = [topic for topic in named if topic in views]
        cameras = []
        if views and (named_views or not named):
            cameras = find_cameras(bag, named_views, selection.calibrations, self._warn)
        if named:
            clouds = [topic for topic in named if topic in clouds]
        else:
            # A LiDAR's driver adds pictures that no camera took, and a depth camera's adds clouds.
            if clouds:
                cameras = [camera for camera in cameras if camera.info or camera.model]
            clouds = self._one_lidar(clouds, has_cameras=bool(cameras))
        if not clouds and not cameras:
            raise LidartagError(f"the bag has no {kinds}; it holds {bag.describe()}")
        self.clouds, self.cameras = clouds, {camera.topic.name: camera for camera in cameras}

    def _one_lidar(self, clouds: list[Topic], *, has_cameras: bool) -> list[Topic]:
        if len(clouds) + has_cameras > 1:
            useful = [topic for topic in clouds if topic.type != _CLOUD or self._is_lit(topic)]
            clouds = useful if useful or has_cameras else clouds
        clouds = [topic for topic in clouds if topic.type == _CLOUD] or clouds
        if len(clouds) > 1:
            names = ", ".join(topic.name for topic in clouds)
            raise LidartagError(f"the bag has several cloud topics; choose with --topic: {names}")
        return clouds

    def _first(self, topic: Topic) -> Message:
        if message := next(self._bag.messages([topic.name]), None):
            return message
        raise LidartagError(f"no message of {topic.name} can be read")

    def _is_lit(self, topic: Topic) -> bool:
        with suppress(LidartagError):
            return self._decoder(topic)(self._first(topic)).intensity is not None
        return True

    def _decoder(self, topic: Topic) -> Callable[[Message], Scan]:
        decoder = CloudDecoder() if topic.type == _CLOUD else MessageDecoder(topic.type, self._warn)
        return lambda message: decoder.decode(message.data, ros1=message.ros1)

    def _read(self, group: list[Message]) -> Moment | None:
        first, moment = group[0], None
        if first.topic in self._decoders:
            if (scan := self._attempt(self._decoders[first.topic], first)) is not None:
                moment = Moment(self._source, scan.stamp, scan)
        else:
            tried = (
                self._attempt(self.cameras[message.topic].expose, message) for message in group
            )
            if exposures := tuple(filter(None, tried)):
                moment = Moment(self._source, exposures[0].stamp, exposures=exposures)
        if moment:
            self._any_read = True
            self._motion.advance(first.time, moment.stamp)
        return moment

    def _attempt(self, read: Callable[[Message], T], message: Message) -> T | None:
        try:
            return read(message)
        except LidartagError as error:
            self._fault = f"{message.topic}: {error}"
            if self._bag.topics[message.topic].count > 1:
                self._warn(message.skipped(error))
            return None

    def _by_stamp(self, messages: Iterator[Message], topics: int) -> Iterator[list[Message]]:
        """One scan at a time, or the pictures of different cameras that share a stamp."""
        group: list[Message] = []
        start = -math.inf
        for stamp, message in self._in_stamp_order(messages, topics):
            if message.topic not in self.cameras and abs(stamp - start) <= _SAME_STAMP:
                yield [message]
                continue
            repeated = any(other.topic == message.topic for other in group)
            if group and (repeated or abs(stamp - start) > _SAME_STAMP):
                yield group
                group, start = [], -math.inf
            if message.topic in self.cameras:
                group, start = [*group, message], start if group else stamp
            else:
                yield [message]
        if group:
            yield group

    def _in_stamp_order(
        self, messages: Iterator[Message], topics: int
    ) -> Iterator[tuple[float, Message]]:
        """A message waits until every topic has a later one, or until none can still come."""
        waiting: list[tuple[float, int, Message]] = []
        newest: dict[str, float] = {}
        for order, message in enumerate(messages):
            if (header := self._attempt(Message.header, message)) is None:
                continue
            if header[0] < newest.get(message.topic, -math.inf) - JUMP:
                yield from ((stamp, old) for stamp, _, old in sorted(waiting))
                waiting, newest = [], {}
            newest[message.topic] = header[0]
            heapq.heappush(waiting, (header[0], order, message))
            reached = min(newest.values()) if len(newest) == topics else -math.inf
            while waiting and (
                waiting[0][0] <= reached or waiting[0][2].time < message.time - _LATENESS
            ):
                stamp, _, oldest = heapq.heappop(waiting)
                yield stamp, oldest
        yield from ((stamp, old) for stamp, _, old in sorted(waiting))
