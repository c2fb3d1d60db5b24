"""The transform between a LiDAR and a camera, from tags that both see."""

from lidartag_ros.calibration.calibrator import Calibration, Calibrator

__all__ = ["Calibration", "Calibrator"]
