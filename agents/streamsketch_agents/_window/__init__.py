"""The window agent: merges the partials of its partitions, and emits snapshots."""
