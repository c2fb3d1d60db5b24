"""A robot whose corners come from OpenCV's projection, not from our models or simulator."""

import math
from dataclasses import dataclass, field

import cv2
import numpy as np
import pytest

from lidartag_ros.camera.frames import Marker, View
from lidartag_ros.camera.model import CameraModel
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.tag_map import MappedTag, TagMap
from lidartag_ros.navigation.filter import KalmanFilter
from lidartag_ros.navigation.localizer import Localizer

CAMERA = CameraModel(1280, 720, 700.0, 700.0, 640.0, 360.0)
FORWARD = Pose(np.array([[0.0, 0, 1], [-1, 0, 0], [0, -1, 0]]), np.array([0.1, 0, 0.15]))
FACING_X = np.array([[0.0, 0, 1], [1, 0, 0], [0, 1, 0]])


@dataclass
class Robot:
    """Tags hang on the wall x = 0. `printed` is what is really there, if not what is mapped."""

    tags: list = field(default_factory=lambda: [Robot.tag()])
    printed: list | None = None
    noise: float = 0.3
    seed: int = 0
    has_odometry: bool = True
    on_floor: bool = True
    mount: Pose = FORWARD
    mount_error: Pose = field(default_factory=Pose)
    sensor_model: object = None

    def __post_init__(self):
        self.map, self.warnings = TagMap(tuple(self.tags)), []
        self.filter = KalmanFilter(self.map, on_floor=self.on_floor, warn=self.warnings.append)
        self.localizer = Localizer(self.map, self.filter, self.warnings.append, self.sensor_model)
        self.odometry, self.rng = OdometryBuffer(), np.random.default_rng(self.seed)
        self.stamp, self._odom_from_base = 0.0, Pose()

    @staticmethod
    def tag(id=0, y=0.0, size=0.172, z=0.226):
        return MappedTag("tag36h11", id, size, Pose(FACING_X, np.array([0.0, y, z])))

    @staticmethod
    def approaching(distance, degrees, speed=0.3):
        """A path straight at the origin, from so many degrees off the wall's normal."""
        angle = math.radians(degrees)
        start = Pose.from_planar(
            distance * math.cos(angle), distance * math.sin(angle), angle + math.pi
        )
        return lambda time: start @ Pose.from_planar(speed * time, 0, 0)

    def view(self, map_from_base, stamp=None, frame_id="front"):
        camera_from_map = (map_from_base @ self.mount_error @ self.mount).inverse()
        markers = []
        for tag in self.tags if self.printed is None else self.printed:
            points = camera_from_map.apply(tag.corners)
            pixels, _ = cv2.projectPoints(points, np.zeros(3), np.zeros(3), CAMERA.matrix, None)
            pixels = pixels[:, 0] + self.noise * self.rng.standard_normal((4, 2))
            if (points[:, 2] > 0).all() and (pixels > 0).all() and (pixels < (1280, 720)).all():
                markers.append(Marker(tag.family, tag.id, pixels))
        return View(CAMERA, markers, self.mount, self.stamp if stamp is None else stamp, frame_id)

    def run(self, path, seconds, *, rate=15, look=None):
        """Each estimate with the true pose. Odometry reads 2% long and turns 2% short."""
        pairs = []
        for _ in range(round(seconds * rate)):
            truth = path(self.stamp)
            if self.has_odometry:
                x, y, yaw = (path(self.stamp - 1 / rate).inverse() @ truth).planar
                self._odom_from_base @= Pose.from_planar(1.02 * x, y, 0.98 * yaw + 0.01 * x)
                self.odometry.add(Odometry(self.stamp, self._odom_from_base))
            for view in look(truth) if look else [self.view(truth)]:
                self.localizer.update([view], self.odometry)
            if estimate := self.filter.estimate(self.stamp, self.odometry):
                pairs.append((estimate, truth))
            self.stamp += 1 / rate
        return pairs


@pytest.fixture
def make_robot():
    return Robot
