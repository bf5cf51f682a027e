"""Each question that a store answers, by the name of its route."""

from collections.abc import Callable
from pathlib import Path

import orjson

from streamsketch._query.answering import answer_funnel, answer_query
from streamsketch._query.catalog import answer_catalog, answer_values
from streamsketch._query.cohorts import answer_retention
from streamsketch._query.exporting import export_sketch
from streamsketch._query.parameters import Pairs
from streamsketch_agents._heap import keep_freed_memory
from streamsketch_agents._store.connections import Connections
from streamsketch_agents._store.reading import reading

_DOCUMENTS = {
    "query": answer_query,
    "funnel": answer_funnel,
    "retention": answer_retention,
    "catalog": answer_catalog,
    "values": answer_values,
}
ROUTES = (*_DOCUMENTS, "export")

# About what a query allocates. Faulting that in again can be a third of its time.
keep_freed_memory(4 << 20)


def answer(
    store: Path | Connections, route: str, pairs: Pairs, check_deadline: Callable[[], None] = lambda: None
) -> bytes:
    """JSON, or for "export" a sketch."""
    with reading(store, check_deadline) as source:
        return export_sketch(source, pairs) if route == "export" else orjson.dumps(_DOCUMENTS[route](source, pairs))
