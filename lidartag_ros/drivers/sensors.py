"""How packets become scans, for the settings that a user may want to change."""

from dataclasses import dataclass

from lidartag_ros.core.settings import Settings, setting
from lidartag_ros.drivers.livox import SCAN_PERIOD, LivoxAssembler
from lidartag_ros.drivers.packets import Assembler, Faults
from lidartag_ros.drivers.velodyne import BEHIND, PRODUCT_IDS, VelodyneAssembler, load_library


@dataclass(frozen=True)
class SensorSettings(Settings):
    frame_id: str = setting(
        "", "The frame of the scans. Empty: the input's own, else velodyne or livox_frame."
    )
    model: str = setting(
        "auto", "The Velodyne model, if its packets mislead.", choices=("auto", *PRODUCT_IDS)
    )
    cut_angle: float = setting(
        BEHIND, "Where a Velodyne scan begins, in degrees clockwise from x.", limits=(0.0, 360.0)
    )
    scan_period: float = setting(
        SCAN_PERIOD, "Seconds of Livox points in one scan.", limits=(0.01, 3.0)
    )


def make_assembler(kind: str, settings: SensorSettings, faults: Faults) -> Assembler:
    """For a `velodyne` or a `livox`. The default frames are those of the vendors' drivers."""
    if kind == "velodyne":
        load_library()  # Say now if it is missing, not with each scan.
        frame_id = settings.frame_id or "velodyne"
        return VelodyneAssembler(
            frame_id, faults, model=settings.model, cut_angle=settings.cut_angle
        )
    return LivoxAssembler(settings.frame_id or "livox_frame", faults, period=settings.scan_period)
