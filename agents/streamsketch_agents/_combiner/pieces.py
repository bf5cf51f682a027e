"""Works out a standing query a piece at a time, each bounded in rows and time, with its own view of the store."""

import threading
import time
from dataclasses import dataclass, field
from pathlib import Path

from streamsketch._errors import StreamsketchError
from streamsketch._query.standing import Changes, changed_rows, expired_through_ms
from streamsketch._records.results import Result
from streamsketch._time import START_OF_TIME
from streamsketch_agents._store.source import reading

MOST_RESULTS = 2000
# No row is begun after this share of the time limit, so that one is seldom cut off.
_SHARE_FOR_BEGINNING = 1 / 4
_MOST_CHANGED_WINDOWS = 10_000

Window = tuple[str, int, int]


class OutOfTime(StreamsketchError):
    """Not one row was worked out within the limit."""


@dataclass
class Piece:
    through_ms: int
    """The end of its last row."""
    results: list[tuple[bytes, Result]] = field(default_factory=list)
    watermark_ms: int = START_OF_TIME
    expired_through_ms: int = START_OF_TIME
    is_last: bool = False
    longest_row_s: float = 0


class Backlog:
    """What one query has yet to work out. It goes over its rows in passes, oldest first, and the first takes them all.

    Changes that come during a pass are kept for the next, and a pass moves only by `advance`: a failure loses nothing.
    """

    def __init__(self) -> None:
        self.changes: Changes | None = None
        self.through_ms = START_OF_TIME
        self.is_in_a_pass = True
        self._watermark_ms: int | None = None
        """As the first piece of the latest pass saw it."""
        self._changed: set[Window] = set()

    def note(self, windows: set[Window]) -> None:
        self._changed |= windows
        if len(self._changed) > _MOST_CHANGED_WINDOWS:
            hulls: dict[str, Window] = {}
            for metric, start_ms, end_ms in self._changed:
                _, first_ms, last_ms = hulls.get(metric, (metric, start_ms, end_ms))
                hulls[metric] = metric, min(first_ms, start_ms), max(last_ms, end_ms)
            self._changed = set(hulls.values())

    def has_work(self, watermark_ms: int) -> bool:
        return self.is_in_a_pass or bool(self._changed) or watermark_ms != self._watermark_ms

    def begin_or_resume(self) -> None:
        if not self.is_in_a_pass:
            assert self._watermark_ms is not None
            self.changes, self._changed = Changes(self._changed, self._watermark_ms), set()
            self.through_ms, self.is_in_a_pass, self._watermark_ms = START_OF_TIME, True, None

    def advance(self, piece: Piece, is_last: bool) -> None:
        if self._watermark_ms is None:
            self._watermark_ms = piece.watermark_ms
        self.through_ms, self.is_in_a_pass = piece.through_ms, not is_last


def next_piece(store_path: Path, name: str, backlog: Backlog, limit_s: float, abandoned: threading.Event) -> Piece:
    """In a thread. When time runs out, the rows that are done make the piece."""
    piece = Piece(backlog.through_ms)
    began_at_s = row_began_at_s = time.monotonic()

    def check_deadline() -> None:
        if abandoned.is_set() or time.monotonic() > began_at_s + limit_s:
            raise OutOfTime(
                f"a row ran past the limit of {limit_s:g} s; ask for fewer keys or a shorter window, keep rollups, "
                "or raise --query-timeout"
            )

    try:
        with reading(store_path, check_deadline) as source:
            piece.watermark_ms, piece.expired_through_ms = source.watermark_ms, expired_through_ms(source, name)
            for end_ms, results in changed_rows(source, name, backlog.changes, backlog.through_ms):
                now_s = time.monotonic()
                piece.results += results
                piece.through_ms, piece.longest_row_s = end_ms, max(piece.longest_row_s, now_s - row_began_at_s)
                row_began_at_s = now_s
                if len(piece.results) >= MOST_RESULTS or now_s > began_at_s + _SHARE_FOR_BEGINNING * limit_s:
                    return piece
    except OutOfTime:
        if not piece.results:
            raise
        return piece
    piece.is_last = True
    return piece
