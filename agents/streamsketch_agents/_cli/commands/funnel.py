from pathlib import Path
from typing import Any

import click

from streamsketch_agents._cli.asking import ask, show
from streamsketch_agents._cli.options import answer_options, source_options, table_options
from streamsketch_agents._cli.tables import rows_table


@click.command("funnel", short_help="Count the ids that reach each stage.")
@click.argument("expr", nargs=-1, required=True, metavar="STAGE...")
@source_options
@table_options
@answer_options
def command(store: Path | None, url: str | None, output_format: str, **options: Any) -> None:
    """Count the ids that reach each stage, and their share of the first.

    Each STAGE is a set expression, intersected with those before it. The order of events within a range is not seen.

    \b
    Example:
      streamsketch funnel 'users{page="/"}' 'users{page="/cart"}' 'users{page="/paid"}' --store shop.db
    """
    show(ask("funnel", store, url, options), output_format, lambda table: rows_table(table, counts=True))
