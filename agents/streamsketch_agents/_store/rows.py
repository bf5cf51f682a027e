"""Runs a statement over many rows at a time. One call for each row would cost more than SQLite's own work."""

import sqlite3
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

# Few sizes, so that few statements have to be prepared.
_ROWS_AT_ONCE = (256, 64, 16, 4, 1)


def execute_for_rows(
    connection: sqlite3.Connection, statement: str, shared: Sequence[object], *columns: Sequence[object]
) -> list[Any]:
    """`statement` names `shared` as ?1, ?2 and so on, and after them reads `column1` and the rest from `{rows}`."""
    results, start, width = [], 0, len(columns)
    for size in _ROWS_AT_ONCE:
        while len(columns[0]) - start >= size:
            parameters = [*shared, *[None] * (width * size)]
            for place, column in enumerate(columns, len(shared)):
                parameters[place::width] = column[start : start + size]
            results += connection.execute(_with_rows(statement, len(shared), width, size), parameters).fetchall()
            start += size
    return results


@lru_cache(maxsize=64)
def _with_rows(statement: str, shared_count: int, width: int, size: int) -> str:
    # A bare ? takes the number after the highest before it. Numbering them all would make binding quadratic.
    marks = [f"?{shared_count + 1}", *"?" * (width * size - 1)]
    rows = (",".join(marks[start : start + width]) for start in range(0, len(marks), width))
    return statement.format(rows=f"(VALUES ({'),('.join(rows)}))")
