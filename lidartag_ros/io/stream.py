"""Files, folders, captures and bags as one stream of scans and pictures."""

import math
import warnings
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import Pose
from lidartag_ros.io.bag import Bag, Warn, open_bag
from lidartag_ros.io.bag_input import BagInput
from lidartag_ros.io.file_input import file_steps
from lidartag_ros.io.follower import JUMP
from lidartag_ros.io.moments import Moment, Selection, Step
from lidartag_ros.io.motion import Motion, read_poses
from lidartag_ros.io.sources import PICTURES, Kind, Source, find_sources
from lidartag_ros.io.text import FilePath, named, naming


class Contents(NamedTuple):
    """What the first input has to offer."""

    scans: bool
    cameras: int
    motion: bool


def _raise(error: LidartagError) -> None:
    raise error


class InputStream:
    """Iterate to get Moments. Mounts and motion are then those round the current one.

    An input that cannot be read goes to `on_error`; if that returns, the stream goes on.
    """

    def __init__(
        self,
        paths: Iterable[FilePath],
        selection: Selection | None = None,
        *,
        warn: Warn = warnings.warn,
        on_error: Callable[[LidartagError], None] = _raise,
        on_progress: Callable[[float], None] = lambda fraction: None,
    ) -> None:
        self.paths = [str(path) for path in paths]
        self.selection = selection or Selection()
        self.warn, self.on_error, self.on_progress = warn, on_error, on_progress
        self._motion = motion = Motion()
        self.transforms, self.odometry = motion.transforms, motion.odometry
        self.drive, self.joints = motion.drive, motion.joints
        self._contents: Contents | None = None
        self._newest = -math.inf
        self._new_recording = False

    def __iter__(self) -> Iterator[Moment]:
        return filter(None, (step() for step in self.steps()))

    def steps(self) -> Generator[Step, None, None]:
        """The same, unread, so that several processes can each take their share."""
        self._newest = -math.inf
        for index, source in enumerate(self._sources):
            self._new_recording = source.kind in (Kind.BAG, Kind.CAPTURE, Kind.VIDEO)
            try:
                with naming(source.name):
                    for step, done in self._steps(source, index):
                        yield partial(self._take, step, source.name)
                        self.on_progress((index + done) / len(self._sources))
            except LidartagError as error:
                yield partial(self.on_error, error)
        self.on_progress(1.0)

    @property
    def contents(self) -> Contents:
        self._survey()
        return self._contents or Contents(True, 0, False)

    @property
    def base_frame(self) -> str | None:
        """The frame that odometry tells of, else `base_link`; None if nothing is mounted."""
        self._survey()
        return self._motion.base_frame

    def mount(self, frame_id: str, stamp: float | None = None) -> Pose:
        """`base_from_sensor`. A single sensor with no mounts is its own base."""
        if base := self.base_frame:
            return self.transforms.lookup(base, frame_id, stamp)
        if self.contents.cameras > 1:
            raise LidartagError(
                f"there are several cameras, but /tf_static does not say where {frame_id!r} is "
                "mounted; record it, or choose one camera with --topic"
            )
        return Pose()

    def joint_at(self, name: str, stamp: float) -> float | None:
        if name not in self.joints:
            return None
        if found := self.joints[name].around(stamp):
            before, after, fraction = found
            return before + fraction * (after - before)
        return self.joints[name].nearest(stamp, JUMP)

    def describe(self) -> str:
        """What the inputs hold, for a message that says why they will not do."""
        bags = [source.name for source in self._sources if source.kind is Kind.BAG]
        kinds = Counter(source.kind for source in self._sources if source.kind is not Kind.BAG)
        parts = [f"{count} × {kind.name.lower()} file" for kind, count in kinds.items()]
        for name in bags:
            with open_bag(name, self.warn) as bag:
                parts.append(bag.describe())
        return "; ".join(parts)

    def poses(self, topic: str | None = None) -> list[tuple[float, Pose]]:
        """The true poses that the bags hold on this topic, or on the one that looks like it."""
        bags = [source.name for source in self._sources if source.kind is Kind.BAG]
        if not bags:
            raise LidartagError(f"only a bag has a topic of true poses; here is {self.describe()}")
        poses = []
        for name in bags:
            with open_bag(name, self.warn) as bag, naming(name):
                poses += read_poses(bag, topic, self.warn)
        return poses

    @cached_property
    def _sources(self) -> list[Source]:
        wanted, sources = self.selection, []
        for name in self.paths:
            try:
                sources += find_sources(
                    name,
                    lidar=wanted.lidar,
                    cameras=wanted.cameras,
                    calibrated=bool(wanted.calibrations),
                    warn=self.warn,
                )
            except (LidartagError, OSError) as error:
                sources.append(Source(name, Kind.UNKNOWN, named(name, error)))
        return sources

    def _survey(self) -> None:
        """Look into the first input, unless one has been opened already."""
        if self._contents:
            return
        source = next((source for source in self._sources if source.kind is not Kind.UNKNOWN), None)
        if source and source.kind is Kind.BAG:
            with open_bag(source.name, self.warn) as bag, naming(source.name):
                self._open(source, bag)
        elif source:
            self._contents = Contents(source.kind not in PICTURES, source.kind in PICTURES, False)

    def _take(self, step: Step, name: str) -> Moment | None:
        try:
            moment = step()
        except (LidartagError, OSError) as error:
            self.on_error(named(name, error))
            return None
        if moment:
            jumped = self._new_recording or moment.stamp < self._newest - JUMP
            moment.restarted = jumped and self._newest > -math.inf
            self._newest, self._new_recording = moment.stamp, False
        return moment

    def _open(self, source: Source, bag: Bag) -> BagInput:
        opened = BagInput(source.name, bag, self.selection, self._motion, self.warn)
        self._contents = Contents(
            bool(opened.clouds), len(opened.cameras), self._motion.is_measured
        )
        return opened

    def _steps(self, source: Source, index: int) -> Iterator[tuple[Step, float]]:
        name, kind, problem = source
        if problem:
            raise problem
        if kind is Kind.BAG:
            with open_bag(name, self.warn) as bag:
                yield from self._open(source, bag).steps()
        elif kind in PICTURES and not self.selection.cameras:
            raise LidartagError("this holds pictures, but point clouds are needed")
        elif kind not in (*PICTURES, Kind.UNKNOWN) and not self.selection.lidar:
            raise LidartagError("this is no image, video or bag, and pictures are needed")
        else:
            self.odometry.clear()
            yield from file_steps(source, index, self.selection, self.warn)
