"""The answer to a query, a funnel or a retention request, and its JSON."""

from collections.abc import Sequence
from typing import Any, NamedTuple, NotRequired, TypedDict

import orjson

from streamsketch._records.rows import Row, read_row, row_document

# One that the plan has no use for, or that is not a set, has no sample to show.
ExplainedOperand = TypedDict(
    "ExplainedOperand",
    {
        "name": str,
        "selector": str,
        "from": str,
        "to": str,
        "keys": NotRequired[int],
        "sketches": NotRequired[dict[str, int]],
        "theta": NotRequired[float],
        "retained": NotRequired[int],
        "estimate": NotRequired[float],
    },
)


class Explanation(TypedDict):
    plan: str | None
    operands: list[ExplainedOperand]
    limited_by: str | None
    advice: str | None


class Table(NamedTuple):
    exprs: Sequence[str]
    """The expression as it was asked, or a funnel's stages."""
    warnings: Sequence[str]
    rows: Sequence[Row]
    plan: str | None = None
    explanations: Sequence[Explanation] = ()
    """One for each row, if they were asked for."""

    def stage_text(self, row: Row) -> str | None:
        return None if row.stage is None else self.exprs[row.stage - 1]


def row_documents(table: Table) -> list[dict[str, Any]]:
    return [row_document(row, table.stage_text(row)) for row in table.rows]


def encode_table(table: Table) -> bytes:
    asked: dict[str, object] = {"exprs": table.exprs} if len(table.exprs) > 1 else {"expr": table.exprs[0]}
    asked |= {"plan": table.plan} if table.plan else {}
    rows = row_documents(table)
    for row, explanation in zip(rows, table.explanations, strict=False):
        row["explain"] = explanation
    return orjson.dumps(asked | {"warnings": table.warnings, "rows": rows})


def decode_table(data: bytes) -> Table:
    document = orjson.loads(data)
    return Table(
        document.get("exprs") or [document["expr"]],
        document["warnings"],
        list(map(read_row, document["rows"])),
        document.get("plan"),
        [row["explain"] for row in document["rows"] if "explain" in row],
    )
