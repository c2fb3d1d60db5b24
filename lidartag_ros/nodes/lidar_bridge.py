"""Publishes `points` in one layout, from a sensor, a recording or a topic of packets."""

import threading
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.memory import release_freed_memory
from lidartag_ros.core.scan import Scan
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.drivers.live import LiveSensor, NetworkSettings
from lidartag_ros.drivers.messages import PACKET_TYPES, MessageDecoder
from lidartag_ros.drivers.packets import Faults
from lidartag_ros.drivers.playback import paced
from lidartag_ros.drivers.recordings import is_recording, read_recording
from lidartag_ros.drivers.sensors import SensorSettings
from lidartag_ros.io import msgs
from lidartag_ros.io.moments import Selection
from lidartag_ros.io.stream import InputStream
from lidartag_ros.nodes._clock import SimulatedClock
from lidartag_ros.nodes._log import explain
from lidartag_ros.nodes._node import Node, run
from lidartag_ros.nodes._status import Level, Status

_DISCOVERY = 0.5  # Seconds for a subscriber that we see to see us too.


@dataclass(frozen=True)
class SourceSettings(Settings):
    sensor: str = setting(
        "velodyne",
        "What to listen to; `topic` is VelodyneScan or Livox CustomMsg on `packets`.",
        choices=("velodyne", "livox", "topic"),
    )
    file: str = setting("", "A capture, Livox file, bag or cloud to play instead of listening.")
    topic: str = setting("", "The topic to play, if the bag has several.")
    loop: bool = setting(False, "Play the file again and again.")
    rate: float = setting(1.0, "How fast to play; 1 is real time.", limits=(0.01, 100.0))


class LidarBridge(Node):
    """Packets and files are read on a thread of their own, so that none waits on rclpy."""

    def __init__(self) -> None:
        super().__init__("lidar_bridge")
        self._source = self.settings(SourceSettings)
        self._network = self.settings(NetworkSettings)
        self._settings = self.settings(SensorSettings)
        self._points = self.output("points", "sensor_msgs/msg/PointCloud2")
        self._stopping = threading.Event()
        self._faults = Faults(self.log.warn)
        self._scans = self._reported_skips = 0
        self._state = Status(Level.OK, "waiting")
        self._announced = self._state.message
        self._sensor: LiveSensor | None = None
        self.every(60.0, release_freed_memory)  # What a backlog of packets took.
        self.add_status("source", self._status)
        if self._source.file:
            self._start_playing()
        elif self._source.sensor == "topic":
            self.subscribe("packets", {kind: self._relay(kind) for kind in PACKET_TYPES}, raw=True)
        else:
            sensor = LiveSensor(self._source.sensor, self._network, self._settings, self._faults)
            self._sensor = self.at_exit.enter_context(closing(sensor))
            self._start(partial(self._listen, sensor))

    def _start(self, work: Callable[[], None]) -> None:
        thread = threading.Thread(target=work, daemon=True)
        thread.start()
        self.at_exit.callback(thread.join)
        self.at_exit.callback(self._stopping.set)

    def _listen(self, sensor: LiveSensor) -> None:
        while not self._stopping.is_set():
            try:
                for scan in sensor.poll(0.1):
                    self._publish(scan, f"receiving from {sensor.sender}")
            except Exception as error:
                self._fail(error)

    def _relay(self, kind: str) -> Callable[[bytes], None]:
        decoder = MessageDecoder(
            kind, self.log.warn, model=self._settings.model, faults=self._faults
        )
        return lambda raw: self._publish(decoder.decode(raw, ros1=False), f"receiving {kind}")

    def _start_playing(self) -> None:
        path = Path(self._source.file).expanduser()
        # A bad file ends the node here. The thread opens it again, as SQLite insists.
        if next(self._read(path), None) is None:
            raise LidartagError(f"{path}: it holds no scan")
        self._clock = SimulatedClock(self)
        self._state = Status(Level.OK, "waiting for a subscriber")
        self._start(partial(self._play, self._recorded(path)))

    def _recorded(self, path: Path) -> Iterator[Scan]:
        yield from self._read(path)
        while self._source.loop and not self._stopping.is_set():
            yield from self._read(path)

    def _read(self, path: Path) -> Iterator[Scan]:
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(32)
            if is_recording(head):
                return read_recording(path, self.log.warn, self._network.address, self._settings)
        selection = Selection(cameras=False, topics=self._source.topic.split())
        stream = InputStream([path], selection, warn=self.log.warn)
        return (moment.scan for moment in stream if moment.scan is not None)

    def _play(self, scans: Iterator[Scan]) -> None:
        sleep = self._stopping.wait
        while not self._points.wanted:
            if sleep(0.05):
                return
        sleep(_DISCOVERY)
        try:
            for scan in paced(scans, self._source.rate, sleep):
                self._clock.set(scan.stamp)
                self._publish(scan, "playing")
        except Exception as error:
            self._fail(error)
        else:
            self._state = Status(Level.OK, "finished playing")

    def _publish(self, scan: Scan, activity: str) -> None:
        frame_id = self._settings.frame_id or scan.frame_id or "lidar"
        if self._points.wanted:
            self._points.publish(msgs.point_cloud(replace(scan, frame_id=frame_id)))
        self._scans += 1
        self._state = Status(Level.OK, activity)

    def _fail(self, error: Exception) -> None:
        self._state = Status(Level.ERROR, explain(error))

    def _status(self) -> Status:
        state, skipped = self._state, dict(self._faults.skipped)
        total, before = sum(skipped.values()), self._reported_skips
        self._reported_skips = total
        if self._sensor and (problem := self._sensor.problem):
            state = Status(Level.ERROR, problem)
        if state.level == Level.ERROR:
            self.log.warn(state.message)
        elif state.message != self._announced:
            self.log.info(state.message)
        self._announced = state.message
        if state.level == Level.OK and total > before:
            state = Status(Level.WARN, f"{state.message}; skipped {total - before} packets")
        values = {"scans": self._scans, "skipped": total, "clock jumps": self._faults.clock_jumps}
        return replace(state, values=values | {f"skipped: {why}": n for why, n in skipped.items()})


def main() -> int:
    return run(LidarBridge)
