"""Turns the plain messages of `io.msgs` into rclpy's."""

import array
import importlib
import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.msgs import Message

_NUMBERS = {
    "float": "f",
    "double": "d",
    "int8": "b",
    "uint8": "B",
    "int16": "h",
    "uint16": "H",
    "int32": "i",
    "uint32": "I",
    "int64": "q",
    "uint64": "Q",
}
# Every value is cast, because rclpy aborts the process on a NumPy scalar or an int for a float.
_CASTS: dict[str, Callable[[Any], Any]] = {
    **dict.fromkeys(_NUMBERS, int),
    "float": float,
    "double": float,
    "boolean": bool,
    "string": str,
    "octet": lambda value: bytes([value]),
}


@cache
def message_class(name: str) -> Any:
    package, *_, kind = name.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), kind)
    except ImportError:
        raise LidartagError(
            f"{name} needs the ROS package {package}: install and source it"
        ) from None


def to_rclpy(message: Message) -> Any:
    return _build(*message)


def _build(name: str, fields: dict[str, Any]) -> Any:
    casts = _casts(name)
    return message_class(name)(**{key: casts[key](value) for key, value in fields.items()})


@cache
def _casts(name: str) -> dict[str, Callable[[Any], Any]]:
    kinds = message_class(name).get_fields_and_field_types()
    return {key: _cast(kind) for key, kind in kinds.items()}


def _cast(kind: str) -> Callable[[Any], Any]:
    many = re.match(r"sequence<([\w/]+)|([\w/]+)\[", kind)
    if not many:
        return partial(_build, kind) if "/" in kind else _CASTS[kind]
    element = many[1] or many[2]
    if element not in _NUMBERS:
        cast = _cast(element)
        return lambda values: [cast(value) for value in values]
    if many[1]:
        return partial(_numbers, _NUMBERS[element])
    return partial(np.array, dtype=_NUMBERS[element])


def _numbers(typecode: str, values: Any) -> "array.array[Any]":
    """rclpy takes an `array.array` whole, and checks anything else item by item."""
    numbers = array.array(typecode)
    numbers.frombytes(np.ascontiguousarray(values, typecode).view(np.uint8).data)
    return numbers
