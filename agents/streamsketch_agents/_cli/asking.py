"""Puts a command's question to a store or to a server, and prints the answer."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click
import orjson

from streamsketch_agents._cli.tables import csv_text
from streamsketch_agents._printable import printable

Document = dict[str, Any]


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


def show(body: bytes, output_format: str, table_text: Callable[[Document], str]) -> None:
    document = orjson.loads(body)
    for warning in document["warnings"]:
        click.echo(f"warning: {printable(warning)}", err=True)
    if output_format == "json":
        click.echo(body)
    elif output_format == "csv":
        # As bytes, so that a file is UTF-8 whatever the locale.
        click.echo(csv_text(document["rows"]).encode(), nl=False)
    else:
        click.echo(table_text(document))
