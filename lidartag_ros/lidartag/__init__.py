"""The cluster detector of "LiDARTag: A Real-Time Fiducial Tag System for Point Clouds"."""

from lidartag_ros.lidartag.detector import ClusterDetector, ClusterSettings

__all__ = ["ClusterDetector", "ClusterSettings"]
