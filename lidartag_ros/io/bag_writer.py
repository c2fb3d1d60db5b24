"""Writing ROS 2 bags."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lidartag_ros.core.errors import require
from lidartag_ros.io import msgs
from lidartag_ros.io.atomic import atomic_path, check_output
from lidartag_ros.io.text import FilePath


class BagWriter:
    """A context manager. `NAME.mcap` is one file; any other name is a folder with one inside.

    The bag appears when the context ends without an error.
    """

    def __init__(self, path: FilePath) -> None:
        self._path = Path(path)
        self._connections: dict[tuple[str, str], Any] = {}

    def __enter__(self) -> "BagWriter":
        rosbag2 = require("rosbags.rosbag2", "writing a bag")
        check_output(self._path, ())
        with ExitStack() as stack:
            folder = target = stack.enter_context(atomic_path(self._path))
            if self._path.suffix == ".mcap":
                folder = target.with_suffix("")
                stack.push(lambda failed, *_: None if failed else _keep_file(folder, target))
            writer = rosbag2.Writer(folder, version=8, storage_plugin=rosbag2.StoragePlugin.MCAP)
            self._writer = stack.enter_context(writer)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *error: Any) -> None:
        self._stack.__exit__(*error)

    def write(
        self, topic: str, message: msgs.Message, stamp: float, *, latched: bool = False
    ) -> None:
        """Record a message at `stamp`. `/tf_static` is always latched."""
        topic = "/" + topic.lstrip("/")
        if (topic, message.type) not in self._connections:
            self._connections[topic, message.type] = self._writer.add_connection(
                topic,
                message.type,
                typestore=msgs.typestore(),
                offered_qos_profiles=[_qos(latched or topic == "/tf_static")],
            )
        time = msgs.header(stamp, "")["stamp"]
        nanoseconds = max(time["sec"] * 1_000_000_000 + time["nanosec"], 0)
        connection = self._connections[topic, message.type]
        self._writer.write(connection, nanoseconds, msgs.serialize(message))


def _keep_file(folder: Path, target: Path) -> None:
    next(folder.glob("*.mcap")).rename(target)


def _qos(latched: bool) -> Any:
    from rosbags import interfaces as ros

    never = ros.QosTime(0, 0)
    return ros.Qos(
        history=ros.QosHistory.KEEP_LAST,
        depth=10,
        reliability=ros.QosReliability.RELIABLE,
        durability=ros.QosDurability.TRANSIENT_LOCAL if latched else ros.QosDurability.VOLATILE,
        deadline=never,
        lifespan=never,
        liveliness=ros.QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=never,
        avoid_ros_namespace_conventions=False,
    )
