"""YAML and JSON files, read within limits and with the line of every mistake."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.atomic import atomic_write
from lidartag_ros.io.text import FilePath, read_text
from lidartag_ros.io.yaml_section import Section, flatten

MAX_BYTES = 16_000_000
MAX_DEPTH = 32
MAX_VALUES = 1_000_000
"""An alias counts as all that it stands for."""

_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d{1,30}")
_FLOAT = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|\.(inf|nan))")


def read_yaml(path: FilePath) -> Any:
    """The first document, as Sections, lists and plain values. Type tags are ignored."""
    import yaml

    saved = read_text(path, MAX_BYTES)
    text = re.sub(r"\A\s*%YAML:.*", "", saved).replace("\t", "  ")
    try:
        _check_size(text)
        return _Builder(text, str(path)).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        problem = f"{error.problem}" + " (indent with spaces, not tabs)" * ("\n\t" in saved)
        raise LidartagError(f"{path}: line {line}: not valid YAML: {problem}") from None
    except (yaml.YAMLError, LidartagError) as error:
        raise LidartagError(f"{path}: {str(error).splitlines()[0]}") from None


def read_section(path: FilePath) -> Section:
    if not isinstance(document := read_yaml(path), Section):
        raise LidartagError(f"{path}: expected `name: value` lines")
    return document


def write_yaml(path: FilePath, data: Mapping[str, Any]) -> None:
    import yaml

    text = yaml.safe_dump(
        _plain(data), sort_keys=False, default_flow_style=None, width=200, allow_unicode=True
    )
    atomic_write(path, text)


def _check_size(text: str) -> None:
    """Counting separators is far quicker than parsing up to the limit."""
    if sum(map(text.count, (",", ": ", ":\n", "- ", "-\n", "? ", "?\n", "["))) > MAX_VALUES:
        raise LidartagError(f"the file holds more than {MAX_VALUES:,} values, which is the limit")


class _Builder:
    """Builds values straight from the parser's events, which is where limits can be held."""

    def __init__(self, text: str, path: str) -> None:
        import yaml

        self._parser: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)(text)
        self._path = path
        self._anchors: dict[str, tuple[Any, int]] = {}
        self._count = 0

    def document(self) -> Any:
        import yaml

        while not self._parser.check_event(yaml.StreamEndEvent):
            event = self._parser.get_event()
            if isinstance(event, yaml.NodeEvent) and (value := self._value(event, 0)) is not None:
                return value
        raise LidartagError("the file is empty")

    def _value(self, event: Any, depth: int) -> Any:
        import yaml

        line, before = event.start_mark.line + 1, self._count
        self._count += 1
        if depth > MAX_DEPTH:
            raise LidartagError(f"line {line}: nested deeper than the limit of {MAX_DEPTH} levels")
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line)
        value: Any
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style else _scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = []
            while not isinstance(item := self._parser.get_event(), yaml.SequenceEndEvent):
                value.append(self._value(item, depth + 1))
        else:
            value = self._section(line, depth + 1)
        if event.anchor:
            self._anchors[event.anchor] = value, self._count - before
        return value

    def _alias(self, anchor: str, line: int) -> Any:
        if anchor not in self._anchors:
            raise LidartagError(f"line {line}: the alias *{anchor} stands for nothing above it")
        value, count = self._anchors[anchor]
        self._count += count
        if self._count > MAX_VALUES:
            raise LidartagError(f"line {line}: aliases expand past the limit of {MAX_VALUES:,}")
        return value

    def _section(self, line: int, depth: int) -> Section:
        import yaml

        section, inherited = Section(self._path, line), []
        while not isinstance(event := self._parser.get_event(), yaml.MappingEndEvent):
            key, key_line = self._value(event, depth), event.start_mark.line + 1
            value = self._value(self._parser.get_event(), depth)
            if isinstance(key, list | dict):
                raise LidartagError(f"line {key_line}: a list or a mapping stands for a name")
            if key == "<<":
                inherited += [base for base in flatten(value) if isinstance(base, Section)]
            elif dict.__contains__(section, key):
                raise LidartagError(f"line {key_line}: `{key}` is given twice")
            else:
                section.put(key, value, key_line)
        for base in inherited:
            for key, value in base.items():
                if key not in section:
                    section.put(key, value, base.line)
        return section


def _scalar(text: str) -> Any:
    """YAML 1.2's plain values: `010` is ten, `1e-3` is a number and `no` is a word."""
    word = text.lower()
    if _INTEGER.fullmatch(word):
        return int(word)
    if _FLOAT.fullmatch(word):
        return float(word.replace(".inf", "inf").replace(".nan", "nan"))
    return _WORDS.get(word, text)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_plain(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return float(value) if isinstance(value, float) else value
