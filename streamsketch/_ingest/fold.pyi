from collections.abc import Iterable, Sequence

from streamsketch._decode.calendar import Calendar
from streamsketch._decode.projection import Projection
from streamsketch._decode.rows import Rows
from streamsketch._ingest.aggregation import Aggregation
from streamsketch._ingest.groups import Groups

_Skips = tuple[int, list[int]]

class RowFolder(Rows):
    oldest_ms: int
    newest_ms: int
    latest_allowed_ms: int
    expired_through_ms: int

    def __init__(
        self, projection: Projection, aggregation: Aggregation, calendar: Calendar, groups: Groups, max_key_bytes: int
    ) -> None: ...
    @property
    def unfound(self) -> list[int]: ...
    def add(
        self, metric_index: int, start_ms: int, keys: Iterable[Sequence[bytes]], items: Sequence[object]
    ) -> None: ...
    def set_retention(self, kept_from_ms: list[int]) -> None: ...
    def keeps(self, metric_index: int, start_ms: int) -> bool: ...
    def take_counts(self) -> tuple[int, int, list[tuple[int, _Skips, _Skips, _Skips]]]: ...
