"""Puts one question to a store."""

from collections.abc import Callable
from pathlib import Path

from streamsketch._query.answering import answer_query
from streamsketch._query.parameters import Pairs
from streamsketch._query.requests import Query
from streamsketch._query.routes import ROUTES
from streamsketch._query.tables import Table
from streamsketch_agents._heap import keep_freed_memory
from streamsketch_agents._store.connections import Connections
from streamsketch_agents._store.source import reading

# About what a query allocates. Faulting that in again can be a third of its time.
keep_freed_memory(4 << 20)


def answer(
    store: Path | Connections, route: str, pairs: Pairs, check_deadline: Callable[[], None] = lambda: None
) -> bytes:
    """JSON, or for "export" a sketch."""
    with reading(store, check_deadline) as source:
        return ROUTES[route](source, pairs)


def query_store(store: Path, query: Query) -> Table:
    with reading(store) as source:
        return answer_query(source, query)
