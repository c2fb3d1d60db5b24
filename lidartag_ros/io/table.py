"""Tables of numbers, as programs and spreadsheets write them."""

import csv
import itertools
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lidartag_ros.core.arrays import Array
from lidartag_ros.core.errors import LidartagError
from lidartag_ros.io.text import FilePath, naming, parse_number, read_text

_MAX_LINES_ABOVE = 100
_STRETCH = 1 << 16
_BLANK = " \t,;|\"'"
_SPACES = " "
_SEPARATORS = (";", "\t", "|", _SPACES, ",")
_MISSING = ("", "na", "n/a", "#n/a", "null", "none", "-")
_LENGTHS = {"cm": 0.01, "mm": 0.001, "ft": 0.3048}
_UNIT = re.compile(r"[(\[]?(-?|[cm]?m|ft|rad|deg|°|[mnuµ]?s|%|db)[)\]]?", re.IGNORECASE)


class NoTable(LidartagError):
    """The text is not a broken table, but something else."""


@dataclass(frozen=True, eq=False)
class Table:
    """`values` is (rows, columns), NaN for an empty cell or a column of text."""

    names: tuple[str, ...]
    values: Array
    lines: Array
    """The line of the file that each row came from."""

    def index(self, *aliases: str) -> int | None:
        """The first column of these names, whatever its case, punctuation and (units)."""
        keys = [_key(name) for name in self.names]
        return next((keys.index(key) for key in map(_key, aliases) if key in keys), None)

    def column(self, *aliases: str) -> Array | None:
        at = self.index(*aliases)
        return None if at is None else in_metres(self.names[at], self.values[:, at])

    def columns(self, *names: str) -> Array | None:
        """These columns side by side, if all are there."""
        found = [column for column in map(self.column, names) if column is not None]
        return np.column_stack(found) if len(found) == len(names) else None


def in_metres(name: str, values: Array) -> Array:
    """A column's values, scaled if its name gives another unit of length, as in `X (mm)`."""
    unit = re.search(r"[(\[]\s*(\w+)\s*[)\]]", name)
    return values * _LENGTHS[unit[1]] if unit and unit[1] in _LENGTHS else values


def read_table(path: FilePath) -> Table:
    with naming(path):
        return parse_table(read_text(path))


def parse_table(text: str, first_line: int = 1) -> Table:
    """The rows of numbers, named by the line above them. Titles and `#` comments are skipped."""
    above = list(itertools.islice(_filled_lines(text, first_line), _MAX_LINES_ABOVE))
    start, separator = _first_row([line for _, line in above])
    header, first = above[start - 1][1] if start else "", above[start][0]
    rest = text.split("\n", first - first_line)[-1].rstrip("\n ")
    values = _parse_plain(rest, separator)
    if values is not None:
        lines = np.arange(first, first + len(values))
    else:
        filled = _filled_lines(rest, first)
        body = [row for row in filled if row[1] != header and not _is_comment(row[1])]
        values, lines = _parse_cells(body, separator), np.array([number for number, _ in body])
    names = _names([line for _, line in above[:start]], separator)
    width = values.shape[1]
    if separator == "," and 2 < len(names) < width and not any(" " in name for name in names):
        raise LidartagError(
            f"line {first} has {width} values under {len(names)} names; "
            "with decimal commas, separate the values by semicolons"
        )
    if not width - 1 <= len(names) <= width + 1:
        names = []
    names = [name.lower() for name in names[:width]]
    return Table(tuple(names), values, lines)


def _names(above: Sequence[str], separator: str) -> list[str]:
    """The last line above the numbers, or the one before it if that line holds only units."""
    before, last = (_split(line.lstrip("#/% "), separator) for line in ["", "", *above][-2:])
    if not 0 < len(last) <= len(before) or not all(map(_UNIT.fullmatch, last)):
        return last
    units = itertools.zip_longest(before, (unit.strip("()[]-") for unit in last))
    return [f"{name} ({unit})" if unit else name for name, unit in units]


def _lines(text: str) -> Iterator[str]:
    """A cloud's millions of lines would take more memory as a list than as numbers."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _STRETCH)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _filled_lines(text: str, first: int) -> Iterator[tuple[int, str]]:
    return (row for row in enumerate(_lines(text), first) if row[1].strip(_BLANK))


def _key(name: str) -> str:
    return re.sub(r"\(.*?\)|\[.*?\]|[\W_]", "", name.lower())


def _is_comment(line: str) -> bool:
    """Spreadsheets' errors, such as #VALUE!, only look like one."""
    return bool(re.match(r"\s*(#(?![A-Z/0]+[!?]|N/A)|//|%)", line))


def _split(line: str, separator: str) -> list[str]:
    if separator == _SPACES:
        cells = [cell.strip('"') for cell in line.split()]
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise LidartagError(f"this is not a table ({error})") from None
    cells = [cell.strip().lstrip("'") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _number(cell: str) -> float | None:
    try:
        return parse_number(cell)
    except ValueError:
        return None


def _first_row(lines: Sequence[str]) -> tuple[int, str]:
    """The first line that is mostly numbers, and what separates them."""
    for index, line in enumerate(lines):
        if _is_comment(line):
            continue
        for separator in _SEPARATORS:
            if separator == _SPACES and re.search(r",\s|\s,", line):
                continue
            cells = _split(line, separator)
            numbers = sum(_number(cell) is not None for cell in cells)
            if numbers >= 2 and 2 * numbers > sum(map(bool, cells)):
                return index, separator
    raise NoTable("found no rows of numbers")


def _parse_plain(text: str, separator: str) -> Array | None:
    """The quick way, where every line holds numbers and nothing else."""
    lines = _lines(text if separator == "," else text.replace(",", "."))
    try:
        delimiter = None if separator == _SPACES else separator
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    return values if len(values) == text.count("\n") + 1 else None


def _parse_cells(body: list[tuple[int, str]], separator: str) -> Array:
    rows = [_split(line.partition(" #")[0], separator) for _, line in body]
    columns = itertools.zip_longest(*rows[:_MAX_LINES_ABOVE], fillvalue="")
    numeric = [
        2 * sum(_number(cell) is not None for cell in cells) >= len(cells) for cells in columns
    ]
    needed = max(itertools.compress(itertools.count(1), numeric), default=0)
    values = np.full((len(rows), len(numeric)), math.nan)
    for row, (line, text), cells in zip(values, body, rows, strict=True):
        given = len(cells) if separator == _SPACES else text.count(separator) + 1
        if given < needed or len(cells) > len(row) or (separator == _SPACES and given < len(row)):
            hint = "; is the file cut off?" * (line == body[-1][0] and given < len(row))
            raise LidartagError(f"line {line} has {given} values, not {len(row)}{hint}")
        for column, cell in enumerate(cells):
            if (value := _number(cell)) is not None:
                row[column] = value
            elif column < needed and numeric[column] and cell.lower() not in _MISSING:
                raise LidartagError(f"line {line}: {cell[:40]!r} is not a number")
    return values
