from itertools import groupby
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsketch_agents._cli.asking import ask, show
from streamsketch_agents._cli.options import answer_options, source_options
from streamsketch_agents._cli.tables import aligned, number, percent

if TYPE_CHECKING:
    from streamsketch._query.tables import Table
    from streamsketch._records.rows import Row


@click.command("retention")
@click.argument("expr")
@source_options
@click.option("--step", required=True, metavar="LENGTH", help="The length of a cohort and of a period: 1d, 1w, 1mo.")
@click.option("--returning", metavar="EXPR", help="What counts as coming back. [default: EXPR]")
@click.option(
    "--cohort", metavar="[new|active]", help="The ids first seen in a step, or all that were seen in it. [default: new]"
)
@click.option("--periods", metavar="N", help="Follow each cohort for at most N steps.")
@answer_options
def command(store: Path | None, url: str | None, output_format: str, **options: Any) -> None:
    """Show how many of each cohort came back in each later period.

    EXPR is a set expression. JSON and CSV give each cell's bounds too.

    \b
    Example:
      streamsketch retention users --store shop.db --step 1mo
    """
    show(ask("retention", store, url, options), output_format, _table_text)


def _table_text(table: "Table") -> str:
    from streamsketch._records.rows import written

    rows = table.rows
    cohorts = [[written(start), *map(_cell, cells)] for start, cells in groupby(rows, key=attrgetter("cohort"))]
    width = len(cohorts[0])
    header = ["cohort", "size", *(f"+{period}" for period in range(1, width - 1))]
    lines = [aligned([header, *(line + [""] * (width - len(line)) for line in cohorts)], right=range(1, width))]
    if not all(row.exact for row in rows):
        lines.append("~ an estimate; --format csv gives its bounds")
    if not all(row.complete for row in rows):
        lines.append("* the period is not complete")
    if any(row.gap for row in rows):
        lines.append("! a gap: some of its events are missing")
    return "\n".join(lines)


def _cell(row: "Row") -> str:
    share = f" ({percent(row.share)})" if row.period and row.share is not None else ""
    marks = ("" if row.complete else "*") + ("!" if row.gap else "")
    return f"{'' if row.exact else '~'}{number(row.estimate, whole=True)}{share}{marks}"
