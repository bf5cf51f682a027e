"""Puts the shop's events through the operators that a worker runs, into a store."""

from pathlib import Path
from typing import Any

from streamsketch._config import parse_pipeline
from streamsketch._ingest.operator import Ingest
from streamsketch._ingest.tally import Tally
from streamsketch._time import WEEK_MS, Grid, Span, format_instant
from streamsketch_agents._demo import story
from streamsketch_agents._demo.shop import Shop, json_lines
from streamsketch_agents._demo.truth import Comparison, Truth
from streamsketch_agents._embedded import Embedded
from streamsketch_agents._runtime.recent_letters import RecentLetters

PIPELINE = parse_pipeline(story.CONFIG, lambda name: None)
_WHOLE_WEEKS = 5
# A broken client, so that there are dead letters to see.
_CUT_OFF_EVENT, _CUT_OFF_EVERY_MS = b'{"ts":17\n', 20_000


class ShopCounting:
    def __init__(self, embedded: Embedded, store_path: Path, opened_ms: int) -> None:
        self._embedded = embedded
        self._store_path = store_path
        self._opened_ms = opened_ms
        self._shop = Shop(opened_ms)
        self._ingest = Ingest(PIPELINE, topic=None)
        self._truth = Truth()
        self._comparisons: list[Comparison] = []
        self._letters = RecentLetters()
        self.tally = Tally()
        # From a Monday, so that the first weekly cohort is whole.
        self.through_ms = Grid(Span(1, "w"), PIPELINE.windows.timezone).floor(opened_ms) - _WHOLE_WEEKS * WEEK_MS

    def advance(self, to_ms: int) -> None:
        """Counts the traffic up to an instant. A clock that was set back adds nothing until it has caught up."""
        if to_ms <= self.through_ms:
            return
        events = self._shop.events(self.through_ms, to_ms)
        lines = json_lines(events)
        if to_ms > self._opened_ms and to_ms // _CUT_OFF_EVERY_MS > self.through_ms // _CUT_OFF_EVERY_MS:
            lines += _CUT_OFF_EVENT
        self._ingest.add_json_lines(lines, self.tally.read + 1, to_ms)
        drained = self._ingest.drain()
        self._embedded.add(drained.partials)
        self._embedded.commit(to_ms - PIPELINE.windows.grace_ms)
        self._truth.add(events, to_ms)
        for letter in drained.dead_letters:
            self._letters.add(letter)
        self.tally += drained.tally
        self.through_ms = to_ms

    def compare(self) -> list[Comparison]:
        self._comparisons = self._truth.compare(self._store_path, self.through_ms)
        return self._comparisons

    def status(self) -> dict[str, Any]:
        """As a worker gives it. There is no lag, since events are counted as they are made."""
        return {
            "roles": ["demo"],
            "problems": [],
            "warnings": [],
            "events": self.tally.read,
            "dead_letters": self.tally.rejected,
            "dead_letter_reasons": self._letters.reasons(),
            "lag": 0,
            "watermark": format_instant(self.through_ms - PIPELINE.windows.grace_ms),
            "demo": {
                "story": story.TOLD,
                "views": story.VIEWS,
                "answers": [comparison._asdict() for comparison in self._comparisons],
            },
        }
