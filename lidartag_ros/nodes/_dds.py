"""Applies the Fast DDS profile without which clouds and images are lost."""

import os
from pathlib import Path

_PROFILE = "config/fastdds.xml"
_VARIABLES = "FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"


def use_large_message_profile() -> None:
    """Leave a user's own profile alone, and Humble's loopback mode, which ours would undo."""
    if any(map(os.environ.get, _VARIABLES)) or os.environ.get("ROS_LOCALHOST_ONLY") == "1":
        return
    if Path("DEFAULT_FASTRTPS_PROFILES.xml").exists():
        return
    # A checkout holds it beside the package; an install, under the prefix.
    parents = Path(__file__).resolve().parents
    for folder in parents[2], *(prefix / "share/lidartag_ros" for prefix in parents):
        if (folder / _PROFILE).is_file():
            os.environ.update(dict.fromkeys(_VARIABLES, str(folder / _PROFILE)))
            return
