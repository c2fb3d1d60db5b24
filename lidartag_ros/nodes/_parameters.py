"""ROS parameters that describe themselves and refuse a bad value with the reason."""

import dataclasses
import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from rcl_interfaces.msg import (
    FloatingPointRange,
    IntegerRange,
    ParameterDescriptor,
    SetParametersResult,
)

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.core.settings import Settings
from lidartag_ros.nodes._log import explain

OnChange = Callable[[Any], object] | None


@dataclass(eq=False)
class _Group:
    """Parameters that make one value, and who to tell when it changes."""

    value: Any
    changed: Callable[[Any, dict[str, Any]], Any]
    on_change: OnChange


class Parameters:
    def __init__(self, ros: Any) -> None:
        self._ros = ros
        # rclpy has no public list of what the user gave, and ignores a misspelt name in silence.
        self._given = {name: given.value for name, given in ros._parameter_overrides.items()}
        self._groups: dict[str, _Group] = {}
        ros.add_on_set_parameters_callback(self._on_set)

    def declare(self, name: str, default: Any, description: str, on_change: OnChange) -> Any:
        def changed(_: Any, values: dict[str, Any]) -> Any:
            return _like(default, values[name], name)

        group = _Group(changed(None, {name: self._initial(name, default)}), changed, on_change)
        self._declare(name, group.value, group, ParameterDescriptor(description=description))
        return group.value

    def declare_settings(self, kind: type[Settings], on_change: OnChange, prefix: str) -> Any:
        fields = {f"{prefix}.{f.name}".lstrip("."): f for f in dataclasses.fields(kind)}

        def changed(old: Settings, values: dict[str, Any]) -> Settings:
            cast = {fields[n].name: _like(fields[n].default, v, n) for n, v in values.items()}
            return dataclasses.replace(old, **cast)

        initial = {name: self._initial(name, field.default) for name, field in fields.items()}
        group = _Group(changed(kind(), initial), changed, on_change)
        for name, field in fields.items():
            self._declare(name, getattr(group.value, field.name), group, _describe(field))
        return group.value

    def unknown(self) -> list[str]:
        """A warning for each parameter that was given and never declared."""
        warnings = []
        for name in self._given:
            if not self._ros.has_parameter(name):
                near = difflib.get_close_matches(name, self._groups, 1)
                hint = f"; did you mean {near[0]}?" if near else ""
                warnings.append(f"there is no parameter {name}{hint}")
        return warnings

    def _initial(self, name: str, default: Any) -> Any:
        given = self._given.get(name)
        return default if given is None else given

    def _declare(self, name: str, value: Any, group: _Group, descriptor: Any) -> None:
        descriptor.read_only = group.on_change is None
        descriptor.dynamic_typing = True  # So that `1` does for 1.0; `_like` checks the type.
        self._ros.declare_parameter(name, value, descriptor, ignore_override=True)
        self._groups[name] = group

    def _on_set(self, parameters: Sequence[Any]) -> Any:
        changes: dict[_Group, dict[str, Any]] = {}
        for parameter in parameters:
            if parameter.name in self._groups:
                group = self._groups[parameter.name]
                changes.setdefault(group, {})[parameter.name] = parameter.value
        before = []
        try:
            for group, values in changes.items():
                old = group.value
                _apply(group, group.changed(old, values))
                before.append((group, old))
        except Exception as error:
            for group, old in reversed(before):
                _apply(group, old)
            return SetParametersResult(successful=False, reason=explain(error))
        return SetParametersResult(successful=True)


def _apply(group: _Group, value: Any) -> None:
    if group.on_change:
        group.on_change(value)
    group.value = value


def _like(default: Any, value: Any, name: str) -> Any:
    """The value in the default's type. A list may be one string, as launch arguments are."""
    if isinstance(default, list):
        words = value.split() if isinstance(value, str) else value
        if isinstance(words, Sequence) and all(isinstance(word, str) for word in words):
            return [word for word in words if word]
        raise LidartagError(f"{name} must be a list of strings, not {value!r}")
    if type(default) is float and type(value) is int:
        return float(value)
    if type(value) is not type(default):
        raise LidartagError(f"{name} must be of type {type(default).__name__}, not {value!r}")
    return value


def _describe(field: "dataclasses.Field[Any]") -> Any:
    descriptor = ParameterDescriptor(description=field.metadata["description"])
    limits, choices = field.metadata["limits"], field.metadata["choices"]
    if choices:
        descriptor.additional_constraints = f"One of {', '.join(choices)}."
    if limits and isinstance(field.default, float):
        low, high = map(float, limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif limits:
        low, high = map(int, limits)
        descriptor.integer_range = [IntegerRange(from_value=low, to_value=high, step=1)]
    return descriptor
