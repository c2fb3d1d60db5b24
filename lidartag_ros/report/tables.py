"""Tables for the terminal, for a web page and for a spreadsheet. In each, text stays text."""

import csv
import html
import io
from collections.abc import Iterable, Sequence
from typing import NamedTuple

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class Table(NamedTuple):
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    words: int = 1
    """How many leading columns hold words; the others hold numbers."""


def as_text(table: Table) -> str:
    rows = [[str(cell) for cell in row] for row in (table.header, *table.rows)]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "  ".join(
            cell.ljust(width) if index < table.words else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        for row in rows
    )
    return "\n".join([table.title, *(f"  {line}" for line in lines)])


def as_html(table: Table) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        items = (
            f"<{tag}{' class=number' * (index >= table.words)}>{html.escape(str(cell))}</{tag}>"
            for index, cell in enumerate(cells)
        )
        return f"<tr>{''.join(items)}</tr>\n"

    body = row(table.header, "th") + "".join(row(cells, "td") for cells in table.rows)
    caption = f"<caption>{html.escape(table.title)}</caption>"
    return f"<div class=table><table>{caption}\n{body}</table></div>"


def as_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    """A text that a spreadsheet would run as a formula gets a leading apostrophe."""
    file = io.StringIO()
    # With text in quotes, a semicolon in a name cannot start a cell where that is the separator.
    writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
    for row in header, *rows:
        writer.writerow(_inert(cell) if isinstance(cell, str) else cell for cell in row)
    return file.getvalue().encode(errors="backslashreplace")


def _inert(text: str) -> str:
    return f"'{text}" if text.lstrip(" ").startswith(_FORMULA_STARTS) else text
