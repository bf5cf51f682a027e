"""Each question by the name of its route, from parameters to bytes. HTTP and the command line share these."""

from collections.abc import Callable

import orjson

from streamsketch._query.answering import answer_funnel, answer_query
from streamsketch._query.catalog import answer_catalog, answer_values
from streamsketch._query.cohorts import answer_retention
from streamsketch._query.exporting import export_sketch
from streamsketch._query.parameters import Pairs, Parameters
from streamsketch._query.requests import Export, Funnel, Query, Retention, Values
from streamsketch._query.source import Source
from streamsketch._query.tables import encode_table


def _catalog(source: Source, pairs: Pairs) -> bytes:
    Parameters(pairs, known=())
    return orjson.dumps(answer_catalog(source))


ROUTES: dict[str, Callable[[Source, Pairs], bytes]] = {
    "query": lambda source, pairs: encode_table(answer_query(source, Query.read(pairs))),
    "funnel": lambda source, pairs: encode_table(answer_funnel(source, Funnel.read(pairs))),
    "retention": lambda source, pairs: encode_table(answer_retention(source, Retention.read(pairs))),
    "catalog": _catalog,
    "values": lambda source, pairs: orjson.dumps(answer_values(source, Values.read(pairs))),
    "export": lambda source, pairs: export_sketch(source, Export.read(pairs)),
}
