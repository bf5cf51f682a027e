"""Puts a command's question to a store or to a server, and prints the answer."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from streamsketch_agents._cli.tables import csv_text
from streamsketch_agents._printable import printable

if TYPE_CHECKING:
    from streamsketch._query.tables import Table


def ask(route: str, store: Path | None, url: str | None, options: dict[str, Any]) -> bytes:
    """`options` are named as the route's parameters."""
    from streamsketch_agents._answers import pairs_of

    pairs = pairs_of(**options)
    if store and not url:
        from streamsketch_agents._store.answering import answer

        return answer(store, route, pairs)
    if url and not store:
        from streamsketch_agents._http.access import read_token
        from streamsketch_agents._http.fetching import fetch

        return fetch(url, route, pairs, read_token())
    raise click.UsageError("give either --store DB or --url URL")


def show(body: bytes, output_format: str, table_text: Callable[["Table"], str]) -> None:
    from streamsketch._query.tables import decode_table, row_documents

    table = decode_table(body)
    for warning in table.warnings:
        click.echo(f"warning: {printable(warning)}", err=True)
    if output_format == "json":
        click.echo(body)
    elif output_format == "csv":
        # As bytes, so that a file is UTF-8 whatever the locale.
        click.echo(csv_text(row_documents(table)).encode(), nl=False)
    else:
        click.echo(table_text(table))
