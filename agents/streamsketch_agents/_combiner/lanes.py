"""Gives the standing queries their turns, so that a slow or failing one holds up none that is quick.

There are three lanes, each working on one query at a time. A query begins in the quick one. It moves to the slow one
when a row takes long, to the failing one when it passes the real limit or raises, and back when it does better.
"""

import asyncio
import logging
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum, auto

from streamsketch._errors import FormatError, NewerFormatError, StreamsketchError
from streamsketch_agents._combiner.pieces import MOST_RESULTS, Backlog, OutOfTime, Piece, Window, next_piece
from streamsketch_agents._combiner.published import Published, Update
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.replica import Replica

log = logging.getLogger(__name__)

# A lane may take one part in this many of a core.
_EVALUATION_SHARE = 3
_QUICK_LIMIT_S = 1.0
_RETRY_AFTER_S = 5

Publish = Callable[[list[Update]], Awaitable[None]]


class _Lane(Enum):
    QUICK = auto()
    SLOW = auto()
    FAILING = auto()


@dataclass
class _Query:
    name: str
    backlog: Backlog = field(default_factory=Backlog)
    lane: _Lane = _Lane.QUICK
    not_before_s: float = 0


class Lanes:
    """For one store and one definition."""

    def __init__(
        self, context: Context, replica: Replica, published: Published, timeout_s: float, problems: dict[str, str]
    ) -> None:
        assert replica.definition
        self._context = context
        self._replica = replica
        self._store, self._definition = replica.store, replica.definition
        self._published = published
        self._timeout_s = timeout_s
        self._problems = problems
        self._queries = [_Query(name) for name in replica.definition.queries]
        self._time = asyncio.get_running_loop().time
        self._news = {lane: asyncio.Event() for lane in _Lane}
        self._cpu_s = dict.fromkeys(_Lane, 0.0)
        self._abandoned = threading.Event()

    def note(self, windows: set[Window]) -> None:
        for query in self._queries:
            query.backlog.note(windows)
            self._news[query.lane].set()
        self._news[_Lane.QUICK].set()

    async def run(self, publish: Publish) -> None:
        """Until the store or the definition is replaced."""
        try:
            async with asyncio.TaskGroup() as group:
                others = [group.create_task(self._run(lane, publish)) for lane in (_Lane.SLOW, _Lane.FAILING)]
                await group.create_task(self._run(_Lane.QUICK, publish))
                for task in others:
                    task.cancel()
        except ExceptionGroup as errors:
            raise errors.exceptions[0] from errors.exceptions[0].__cause__
        finally:
            self._abandoned.set()
            self._problems.clear()

    @property
    def _is_outdated(self) -> bool:
        return self._replica.store is not self._store or self._replica.definition is not self._definition

    async def _run(self, lane: _Lane, publish: Publish) -> None:
        while not self._is_outdated:
            self._news[lane].clear()
            now_s, watermark_ms = self._time(), self._replica.watermark_ms
            waiting = [each for each in self._queries if each.lane is lane and each.backlog.has_work(watermark_ms)]
            if due := [query for query in waiting if query.not_before_s <= now_s]:
                await self._take_turns(lane, due, publish)
                cpu_s, self._cpu_s[lane] = self._cpu_s[lane], 0
                await asyncio.sleep(self._pause_s(cpu_s, due))
            else:
                with suppress(TimeoutError):
                    async with asyncio.timeout_at(min((query.not_before_s for query in waiting), default=None)):
                        await self._news[lane].wait()

    def _pause_s(self, cpu_s: float, queries: list[_Query]) -> float:
        is_unfinished = any(query.backlog.is_in_a_pass for query in queries)
        return max((_EVALUATION_SHARE - 1) * cpu_s, 0 if is_unfinished else self._emit_every_s)

    @property
    def _emit_every_s(self) -> float:
        return self._context.pipeline.windows.emit_every_ms / 1000

    async def _take_turns(self, lane: _Lane, queries: list[_Query], publish: Publish) -> None:
        """A query changes lanes only once its updates are published, or two lanes could give out one revision."""
        updates: list[Update] = []
        moves: list[tuple[_Query, _Lane]] = []
        for query in queries:
            its_updates, next_lane = await self._take_turn(query)
            updates += its_updates
            moves.append((query, next_lane))
            if self._is_outdated:
                return
            # Quick queries share a transaction.
            if lane is not _Lane.QUICK or len(updates) >= MOST_RESULTS or query is queries[-1]:
                if updates:
                    await publish(updates)
                for moved, to in moves:
                    moved.lane = to
                    self._news[to].set()
                updates, moves = [], []

    async def _take_turn(self, query: _Query) -> tuple[list[Update], _Lane]:
        limit_s = min(_QUICK_LIMIT_S, self._timeout_s) if query.lane is _Lane.QUICK else self._timeout_s
        query.backlog.begin_or_resume()
        with self._replica.guarding(self._store):
            try:
                piece = await asyncio.to_thread(self._evaluate, query, limit_s)
            except (FormatError, NewerFormatError):
                raise
            except Exception as error:
                if self._is_outdated or (isinstance(error, OutOfTime) and limit_s < self._timeout_s):
                    return [], _Lane.SLOW
                self._fail(query, error)
                return [], _Lane.FAILING
        if self._problems.pop(query.name, None):
            log.info("queries.%s: working again", query.name)
        tombstones = self._published.tombstones(query.name, piece.expired_through_ms, MOST_RESULTS)
        query.backlog.advance(piece, is_last=piece.is_last and len(tombstones) < MOST_RESULTS)
        query.not_before_s = 0 if query.backlog.is_in_a_pass else self._time() + self._emit_every_s
        # A piece with no rows says nothing of how long one takes.
        is_slow = piece.longest_row_s > _QUICK_LIMIT_S / 2 if piece.results else query.lane is not _Lane.QUICK
        return tombstones + self._published.updates(piece.results), _Lane.SLOW if is_slow else _Lane.QUICK

    def _evaluate(self, query: _Query, limit_s: float) -> Piece:
        # CPU time, or a process that was frozen here would stay silent for twice as long again.
        began_at_s = time.thread_time()
        try:
            return next_piece(self._store.path, query.name, query.backlog, limit_s, self._abandoned)
        finally:
            self._cpu_s[query.lane] += time.thread_time() - began_at_s

    def _fail(self, query: _Query, error: Exception) -> None:
        is_bug = not isinstance(error, StreamsketchError)
        problem = f"{type(error).__name__}: {error}" if is_bug else str(error)
        if self._problems.get(query.name) != problem:
            log.warning("queries.%s: %s (it will be tried again)", query.name, problem, exc_info=is_bug)
        self._problems[query.name] = problem
        self._context.telemetry.failures.inc()
        query.not_before_s = self._time() + _RETRY_AFTER_S
