"""The window operator: partials in, and snapshots, rollups and watermarks out."""
