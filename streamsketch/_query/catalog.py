"""What a store holds, for people and for completion."""

from itertools import islice
from typing import Any

from streamsketch._errors import UsageError
from streamsketch._query.requests import Values
from streamsketch._query.source import Source
from streamsketch._suggestions import suggestion
from streamsketch._time import EARLIEST_MS, LATEST_MS, format_instant

Document = dict[str, Any]
_OF_A_QUERY = {"expr", "window", "step"}


def answer_catalog(source: Source) -> Document:
    definition = source.definition
    metrics = []
    for name, metric in definition.metrics.items():
        start, end = map(format_instant, source.extents[name]) if name in source.extents else (None, None)
        settings = {"type": metric.type, "field": metric.field, "by": list(metric.by), "k": metric.k}
        metrics.append({"name": name, **settings, "from": start, "to": end})
    return {
        "name": definition.name,
        "window": str(definition.windows.size),
        "timezone": definition.windows.timezone.key,
        "rollups": source.rollups,
        "watermark": format_instant(source.watermark_ms) if EARLIEST_MS < source.watermark_ms < LATEST_MS else None,
        "metrics": metrics,
        "queries": [
            {"name": name, **query.model_dump(mode="json", include=_OF_A_QUERY)}
            for name, query in definition.queries.items()
        ],
    }


def answer_values(source: Source, request: Values) -> Document:
    (name, field, prefix, limit), metrics = request, source.definition.metrics
    if name not in metrics:
        raise UsageError(f"metric: unknown metric {name[:60]}; {suggestion(name, metrics, 'metrics')}")
    if field not in (by := metrics[name].by):
        raise UsageError(f"field: {name} has no key field {field[:60]}; {suggestion(field, by, 'key fields')}")
    values = list(islice(source.values(name, field, prefix), limit + 1))
    return {"values": values[:limit], "truncated": len(values) > limit}
