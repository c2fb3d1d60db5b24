"""Where a LiDAR is mounted and how it moves, as /tf and `odom` tell."""

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import Odometry, OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.nodes._node import Node
from lidartag_ros.nodes._odometry import subscribe_odometry
from lidartag_ros.nodes._transforms import Transforms


class LidarMotion:
    def __init__(self, node: Node) -> None:
        self.transforms = Transforms(node, moving=False)
        self._odometry = OdometryBuffer()
        self._log = node.log
        self._base = node.parameter(
            "base_frame", "base_link", "The robot's frame while no odom names its own."
        )
        subscribe_odometry(node, self._on_odometry, optional=True)

    def at(self, scan: Scan) -> tuple[OdometryBuffer | None, Pose | None]:
        """The odometry, if it can be used, and `base_from_sensor`, if it is known."""
        tree, moves = self.transforms.tree, self._odometry.latest is not None
        try:
            mount = tree.lookup(self._base, scan.frame_id, scan.stamp)
        except LidartagError as error:
            if moves:
                self._log.warn(f"odom is not used without the LiDAR's mount: {error}")
            return None, None
        return self._odometry if moves else None, mount

    def link_to_map(self, scan: Scan, frame: str, map_from_sensor: Pose) -> tuple[str, str, Pose]:
        """A frame has one parent, so the map holds the root of the sensor's tree, such as odom."""
        tree, root = self.transforms.tree, scan.frame_id
        while (parent := tree.parent(root)) not in (None, frame):
            root = str(parent)
        return frame, root, map_from_sensor @ tree.lookup(scan.frame_id, root, scan.stamp)

    def _on_odometry(self, sample: Odometry) -> None:
        self.transforms.follow()
        self._base = sample.child_frame_id
        self._odometry.add(sample)
