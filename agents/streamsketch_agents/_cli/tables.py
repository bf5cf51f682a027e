"""Rows as a table for people, and as CSV."""

import csv
import io
import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, Any

from streamsketch_agents._printable import printable

if TYPE_CHECKING:
    from streamsketch._query.tables import Table

_CSV_COLUMNS = ("from", "to", "estimate", "lower", "upper", "exact", "complete", "retained", "gap")
# A spreadsheet runs a cell that starts like this as a formula.
_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_NUMBER = re.compile(r"-[0-9]+(\.[0-9]+)?")


def csv_text(rows: Sequence[dict[str, Any]]) -> str:
    """A key field is a column of its own name, or `by.NAME` where a row has that name already."""
    flat = [_flattened(row) for row in rows]
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_csv_cell, flat[0] if flat else _CSV_COLUMNS))
    writer.writerows(map(_csv_cell, row.values()) for row in flat)
    return text.getvalue()


def rows_table(table: "Table", counts: bool) -> str:
    """With `counts`, the answers are numbers of ids or events, and so are rounded."""
    from streamsketch._records.rows import written

    if not table.rows:
        return "no rows: no group has events in this range"
    first = table.rows[0]
    stages, shares = (["stage", "expr"], ["share"]) if first.stage else ([], [])
    asked = [name for name in ("rank", "value") if getattr(first, name) is not None]
    flags = ["exact", "complete", *["gap"] * any(row.gap for row in table.rows)]
    header = ["from", "to", *first.by, *stages, *asked, "estimate", "lower", "upper", *shares, *flags]
    lines = [
        [
            written(row.start),
            written(row.end),
            *(value or '""' for value in row.by.values()),
            *([str(row.stage), table.exprs[row.stage - 1]] if row.stage else []),
            *(f"{getattr(row, name):.15g}" for name in asked),
            *(number(value, whole=counts) for value in (row.estimate, row.lower, row.upper)),
            *([percent(row.share)] if shares else []),
            *("yes" if getattr(row, flag) else "no" for flag in flags),
        ]
        for row in table.rows
    ]
    first_number = header.index("estimate", 2 + len(first.by))
    return aligned([header, *lines], right=range(first_number, first_number + 3 + len(shares)))


def aligned(lines: Sequence[Sequence[str]], right: Collection[int] = ()) -> str:
    cells = [[printable(cell) for cell in line] for line in lines]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]

    def padded(position: int, cell: str) -> str:
        room = " " * (widths[position] - _width(cell))
        return room + cell if position in right else cell + room

    return "\n".join("  ".join(padded(*each) for each in enumerate(line)).rstrip() for line in cells)


def number(value: float | None, whole: bool = False) -> str:
    if value is None:
        return "-"
    return f"{value:,.0f}" if whole or 1e6 <= abs(value) < 1e15 else f"{value:,.6g}"


def percent(share: float | None) -> str:
    return "-" if share is None else f"{share:.1%}"


def _width(text: str) -> int:
    if text.isascii():
        return len(text)
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def _flattened(row: dict[str, Any]) -> dict[str, Any]:
    rest = {name: value for name, value in row.items() if name not in ("from", "to", "by")}
    key = {f"by.{field}" if field in row else field: value for field, value in row["by"].items()}
    return {"from": row["from"], "to": row["to"], **key, **rest}


def _csv_cell(value: object) -> object:
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str) and _FORMULA.match(value) and not _NUMBER.fullmatch(value):
        return f"'{value}"
    return value
