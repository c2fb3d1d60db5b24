"""How the robot drives and docks."""

from dataclasses import dataclass

from lidartag_ros.core.settings import Settings, setting


@dataclass(frozen=True)
class PilotSettings(Settings):
    """Driving between markers, and docking."""

    max_speed: float = setting(0.35, "The fastest drive, in m/s.", limits=(0.05, 2.0))
    max_turn_rate: float = setting(0.8, "The fastest turn, in rad/s.", limits=(0.2, 3.0))
    creep_speed: float = setting(
        0.07, "The speed onto the dock, in m/s; raised if the motors ignore it.", limits=(0.01, 0.3)
    )
    standoff: float = setting(
        1.0, "How far in front of a marker go_to ends, in metres.", limits=(0.3, 5.0)
    )
    dock_distance: float = setting(
        0.3, "From the marker to the base's origin when docked, in metres.", limits=(0.0, 3.0)
    )
    dock_reverse: bool = setting(False, "Dock with the robot's back to the marker.")
    dock_attempts: int = setting(3, "Approaches before docking is given up.", limits=(1, 20))
    across_tolerance: float = setting(
        0.01, "Docked: metres to either side of the marker's axis.", limits=(0.001, 0.5)
    )
    along_tolerance: float = setting(
        0.02, "Docked: metres nearer or further than dock_distance.", limits=(0.002, 0.5)
    )
    yaw_tolerance: float = setting(0.035, "Docked: radians of yaw.", limits=(0.002, 0.5))
