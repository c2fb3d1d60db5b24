"""A graph of markers: build it, drive along it, and dock."""

from lidartag_ros.mapping.building import MapResult
from lidartag_ros.mapping.mapper import Mapper
from lidartag_ros.mapping.sighting import Sighting

__all__ = ["MapResult", "Mapper", "Sighting"]
