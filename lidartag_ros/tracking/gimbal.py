"""The yaw gimbal that keeps the tag on the optical axis (algorithm 1)."""

import math
from dataclasses import dataclass

from lidartag_ros.camera.frames import View
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.pose import wrap_angle
from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.core.tag_map import TagMap

SWEEP_PERIOD = 0.25
"""Seconds between searches of the whole image: a sweep passes a tag in under a second."""

_THRESHOLD = math.radians(0.5)  # Within it the tag counts as centred, and the integral fades.
_FADE_SECONDS = 0.3
_MAX_INTEGRAL = math.radians(15)  # Of drive.
_MAX_DRIVE = math.pi / 2
_MAX_STEP_SECONDS = 0.25  # A gap between images must not become a leap of the servo.
_PATIENCE_SECONDS = 0.5
_PROGRESS = 0.02  # Radians that show a sweep to be moving.
_MAX_LEAD = 0.5  # Radians by which a sweep may run ahead of the joint.


@dataclass(frozen=True)
class GimbalSettings(Settings):
    joint: str = setting("gimbal_yaw", "The joint in joint_states that turns the camera left.")
    frame: str = setting(
        "gimbal", "A frame on the joint's axis; else the camera turns on the spot."
    )
    min_angle: float = setting(-1.5708, "The joint's right-hand limit, rad.", limits=(-6.3, 6.3))
    max_angle: float = setting(1.5708, "The joint's left-hand limit, rad.", limits=(-6.3, 6.3))
    proportional: float = setting(0.8, "The share of the error put right at once.", limits=(0, 2))
    integral: float = setting(1.5, "The integral gain, 1/s.", limits=(0, 20))
    derivative: float = setting(0.01, "The derivative gain, s.", limits=(0, 1))
    sweep_rate: float = setting(1.0, "How fast to search, rad/s; 0 never does.", limits=(0, 10))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.min_angle >= self.max_angle:
            raise LidartagError(
                f"min_angle ({self.min_angle:g}) must be below max_angle ({self.max_angle:g})"
            )


class GimbalController:
    """Gives the servo's next angle after each image. Angles are positive to the left."""

    def __init__(self, settings: GimbalSettings | None = None) -> None:
        self.settings = settings or GimbalSettings()
        self.sweeping = False
        self._stamp = -math.inf
        self._lost_for = self._stalled_for = self._reached = 0.0
        self._integral = 0.0
        self._last_error: float | None = None
        self._command: float | None = None
        self._direction = 1.0

    def update(self, stamp: float, angle: float, error: float | None) -> float:
        """`angle` is the joint's when the image was taken, `error` the tag's bearing in it.

        Driving from that angle, and not from the last command, keeps late images from making the
        loop overshoot.
        """
        seconds = min(max(stamp - self._stamp, 0.0), _MAX_STEP_SECONDS)
        self._stamp = stamp
        if error is None or not math.isfinite(error):
            wanted = self._search(angle, seconds)
        else:
            wanted = self._follow(angle, error, seconds)
        self._command = self._within_limits(wanted)
        return self._command

    def _follow(self, angle: float, error: float, seconds: float) -> float:
        gains = self.settings
        self.sweeping, self._lost_for = False, 0.0
        self._direction = math.copysign(1.0, error)  # A tag leaves by the side that it was on.
        drive = gains.proportional * error
        if self._last_error is not None and seconds > 0:
            drive += gains.derivative * (error - self._last_error) / seconds
            wanted = angle + drive + self._integral
            if abs(error) <= _THRESHOLD:
                self._integral *= math.exp(-seconds / _FADE_SECONDS)
            elif (wanted - self._within_limits(wanted)) * error <= 0:  # Not pushing at a stop.
                grown = self._integral + gains.integral * error * seconds
                self._integral = _clamp(grown, _MAX_INTEGRAL)
        self._last_error = error
        return angle + _clamp(drive + self._integral, _MAX_DRIVE)

    def _search(self, angle: float, seconds: float) -> float:
        """Wait a moment for the tag to come back, then sweep from limit to limit."""
        self._integral, self._last_error = 0.0, None
        self._lost_for += seconds
        command = angle if self._command is None else self._command
        self.sweeping = self._lost_for > _PATIENCE_SECONDS and self.settings.sweep_rate > 0
        if not self.sweeping:
            self._reached, self._stalled_for = angle, 0.0
            return command
        if (angle - self._reached) * self._direction > _PROGRESS:
            self._reached, self._stalled_for = angle, 0.0
        self._stalled_for += seconds
        if self._stalled_for > _PATIENCE_SECONDS + _PROGRESS / self.settings.sweep_rate:
            # At a limit, or at an end stop that the settings do not know.
            self._direction, self._stalled_for, command = -self._direction, 0.0, angle
        command += self._direction * self.settings.sweep_rate * seconds
        return angle + _clamp(command - angle, _MAX_LEAD)

    def _within_limits(self, angle: float) -> float:
        return min(max(angle, self.settings.min_angle), self.settings.max_angle)


def bearing_to_tag(view: View, tag_map: TagMap) -> float | None:
    """How far the camera must turn left, about the vertical, to face its largest mapped tag."""
    mapped = [marker for marker in view.markers if tag_map.find(marker.family, marker.id)]
    if not mapped:
        return None
    rotation = view.base_from_camera.rotation
    x, y, _ = rotation @ view.camera.unproject(max(mapped, key=lambda marker: marker.edge).centre)
    return float(wrap_angle(math.atan2(y, x) - math.atan2(rotation[1, 2], rotation[0, 2])))


def _clamp(value: float, magnitude: float) -> float:
    return min(max(value, -magnitude), magnitude)
