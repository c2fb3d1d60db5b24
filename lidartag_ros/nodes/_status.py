"""What a node says of itself on /diagnostics."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import IntEnum

from lidartag_ros.io import msgs

DIAGNOSTICS = "diagnostic_msgs/msg/DiagnosticArray"


class Level(IntEnum):
    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    level: Level
    message: str
    values: Mapping[str, object] = field(default_factory=dict)


def diagnostics(stamp: float, node: str, statuses: Mapping[str, Status]) -> msgs.Message:
    entries = [
        {
            "level": status.level,
            "name": f"{node}: {name}",
            "hardware_id": node,
            "message": status.message,
            "values": [
                {"key": key, "value": f"{value:.4g}" if isinstance(value, float) else str(value)}
                for key, value in status.values.items()
            ],
        }
        for name, status in statuses.items()
    ]
    return msgs.Message(DIAGNOSTICS, {"header": msgs.header(stamp, ""), "status": entries})
