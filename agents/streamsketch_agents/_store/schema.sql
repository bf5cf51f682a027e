-- Format version 1, kept in PRAGMA user_version.

-- One row.
CREATE TABLE pipeline (
    definition TEXT NOT NULL,      -- JSON
    kafka_identity TEXT,           -- whose cache this is; NULL in a store filled from files
    watermark_ms INTEGER NOT NULL, -- every window that ends at or before it is complete
    rollups TEXT NOT NULL          -- JSON list of the rollups that are built, and so may be read
);

-- One metric's one key.
CREATE TABLE series (
    id INTEGER PRIMARY KEY,
    metric TEXT NOT NULL,
    key TEXT NOT NULL,             -- JSON, fields sorted
    UNIQUE (metric, key)
);

-- Finds series by a key field without reading the other keys.
CREATE TABLE series_fields (
    metric TEXT NOT NULL,
    field TEXT NOT NULL,
    value TEXT NOT NULL,
    series_id INTEGER NOT NULL,
    PRIMARY KEY (metric, field, value, series_id)
) WITHOUT ROWID;

CREATE TABLE snapshots (
    series_id INTEGER NOT NULL,
    window_size TEXT NOT NULL,
    start_ms INTEGER NOT NULL,
    end_ms INTEGER NOT NULL,
    partition INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    complete INTEGER NOT NULL,
    events INTEGER NOT NULL,
    last_partial INTEGER NOT NULL,
    sketch BLOB NOT NULL           -- last, so that the other columns are read without it
);
CREATE UNIQUE INDEX snapshots_by_id ON snapshots (series_id, window_size, start_ms);
-- Tells a query that a range passes its sample budget, without a page read for each row. reading.py names the size too.
CREATE INDEX large_snapshots ON snapshots (series_id, window_size, start_ms) WHERE length(sketch) >= 32768;
CREATE INDEX snapshots_by_end ON snapshots (partition, end_ms);
CREATE INDEX open_snapshots ON snapshots (partition, end_ms) WHERE NOT complete;

-- From the first base window that a metric has held to the end of the last, less what has expired.
CREATE TABLE extents (
    metric TEXT PRIMARY KEY,
    start_ms INTEGER NOT NULL,
    end_ms INTEGER NOT NULL
);

-- How far each partition of the snapshots topic has been read into this store.
CREATE TABLE positions (
    partition INTEGER PRIMARY KEY,
    next_offset INTEGER NOT NULL
);
