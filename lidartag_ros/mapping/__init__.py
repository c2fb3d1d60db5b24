"""A graph of markers: build it, drive along it, and dock."""

from lidartag_ros.mapping.building import MapResult
from lidartag_ros.mapping.live import LiveMap
from lidartag_ros.mapping.mapper import Mapper
from lidartag_ros.mapping.pilot import Pilot
from lidartag_ros.mapping.settings import PilotSettings
from lidartag_ros.mapping.sighting import Sighting

__all__ = ["LiveMap", "MapResult", "Mapper", "Pilot", "PilotSettings", "Sighting"]
