"""Drive commands, and the watchdog that stops the robot when they or their inputs cease."""

import math
import signal
import threading
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.io import msgs
from lidartag_ros.nodes._node import Node
from lidartag_ros.nodes._start import STOP_SIGNALS
from lidartag_ros.nodes._status import Level, Status

_TICK = 0.02
_ZEROS = 3  # A best-effort subscriber may miss one.


@dataclass(frozen=True)
class DriveSettings(Settings):
    stamped_cmd_vel: bool = setting(False, "Publish cmd_vel as TwistStamped instead of Twist.")
    input_timeout: float = setting(
        0.24, "Seconds without fresh input after which the robot is stopped.", limits=(0.05, 5.0)
    )


class Aging(Protocol):
    @property
    def age(self) -> float: ...


class Drive:
    """Publishes `cmd_vel`, and for a car also `drive`.

    It is silent while the robot is to stand, so that a joystick can share the topic. The watchdog
    has its own thread, so that a slow frame cannot delay a stop.
    """

    def __init__(
        self,
        node: Node,
        needs: Mapping[str, Aging],
        *,
        ackermann: bool = False,
        frame: str = "base_link",
    ) -> None:
        self.frame = frame
        self._node, self._needs = node, needs
        self._settings = node.settings(DriveSettings)
        twist = "TwistStamped" if self._settings.stamped_cmd_vel else "Twist"
        self._twist = node.output("cmd_vel", f"geometry_msgs/msg/{twist}")
        self._ackermann = (
            node.output("drive", "ackermann_msgs/msg/AckermannDriveStamped") if ackermann else None
        )
        self._lock = threading.Lock()
        self._deadline = -math.inf
        self._zeros_due = 0
        self._closed = threading.Event()
        self._watchdog = threading.Thread(target=self._watch, daemon=True)
        self._watchdog.start()
        node.at_exit.callback(self._close)
        node.add_status("drive", self._status)

    @property
    def fault(self) -> str | None:
        """Why the robot may not move."""
        if signal.sigpending() & STOP_SIGNALS:
            return "the node is shutting down"
        timeout = self._settings.input_timeout
        lost = [name for name, source in self._needs.items() if source.age > timeout]
        return f"no fresh {' or '.join(lost)} in the last {timeout:g} s" if lost else None

    def command(self, speed: float, yaw_rate: float, steering: float = 0.0) -> None:
        """Move until `input_timeout` from now, if every input is fresh."""
        if self.fault or not math.isfinite(speed + yaw_rate + steering):
            self.stop()
            return
        with self._lock:
            self._deadline = time.monotonic() + self._settings.input_timeout
            self._zeros_due = _ZEROS
            self._send(speed, yaw_rate, steering)

    def stop(self) -> None:
        with self._lock:
            self._deadline = -math.inf
            self._send_zero()

    def _watch(self) -> None:
        while not self._closed.wait(_TICK):
            with self._lock:
                fault = self.fault if self._zeros_due else None
                if fault or time.monotonic() > self._deadline:
                    self._deadline = -math.inf
                    self._send_zero()
            if fault:
                self._node.log.warn(f"stopping: {fault}")

    def _close(self) -> None:
        self._closed.set()
        self._watchdog.join()
        while self._zeros_due:
            self.stop()
            time.sleep(_TICK)

    def _send_zero(self) -> None:
        if self._zeros_due:
            self._zeros_due -= 1
            self._send(0.0, 0.0, 0.0)

    def _send(self, speed: float, yaw_rate: float, steering: float) -> None:
        now = self._node.now()
        if self._settings.stamped_cmd_vel:
            self._twist.publish(msgs.twist_stamped(now, self.frame, speed, yaw_rate))
        else:
            self._twist.publish(msgs.twist(speed, yaw_rate))
        if self._ackermann:
            self._ackermann.publish(msgs.ackermann(now, self.frame, speed, steering))

    def _status(self) -> Status:
        if fault := self.fault:
            return Status(Level.WARN, f"may not move: {fault}")
        return Status(Level.OK, "driving" if time.monotonic() < self._deadline else "standing")
