"""The ingest operator: rows of events in, and partial sketches out."""
