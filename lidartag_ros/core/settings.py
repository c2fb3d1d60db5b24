"""Settings that describe themselves, so that flags, parameters and docs have one source."""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, TypeVar

from lidartag_ros.core.errors import LidartagError

T = TypeVar("T", bool, int, float, str)


def setting(
    default: T,
    description: str,
    *,
    limits: tuple[float, float] | None = None,
    choices: tuple[str, ...] | None = None,
) -> T:
    """A field of a `Settings` dataclass."""
    metadata = {"description": description, "limits": limits, "choices": choices}
    return dataclasses.field(default=default, metadata=metadata)


@dataclass(frozen=True)
class Settings:
    """The base of each method's settings: refuses a bad value with the reason."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            _check(field, getattr(self, field.name))


def _check(field: "dataclasses.Field[Any]", value: Any) -> None:
    kind = type(field.default)
    accepted = (int, float) if kind is float else kind
    if not isinstance(value, accepted) or isinstance(value, bool) != (kind is bool):
        raise LidartagError(f"{field.name} must be of type {kind.__name__}, not {value!r}")
    if isinstance(value, float) and not math.isfinite(value):
        raise LidartagError(f"{field.name} must be finite, not {value}")
    limits, choices = field.metadata["limits"], field.metadata["choices"]
    if limits and not limits[0] <= value <= limits[1]:
        raise LidartagError(
            f"{field.name} must be between {limits[0]:g} and {limits[1]:g}, not {value:g}"
        )
    if choices and value not in choices:
        raise LidartagError(f"{field.name} must be one of {', '.join(choices)}, not {value!r}")
