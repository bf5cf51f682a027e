"""Watermarks say which windows are complete. They drop nothing: a late event amends its window.

Each input partition has its own: its newest event time, or the clock if that is earlier or it is idle, less the grace.
The pipeline's is the least of them. So an idle partition holds nothing back, the clock leads when all are idle, and a
partition whose worker has died stops the watermark instead of passing for idle.
"""

from streamsketch._config.windows import Windows
from streamsketch._records.meta import IngestCheckpoint, WindowCheckpoint
from streamsketch._records.partials import Progress
from streamsketch._time import EARLIEST_MS, END_OF_TIME, START_OF_TIME


class SourceWatermark:
    """One input partition's. It moves a whole window at a time, so that it is seldom news."""

    def __init__(self, windows: Windows, checkpoint: IngestCheckpoint, now_ms: int) -> None:
        self._windows = windows
        self._grid = windows.grid
        self._last_busy_ms = now_ms
        self.newest_ms = checkpoint.newest_ms
        self.watermark_ms = checkpoint.watermark_ms

    def observe(self, newest_ms: int | None, busy: bool, now_ms: int, limit_ms: int = END_OF_TIME) -> None:
        """`busy`: the partition has just given records, or has more to give. `limit_ms`: the broker's time."""
        if newest_ms is not None and (self.newest_ms is None or newest_ms > self.newest_ms):
            self.newest_ms = newest_ms
        if busy:
            self._last_busy_ms = now_ms
            self._trail(min(self.newest_ms or START_OF_TIME, now_ms, limit_ms))
        elif now_ms - self._last_busy_ms >= self._windows.idle_ms:
            self._trail(min(now_ms, limit_ms))

    def _trail(self, leader_ms: int) -> None:
        is_known = leader_ms >= EARLIEST_MS
        self.watermark_ms = self._grid.floor(leader_ms - self._windows.grace_ms) if is_known else START_OF_TIME


class PipelineWatermark:
    """The least of the input partitions' watermarks. It never goes back."""

    def __init__(self, checkpoint: WindowCheckpoint) -> None:
        self.watermark_ms = checkpoint.watermark_ms
        self.inputs = dict(checkpoint.inputs)
        self.sources = {topic: dict(partitions) for topic, partitions in checkpoint.sources.items()}
        self.topic_ids = dict(checkpoint.topic_ids)

    def observe(self, progress: Progress) -> None:
        own = progress.topic
        if progress.topic_id and self.topic_ids.setdefault(own, progress.topic_id) != progress.topic_id:
            # It has been made again, perhaps with fewer partitions.
            self.topic_ids[own], self.inputs[own], self.sources[own] = progress.topic_id, 0, {}
        # Topics come and go with the config, but partitions are only ever added. Another topic's count may be stale.
        self.inputs = {
            topic: max(count, self.inputs.get(topic, 0)) if topic == own else self.inputs.get(topic, count)
            for topic, count in progress.inputs.items()
        }
        self.sources.setdefault(progress.topic, {})[progress.partition] = progress.watermark_ms
        self.watermark_ms = max(self.watermark_ms, min(map(self._least, self.inputs), default=START_OF_TIME))

    def _least(self, topic: str) -> int:
        heard = self.sources.get(topic, {})
        return min(heard.values(), default=START_OF_TIME) if len(heard) >= self.inputs[topic] else START_OF_TIME
