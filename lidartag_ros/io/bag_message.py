"""One message of a bag, which is read and decoded only when asked for."""

import struct
from functools import lru_cache
from typing import Any, NoReturn

from lidartag_ros.core.errors import LidartagError, require
from lidartag_ros.io import msgs
from lidartag_ros.io.storage.base import Bytes, Channel, Entry
from lidartag_ros.io.storage.compression import compression_of, unpack
from lidartag_ros.io.wire import Wire

TRANSFORMS = ("tf2_msgs/msg/TFMessage", "tf/msg/tfMessage")


class Message:
    """`time` is when it was recorded, in seconds."""

    __slots__ = ("_data", "_definition", "_load", "ros1", "time", "topic", "type")

    def __init__(self, channel: Channel, entry: Entry) -> None:
        self.topic, self.type, self._definition, encoding = channel
        self.ros1 = encoding == "ros1"
        self.time = entry.nanoseconds / 1e9
        self._load = entry.load
        self._data: Bytes | None = None

    @property
    def data(self) -> Bytes:
        """The serialised bytes. Read them while the bag is open."""
        if self._data is None:
            data = self._load()
            packed = not self.ros1 and compression_of(data) == "zstd"
            self._data = unpack(data, "zstd") if packed else data
        return self._data

    def header(self) -> tuple[float, str]:
        """The stamp and frame id of a message that starts with a header, or a list of such."""
        if self.type in TRANSFORMS:
            links = self.decode().transforms
            return msgs.Stamp.of(links[0].header.stamp) if links else self.time, ""
        try:
            return Wire(self.data, self.ros1).header()
        except struct.error:
            raise LidartagError("the message is cut short") from None

    def skipped(self, cause: Exception) -> str:
        return f"{self.topic}: a message was skipped: {cause}"

    def decode(self) -> Any:
        """The message as rosbags builds it."""
        data, store = memoryview(self.data), _typestore(self.type, self._definition)
        try:
            return (store.deserialize_ros1 if self.ros1 else store.deserialize_cdr)(data, self.type)
        except Exception as error:  # The generated decoders raise whatever bad bytes lead to.
            raise LidartagError(f"the message is not a valid {self.type}") from error


class _MissingField(LidartagError, AttributeError):
    """A bag may give a well-known type's name to other fields, which is bad input and no bug."""


def _missing_field(message: Any, name: str) -> NoReturn:
    raise _MissingField(f"the bag's definition of {message.__msgtype__} has no field {name!r}")


@lru_cache(maxsize=64)
def _typestore(name: str, definition: str) -> Any:
    """The bag's own definition where it has a whole one, else the standard one."""
    typesys = require("rosbags.typesys", "reading a bag")
    if definition:
        store = typesys.get_typestore(typesys.Stores.EMPTY)
        try:
            store.register(typesys.get_types_from_msg(definition, name))
            store.get_msgdef(name)
        except (typesys.TypesysError, KeyError, SyntaxError, RecursionError, AssertionError):
            pass
        else:
            for kind in store.types.values():
                kind.__getattr__ = _missing_field
            return store
    if name not in msgs.typestore().types:
        raise LidartagError(f"the bag does not define {name}")
    return msgs.typestore()
