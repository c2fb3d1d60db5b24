"""The detector of "Intensity Image-based LiDAR Fiducial Marker System"."""

from lidartag_ros.iilfm.detector import IntensityDetector, IntensitySettings

__all__ = ["IntensityDetector", "IntensitySettings"]
