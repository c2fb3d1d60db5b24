"""A simulated car in a loop with the localiser and the pilot, for benchmarks and tests."""

import math
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from lidartag_ros.camera.frames import Frame, Marker, View
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.navigation.estimate import Estimate, PoseFilter
from lidartag_ros.navigation.localizer import Localizer
from lidartag_ros.navigation.pilot import Pilot, Point
from lidartag_ros.sim.readings import Picture, Reading, Wheels
from lidartag_ros.sim.simulation import Simulation

FLIP = math.radians(20)
"""A heading that is this far off is a flip; on these courses the two poses are 70° apart."""
CONTROL_PERIOD = 0.05


@dataclass
class Track:
    """One filter's estimates beside the true poses."""

    pairs: list[tuple[Estimate, Pose]] = field(default_factory=list)

    @property
    def errors(self) -> np.ndarray:
        """The distance and the angle (N, 2) of each."""
        return np.array([guess.pose.error_to(true) for guess, true in self.pairs]).reshape(-1, 2)

    @property
    def rms(self) -> np.ndarray:
        return np.sqrt(np.square(self.errors).mean(axis=0))

    @property
    def flipped(self) -> bool:
        return bool((self.errors[:, 1] > FLIP).any())


class Run:
    """Feeds a simulation to a localiser, and the same corners to `rivals`.

    With `corner_noise` (px) nothing is rendered. `tamper` may change a picture first.
    """

    def __init__(
        self,
        simulation: Simulation,
        pose_filter: PoseFilter,
        *,
        rivals: Mapping[str, PoseFilter] = {},
        corner_noise: float | None = None,
        tamper: Callable[[Picture], Picture] = lambda picture: picture,
    ) -> None:
        self.simulation, self.odometry = simulation, OdometryBuffer()
        self.warnings: list[str] = []
        tag_map = simulation.scenario.world.tag_map()
        self.localizer = Localizer(tag_map, pose_filter, self.warnings.append)
        self.track, self.rival_tracks = Track(), {name: Track() for name in rivals}
        self.views: list[tuple[View, Pose]] = []
        """Each view that holds a tag, with the true pose."""
        self.search_seconds: list[float] = []
        self.filter_seconds: list[float] = []
        self._rivals, self._corner_noise, self._tamper = rivals, corner_noise, tamper
        self._mounts = {mount.frame: mount.pose for mount in simulation.scenario.mounts}

    def feed(self, readings: Iterable[Reading]) -> None:
        for reading in readings:
            if isinstance(reading, Wheels):
                velocity = np.array([reading.speed, 0, 0, 0, 0, reading.yaw_rate])
                self.odometry.add(Odometry(reading.stamp, reading.odom_from_base, velocity))
            elif isinstance(reading, Picture):
                self._take(reading)

    def drive(self, waypoints: Sequence[Point], seconds: float) -> list[float]:
        """Steer by the filter; returns how near the car truly came to each waypoint."""
        pilot, places = Pilot(), []
        pilot.follow(waypoints)
        while self.simulation.time < seconds and (
            pilot.waypoints or self.simulation.motion.speed > 0.005
        ):
            estimate = self.localizer.filter.estimate(self.simulation.time, self.odometry)
            command = pilot.step(estimate, CONTROL_PERIOD)
            self.simulation.drive(command.speed, command.steering)
            self.feed(self.simulation.step(CONTROL_PERIOD))
            places.append(self.simulation.pose.position[:2])
        passed = [min(math.dist(place, point) for place in places) for point in waypoints[:-1]]
        return [*passed, math.dist(places[-1], waypoints[-1])]

    def _take(self, picture: Picture) -> None:
        mount = self._mounts[picture.frame_id]
        truth = picture.map_from_camera @ mount.inverse()
        view = self._look(self._tamper(picture), mount)
        start = time.process_time()
        self.localizer.update([view], self.odometry)
        estimate = self.localizer.filter.estimate(view.stamp, self.odometry)
        if estimate:
            self.track.pairs.append((estimate, truth))
        if view.markers:
            self.filter_seconds.append(time.process_time() - start)
            self.views.append((view, truth))
            for name, rival in self._rivals.items():
                rival.update([view], self.odometry)
                if estimate := rival.estimate(view.stamp, self.odometry):
                    self.rival_tracks[name].pairs.append((estimate, truth))

    def _look(self, picture: Picture, mount: Pose) -> View:
        if self._corner_noise is not None:
            found = picture.corners(self._corner_noise)
            markers = [Marker(tag.family, tag.id, pixels) for tag, pixels in found]
            return View(picture.model, markers, mount, picture.stamp, picture.frame_id)
        frame = Frame(picture.image, picture.stamp, picture.frame_id, picture.model)
        start = time.process_time()
        view = self.localizer.look(frame, mount, self.odometry)
        self.search_seconds.append(time.process_time() - start)
        return view
