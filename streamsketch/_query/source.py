"""What a query reads: one unchanging view of the stored snapshots."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple, Protocol

from streamsketch._config import Definition
from streamsketch._time.parsing import Range


class Stretch(NamedTuple):
    """The stored windows of one size that start in a range."""

    window: str
    from_ms: int
    to_ms: int


class Series(NamedTuple):
    """Some of a metric's keys, each known by a number, or with None all of them."""

    metric: str
    numbers: Sequence[int] | None


class Source(Protocol):
    """Iterators read no further than they are asked to."""

    definition: Definition
    now_ms: int
    watermark_ms: int
    rollups: list[str]
    """Those that are built, and so may be read."""
    extents: Mapping[str, Range]
    """The span of each metric that has any windows."""

    def check_deadline(self) -> None:
        """Raises once the query has run too long, or nobody waits for it."""

    def values(self, metric: str, field: str, prefix: str = "") -> Iterator[str]:
        """The values that a key field has, each once, in order."""

    def series(self, metric: str) -> Iterator[tuple[int, str]]:
        """Each key's number and text, in order of the text."""

    def count_series(self, metric: str) -> int: ...

    def series_with(self, metric: str, field: str, values: Sequence[str]) -> Iterator[tuple[int, str]]:
        """The number and text of each key whose field has one of these values."""

    def sketches(self, series: Series, stretch: Stretch) -> Iterator[bytes]: ...

    def has_windows(self, series: Series, stretch: Stretch) -> bool: ...

    def hashes(self, series: Series, stretch: Stretch, room: int) -> int:
        """In these windows, going by their sizes, and at least one for each. It may stop counting once past `room`."""

    def events(self, series: Series, stretch: Stretch) -> int:
        """How many went into these windows."""
