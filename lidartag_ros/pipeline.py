"""All that is done to a LiDAR's scan, the same in the commands and in the nodes."""

from dataclasses import dataclass

from lidartag_ros.core.detection import Detection, Rejection, Result
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.odometry import OdometryBuffer
from lidartag_ros.core.pose import Pose
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.core.tag_map import TagMap
from lidartag_ros.lidar.accumulate import Accumulator
from lidartag_ros.lidar.deskew import deskew, is_moving, with_odometry_error
from lidartag_ros.lidar.detector import CloudDetector
from lidartag_ros.lidar.localization import Fix, locate

_MAX_SENSORS = 8
_UNTIMED = (
    "the sensor moves, but its clouds have no point times, so they are not deskewed: tags will "
    "seem out of place, and poses be off. Have the driver add the times"
)


@dataclass(frozen=True)
class MotionSettings(Settings):
    """Scans over time."""

    accumulate: float = setting(
        0.0, "Search the scans of this many seconds together, as a Livox needs.", limits=(0, 60)
    )
    deskew: bool = setting(True, "Undo the motion during a scan, given point times and odometry.")


@dataclass(frozen=True, eq=False)
class Output:
    scan: Scan
    """What was searched, after deskewing and accumulation."""
    result: Result
    fix: Fix | None
    """None without a map."""
    problem: str = ""
    """Why the scan could not be deskewed, though there is odometry. No point times is said once."""


class LidarPipeline:
    """Deskews, accumulates, detects, and with a map, localises."""

    def __init__(
        self,
        detector: CloudDetector,
        tag_map: TagMap | None = None,
        settings: MotionSettings | None = None,
    ) -> None:
        self.detector, self.tag_map = detector, tag_map
        self.settings = settings or MotionSettings()
        self._windows: dict[str, Accumulator] = {}
        self._has_said_untimed = False

    def process(
        self,
        scan: Scan,
        odometry: OdometryBuffer | None = None,
        base_from_sensor: Pose | None = None,
        *,
        explain: bool = False,
    ) -> Output:
        """Without `base_from_sensor`, the odometry is taken to be the sensor's own."""
        raw, (scan, problem) = scan, self.feed(scan, odometry, base_from_sensor)
        if self.settings.accumulate and scan.intensity is not None:
            scan = self._windows[scan.frame_id].cloud()
        result = self.detector.detect(scan, explain=explain)
        if odometry and scan is not raw:
            mount = base_from_sensor or Pose()
            result.detections = [
                self._widened(tag, raw, odometry, mount) for tag in result.detections
            ]
        if problem:
            result.rejections.append(Rejection("deskew", problem))
        elif odometry and self._is_first_untimed_motion(raw, odometry):
            problem, self._has_said_untimed = _UNTIMED, True
        fix = locate(result.detections, self.tag_map) if self.tag_map else None
        return Output(scan, result, fix, problem)

    def feed(
        self,
        scan: Scan,
        odometry: OdometryBuffer | None = None,
        base_from_sensor: Pose | None = None,
    ) -> tuple[Scan, str]:
        """Deskew and accumulate without searching. Returns the scan and any problem."""
        problem = ""
        if odometry and self.settings.deskew:
            try:
                scan = deskew(scan, odometry, base_from_sensor)
            except LidartagError as error:
                problem = f"a scan was not deskewed: {error}"
        if self.settings.accumulate and scan.intensity is not None:
            pose = odometry.pose_at(scan.stamp) if odometry else None
            self._window(scan.frame_id).add(scan, pose and pose @ (base_from_sensor or Pose()))
        return scan, problem

    def reset(self) -> None:
        self._windows.clear()

    def _is_first_untimed_motion(self, scan: Scan, odometry: OdometryBuffer) -> bool:
        is_untimed = self.settings.deskew and scan.time is None and len(scan) > 0
        return is_untimed and not self._has_said_untimed and is_moving(scan.stamp, odometry)

    def _widened(
        self, tag: Detection, raw: Scan, odometry: OdometryBuffer, mount: Pose
    ) -> Detection:
        """The tag was seen a little before or after the stamp, and odometry is not exact."""
        if self.settings.accumulate and raw.frame_id in self._windows:
            seen = self._windows[raw.frame_id].middle
        elif (
            tag.indices is not None
            and (times := raw.select(tag.indices[::8]).seconds()) is not None
        ):
            seen = raw.stamp + float(times.mean())
        else:
            return tag
        motion = odometry.motion(raw.stamp, seen)
        return with_odometry_error(tag, mount.inverse() @ motion @ mount) if motion else tag

    def _window(self, frame_id: str) -> Accumulator:
        if frame_id not in self._windows and len(self._windows) >= _MAX_SENSORS:
            self.reset()
        return self._windows.setdefault(frame_id, Accumulator(self.settings.accumulate))
