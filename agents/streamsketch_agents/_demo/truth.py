"""The demo's questions, each answered twice: by the sketches, and exactly from the events themselves."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from streamsketch._query.language.parser import parse
from streamsketch._query.requests import Query, Scope
from streamsketch._time import DAY_MS, HOUR_MS, WEEK_MS, format_instant
from streamsketch_agents._demo.shop import EVENT, PAGES, Events
from streamsketch_agents._store.answering import query_store


class Question(NamedTuple):
    text: str
    expr: str
    length_ms: int
    exactly: Callable[[Events, Events], float]
    """From the events of its range, and those of the same length of time before it."""


class Comparison(NamedTuple):
    question: str
    expr: str
    start: str
    estimate: float
    lower: float
    upper: float
    exact: bool
    truth: float


def _on(page: str, events: Events) -> Events:
    return events.compress(events["page"] == PAGES.index(page))


def _visitors(events: Events, before: Events) -> float:
    return len(np.unique(events["user"]))


def _came_back(events: Events, before: Events) -> float:
    return len(np.intersect1d(events["user"], before["user"]))


def _left_a_cart(events: Events, before: Events) -> float:
    return len(np.setdiff1d(_on("/cart", events)["user"], _on("/paid", events)["user"]))


def _checkout_p95(events: Events, before: Events) -> float:
    return float(np.quantile(_on("/checkout", events)["latency_ms"], 0.95, method="inverted_cdf"))


QUESTIONS = (
    Question("Visitors this hour", "visitors", HOUR_MS, _visitors),
    Question("Visitors in 7 days", "visitors", WEEK_MS, _visitors),
    Question("Back from the week before", "visitors & visitors offset 7d", WEEK_MS, _came_back),
    Question("Left a cart in 24 hours", 'visitors{page="/cart"} - visitors{page="/paid"}', DAY_MS, _left_a_cart),
    Question("/checkout p95 in 24 hours, ms", 'quantile(latency{page="/checkout"}, 0.95)', DAY_MS, _checkout_p95),
)


class Truth:
    """Keeps every event that a question can reach, which is what sketches spare a real pipeline."""

    def __init__(self) -> None:
        self._events: Events = np.empty(0, EVENT)

    def add(self, events: Events, now_ms: int) -> None:
        self._events = np.concatenate([self._between(now_ms - 2 * WEEK_MS, now_ms), events])

    def compare(self, store_path: Path, now_ms: int) -> list[Comparison]:
        """The store must hold just the events that were added here."""
        to_ms = now_ms - now_ms % HOUR_MS + HOUR_MS
        comparisons = []
        for text, expr, length_ms, exactly in QUESTIONS:
            from_ms = to_ms - length_ms
            start = format_instant(from_ms)
            (row,) = query_store(store_path, Query(expr, parse(expr), Scope(start, format_instant(to_ms)))).rows
            truth = exactly(self._between(from_ms, to_ms), self._between(from_ms - length_ms, from_ms))
            comparisons.append(
                Comparison._make([text, expr, start, row.estimate, row.lower, row.upper, row.exact, truth])
            )
        return comparisons

    def _between(self, from_ms: int, to_ms: int) -> Events:
        first, last = np.searchsorted(self._events["ts"], [from_ms, to_ms])
        return self._events[first:last]
