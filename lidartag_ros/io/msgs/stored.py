"""Messages as rosbags' objects and bytes."""

from functools import cache
from typing import Any

import numpy as np

from lidartag_ros.core.errors import require
from lidartag_ros.io.msgs.message import Fields, Message, definitions

_DTYPES = {"byte": "uint8", "char": "uint8", "octet": "uint8"}
_ZEROS = {"string": "", "bool": False, "float32": 0.0, "float64": 0.0}


@cache
def typestore() -> Any:
    """Jazzy's types and ours."""
    typesys = require("rosbags.typesys", "reading or writing a bag")
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    types: dict[str, Any] = {}
    for name, text in definitions().items():
        if name not in store.fielddefs:
            types |= typesys.get_types_from_msg(text, name)
    store.register(types)
    return store


def to_rosbags(message: Message) -> Any:
    return _instance(*message)


def serialize(message: Message) -> bytes:
    """The CDR bytes, as in a ROS 2 bag and on the wire."""
    return bytes(typestore().serialize_cdr(to_rosbags(message), message.type))


def _instance(name: str, fields: Fields) -> Any:
    store = typestore()
    defaults = {key: _value(kind, fields.get(key)) for key, kind in store.fielddefs[name][1]}
    if name == "geometry_msgs/msg/Quaternion" and not fields:
        defaults["w"] = 1.0
    return store.types[name](**(fields | defaults))


def _value(kind: tuple[Any, Any], given: Any) -> Any:
    node, detail = kind
    if node.name == "BASE":
        return _ZEROS.get(detail[0], 0) if given is None else given
    if node.name == "NAME":
        return _instance(detail, given or {})
    element, length = detail
    if given is None:
        given = [_value(element, None)] * (length if node.name == "ARRAY" else 0)
    if element[0].name == "NAME" or element[1][0] == "string":
        return [_value(element, item) for item in given]
    return np.asarray(given, _DTYPES.get(element[1][0], element[1][0]))
