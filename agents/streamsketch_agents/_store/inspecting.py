"""What a store holds, and how much room each part takes."""

from pathlib import Path
from typing import Any

from streamsketch._query.catalog import answer_catalog
from streamsketch_agents._store.database import format_version, read_header
from streamsketch_agents._store.source import reading


def describe_store(path: Path) -> dict[str, Any]:
    """The catalog, with each metric's keys and its snapshots by window size. Visits every row, but reads no sketch."""
    with reading(path) as source:
        connection, catalog = source.view.connection, answer_catalog(source)
        for metric in catalog["metrics"]:
            metric["keys"] = source.view.count_series(metric["name"])
            rows = connection.execute(
                """SELECT window_size, count(*), sum(events), sum(length(sketch)) FROM series CROSS JOIN snapshots
                WHERE metric = ? AND series_id = id GROUP BY window_size ORDER BY min(end_ms - start_ms)""",
                (metric["name"],),
            )
            metric["windows"] = [dict(zip(("size", "snapshots", "events", "bytes"), row, strict=True)) for row in rows]
        return {
            "kind": "store",
            "format_version": format_version(connection),
            "bytes": path.stat().st_size,
            "filled_from": "kafka" if read_header(connection).kafka_identity else "files",
            **catalog,
        }
