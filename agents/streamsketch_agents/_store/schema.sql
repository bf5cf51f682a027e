-- Format version 2, kept in PRAGMA user_version. Version 1 lacks the last three tables, and is migrated by adding them.

-- One row.
CREATE TABLE IF NOT EXISTS pipeline (
    definition TEXT NOT NULL,      -- JSON
    kafka_identity TEXT,           -- whose cache this is; NULL in a store filled from files
    watermark_ms INTEGER NOT NULL, -- every window that ends at or before it is complete
    rollups TEXT NOT NULL          -- JSON list of the rollups that are built, and so may be read
);

-- One metric's one key.
CREATE TABLE IF NOT EXISTS series (
    id INTEGER PRIMARY KEY,
    metric TEXT NOT NULL,
    key TEXT NOT NULL,             -- JSON, fields sorted
    UNIQUE (metric, key)
);

-- Finds series by a key field without reading the other keys.
CREATE TABLE IF NOT EXISTS series_fields (
    metric TEXT NOT NULL,
    field TEXT NOT NULL,
    value TEXT NOT NULL,
    series_id INTEGER NOT NULL,
    PRIMARY KEY (metric, field, value, series_id)
) WITHOUT ROWID;

CREATE TABLE IF NOT EXISTS snapshots (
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
CREATE UNIQUE INDEX IF NOT EXISTS snapshots_by_id ON snapshots (series_id, window_size, start_ms);
-- Tells a query that a range passes its sample budget, without a page read for each row. reading.py names the size too.
CREATE INDEX IF NOT EXISTS large_snapshots ON snapshots (series_id, window_size, start_ms) WHERE length(sketch) >= 32768;
CREATE INDEX IF NOT EXISTS snapshots_by_end ON snapshots (partition, end_ms);
CREATE INDEX IF NOT EXISTS open_snapshots ON snapshots (partition, end_ms) WHERE NOT complete;

-- From the first base window that a metric has held to the end of the last, less what has expired.
CREATE TABLE IF NOT EXISTS extents (
    metric TEXT PRIMARY KEY,
    start_ms INTEGER NOT NULL,
    end_ms INTEGER NOT NULL
);

-- How far each partition of the snapshots topic has been read into this store.
CREATE TABLE IF NOT EXISTS positions (
    partition INTEGER PRIMARY KEY,
    next_offset INTEGER NOT NULL
);

CREATE TABLE IF NOT EXISTS gaps (
    metric TEXT NOT NULL,
    reason TEXT NOT NULL,
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL
);

-- The other two are only for a store of files. Under Kafka, NAME.meta has the like.
CREATE TABLE IF NOT EXISTS superseded_definitions (
    number INTEGER PRIMARY KEY,
    definition TEXT NOT NULL       -- JSON
);

-- The event times of each file or stream that has been read, and who has counted it.
CREATE TABLE IF NOT EXISTS inputs (
    hash BLOB NOT NULL,            -- as in the ledger
    topic TEXT NOT NULL,           -- that it stood in for; empty if it is for every metric
    metrics TEXT NOT NULL,         -- JSON list, sorted
    meant_for TEXT NOT NULL,       -- the same, of those that its topic has fed under any definition since
    from_ms INTEGER NOT NULL,
    to_ms INTEGER NOT NULL,
    PRIMARY KEY (hash, topic)
) WITHOUT ROWID;
