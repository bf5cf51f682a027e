import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsketch_agents._cli.asking import ask, show
from streamsketch_agents._cli.options import answer_options, source_options, table_options
from streamsketch_agents._cli.tables import aligned, number, rows_table
from streamsketch_agents._printable import printable

if TYPE_CHECKING:
    from streamsketch._query.tables import Explanation, Table
    from streamsketch._records.rows import Row


@click.command("query")
@click.argument("expr")
@source_options
@table_options
@click.option("--explain", is_flag=True, help="Show the plan, each operand's sample, and what limits the accuracy.")
@answer_options
def command(store: Path | None, url: str | None, output_format: str, **options: Any) -> None:
    """Answer a question, with error bounds.

    \b
    EXPR is one of:
      users{country="DE", page=~"/shop/.*"}    distinct ids; also != and !~
      users{"Branch Name"="North"}             a field name with spaces
      A | B    A & B    A - B                  in either, in both, in A alone
      users[2024-03]    users offset 7d        an operand's own range
      jaccard(A, B)    ratio(A, B)    count(users)
      quantile(latency, 0.5, 0.99)    rank(latency, 250)

    \b
    Example:
      streamsketch query 'users{page="/cart"} - users{page="/paid"}' --store shop.db --step 1d
    """
    if options["explain"] and output_format == "csv":
        raise click.UsageError("--explain does not fit in CSV; use --format table or json")
    show(ask("query", store, url, options), output_format, _table_text)


def _table_text(table: "Table") -> str:
    text = rows_table(table, counts=_is_count(table.exprs[0]))
    # Several quantiles of one range and group share their explanation.
    explanations = dict.fromkeys(map(_explanation, table.rows, table.explanations))
    return "\n\n".join([text, f"plan: {table.plan}", *explanations]) if explanations else text


def _is_count(expr: str) -> bool:
    if not (call := re.match(r"\s*(\w+)\s*\(", expr)):
        return True
    from streamsketch._query.functions import FUNCTIONS

    # A server of a later release may have functions that this one lacks.
    return (function := FUNCTIONS.get(call[1].lower())) is not None and function.unit == "count"


def _explanation(row: "Row", explanation: "Explanation") -> str:
    from streamsketch._records.rows import written

    lines = [["", "operand", "from", "to", "keys", "sketches", "theta", "samples", "estimate"]]
    for operand in explanation["operands"]:
        sample = ["-"] * 5
        if "theta" in operand:
            sketches = " + ".join(f"{count:,} x {window}" for window, count in operand["sketches"].items())
            samples, estimate = (number(value, whole=True) for value in (operand["retained"], operand["estimate"]))
            sample = [f"{operand['keys']:,}", sketches or "0", f"{operand['theta']:.3g}", samples, estimate]
        lines.append([operand["name"], operand["selector"], operand["from"], operand["to"], *sample])
    group = "".join(f", {field}={value}" for field, value in row.by.items())
    ran = f", ran as {explanation['plan']}" if explanation["plan"] else ""
    title = f"{written(row.start)} to {written(row.end)}{group}{ran}; samples in the answer: {row.retained:,}"
    return "\n".join(filter(None, [printable(title), aligned(lines, right=range(4, 9)), explanation["advice"]]))
