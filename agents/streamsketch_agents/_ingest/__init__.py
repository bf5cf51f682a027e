"""The ingest agent: reads input partitions, and sends partials and dead letters."""
