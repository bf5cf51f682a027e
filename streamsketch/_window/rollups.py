"""Builds a rollup that has been added to the config from the base windows already stored."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache
from itertools import groupby

from streamsketch._errors import FormatError
from streamsketch._records.snapshots import Snapshot, SnapshotId, WindowId
from streamsketch._sketches.aggregator import Aggregators
from streamsketch._time import Grid
from streamsketch._window.cache import Stored


def build_rollup(
    aggregators: Mapping[str, Aggregators],
    bases: Iterator[SnapshotId],
    grid: Grid,
    stored: Stored,
    last_partial: int,
    last_revision: Callable[[WindowId], int],
) -> Iterator[Snapshot]:
    """`bases` come key by key. The store must hold every partial up to `last_partial`, and get no more meanwhile."""
    window_of = lru_cache(maxsize=4096)(grid.window)
    for (metric, key, (start_ms, end_ms)), parts in groupby(
        bases, lambda base: (base.metric, base.key, window_of(base.start_ms))
    ):
        rollup_id, events = SnapshotId(metric, key, str(grid.span), start_ms), list[int]()
        try:
            sketch = aggregators[metric].of(key.encode()).unite(_sketches(stored, parts, events))
        except ValueError as error:
            raise FormatError(f"a stored snapshot of {metric}{key} is damaged: {error}") from error
        # An interrupted build, or an earlier life of this rollup, may have left a revision to outdo.
        stale = stored.get(rollup_id)
        revision = stale.revision if stale else last_revision(WindowId(metric, rollup_id.window, start_ms, end_ms))
        if sketch:
            yield Snapshot(rollup_id, end_ms, revision + 1, False, sum(events), last_partial, sketch)


def _sketches(stored: Stored, ids: Iterator[SnapshotId], events: list[int]) -> Iterator[bytes]:
    """One at a time, as a month of them may not fit in memory. Each one's count is added to `events`."""
    # A base window may have expired since it was listed.
    for base in filter(None, map(stored.get, ids)):
        events.append(base.events)
        yield base.sketch
