"""NAME.results: one row of a standing query. The highest revision replaces the others."""

from typing import NamedTuple

import orjson

from streamsketch._records import envelope
from streamsketch._records.envelope import typed
from streamsketch._records.rows import Row, read_row, row_document, written


class Result(NamedTuple):
    """Two are equal when publishing the second would tell nothing new."""

    query: str
    expr: str
    row: Row
    warnings: tuple[str, ...] = ()


def encode_result_key(result: Result, whole_query: bool = False) -> bytes:
    """`["abandoned", FROM, TO]`, then the rank or value where a query asks for them. A query that has only one range,
    however its ends move, has null in their place."""
    row = result.row
    span = (None, None) if whole_query else (written(row.start), written(row.end))
    return orjson.dumps([result.query, *span, *(number for number in (row.rank, row.value) if number is not None)])


def encode_result(result: Result, revision: int) -> bytes:
    row = row_document(result.row)
    if result.row.gap:
        row["warnings"] = list(result.warnings)
    else:
        del row["gap"]  # The first release's schema allows no other fields.
    return envelope.dump({"query": result.query, "expr": result.expr, "revision": revision, **row})


def decode_result(data: bytes) -> tuple[Result, int]:
    """With its revision."""
    with envelope.reading("result"):
        document = envelope.load(data)
        warnings = tuple(typed(text, str) for text in typed(document.get("warnings", []), list))
        result = Result(typed(document["query"], str), typed(document["expr"], str), read_row(document), warnings)
        return result, typed(document["revision"], int)
