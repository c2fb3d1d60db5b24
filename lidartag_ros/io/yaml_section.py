"""A mapping from a YAML file, whose values are checked as they are asked for."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.text import parse_number

_REQUIRED: Any = object()


class Section(dict[Any, Any]):
    """A mapping that ignores the letter case of its keys and knows where it stood."""

    def __init__(self, path: str = "", line: int = 0) -> None:
        super().__init__()
        self.path, self.line = path, line
        self._keys: dict[Any, tuple[Any, int]] = {}

    def put(self, key: Any, value: Any, line: int) -> None:
        self[key] = value
        self._keys.setdefault(_fold(key), (key, line))

    def __missing__(self, key: Any) -> Any:
        if _fold(key) not in self._keys:
            raise KeyError(key)
        return self[self._keys[_fold(key)][0]]

    def __contains__(self, key: Any) -> bool:
        return _fold(key) in self._keys

    def get(self, key: Any, default: Any = None) -> Any:
        return self[key] if _fold(key) in self._keys else default

    def error(self, message: str, key: str | None = None) -> LidartagError:
        line = self._keys.get(_fold(key), (key, self.line))[1]
        return LidartagError(f"{self.path}: line {line}: {message}")

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Give an error that is raised inside this section's file and line."""
        try:
            yield
        except LidartagError as error:
            if str(error).startswith(f"{self.path}:"):
                raise
            raise self.error(str(error)) from None

    def need(self, key: str, default: Any = _REQUIRED) -> Any:
        value = self.get(key)
        if value is None and default is _REQUIRED:
            raise self.error(f"`{key}` is missing", key)
        return default if value is None else value

    def number(self, key: str, default: Any = _REQUIRED) -> float:
        value = self.need(key, default)
        return value if value is default else self._finite(key, value)

    def integer(self, key: str, default: Any = _REQUIRED) -> int:
        value = self.need(key, default)
        if value is default or type(value) is int:
            return value
        if not (number := self._finite(key, value)).is_integer():
            raise self.error(f"`{key}` must be a whole number, not {number:g}", key)
        return int(number)

    def text(self, key: str, default: Any = _REQUIRED) -> str:
        value = self.need(key, default)
        if isinstance(value, list | dict):
            raise self.error(f"`{key}` must be text, not a list or a mapping", key)
        return value if value is default else str(value).strip()

    def numbers(self, key: str, shape: int | tuple[int, ...] = -1) -> Array:
        """An array of this shape, written flat or nested; -1 stands for any length."""
        flat = [self._finite(key, value) for value in flatten(self.need(key))]
        try:
            return np.array(flat).reshape(shape)
        except ValueError:
            wanted = " × ".join(map(str, np.atleast_1d(shape))).replace("-1", "N")
            hint = " (write decimals with a point)" if len(flat) > abs(np.prod(shape)) else ""
            raise self.error(
                f"`{key}` needs {wanted} numbers, not {len(flat)}{hint}", key
            ) from None

    def section(self, key: str) -> "Section":
        if not isinstance(value := self.need(key), Section):
            raise self.error(f"`{key}` must hold `name: value` pairs", key)
        return value

    def sections(self, key: str, default: Any = _REQUIRED) -> "list[Section]":
        value = self.need(key, default)
        if not isinstance(value, list) or not all(isinstance(item, Section) for item in value):
            raise self.error(f"`{key}` must be a list whose entries hold `name: value` pairs", key)
        return value

    def check_format(self, known: int) -> None:
        if (found := self.integer("format")) != known:
            raise self.error(f"format {found} is unknown; this release reads {known}", "format")

    def refuse_decimal_commas(self) -> None:
        """Between braces, `size: 1,5` is valid YAML for a size of 1 and a key 5."""
        if any(value is None and isinstance(key, int | float) for key, value in self.items()):
            raise self.error("a number stands alone; write decimals with a point, not a comma")

    def _finite(self, key: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else parse_number(str(value))
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise self.error(f"`{key}` holds {str(value)[:40]!r}, which is not a number", key)
        return number


def _fold(key: Any) -> Any:
    return key.strip().lower() if isinstance(key, str) else key


def flatten(value: Any) -> list[Any]:
    if not isinstance(value, list):
        return [value]
    return [leaf for item in value for leaf in flatten(item)]
