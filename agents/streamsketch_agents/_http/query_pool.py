"""Runs queries in threads, each with a connection to itself and a deadline, so that the event loop goes on."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from aiohttp import web
from prometheus_client import Histogram

from streamsketch._errors import FormatError, StreamsketchError
from streamsketch._query.parameters import Pairs
from streamsketch_agents._http.errors import RefusedError, describe
from streamsketch_agents._http.service import Service
from streamsketch_agents._store.answering import answer
from streamsketch_agents._store.connections import Connections

THREADS = 16
WAITING = 240
_IDLE_S = 10


class QueryPool:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._threads = ThreadPoolExecutor(THREADS, thread_name_prefix="query")
        self._connections = Connections(service.store_path, keep=service.writes_store)
        self._letting_go: asyncio.TimerHandle | None = None
        self._asked = 0
        self._closed = False
        self._seconds = Histogram(
            "streamsketch_query_seconds",
            "Time to answer a question over HTTP.",
            ["route", "status"],
            buckets=(0.005, 0.025, 0.1, 0.5, 2.5, 10),
            registry=service.registry,
        )

    async def ask(self, route: str, pairs: Pairs, is_abandoned: Callable[[], bool] = lambda: False) -> bytes:
        started_s, status = time.monotonic(), 500
        try:
            body = await self._run(route, pairs, started_s + self._service.query_timeout_s, is_abandoned)
            status = 200
            return body
        except StreamsketchError as error:
            status = describe(error)[0]
            if isinstance(error, FormatError):
                self._service.on_damage(str(error))
            raise
        except asyncio.CancelledError:
            status = 499
            raise
        finally:
            self._seconds.labels(route, status).observe(time.monotonic() - started_s)

    async def close(self) -> None:
        """Stops the queries under way, and waits until they have let go of the store."""
        self._closed = True
        await asyncio.to_thread(self._threads.shutdown)
        self._connections.close_idle()

    async def _run(self, route: str, pairs: Pairs, deadline_s: float, is_abandoned: Callable[[], bool]) -> bytes:
        if not self._service.answers_queries:
            raise RefusedError(404, "this worker answers no queries; ask one with --role combiner or --role all")
        if reason := self._service.cannot_answer():
            raise RefusedError(503, f"not ready: {reason}")
        if self._asked >= THREADS + WAITING:
            raise RefusedError(503, f"{self._asked} queries are under way, which is the limit; try again shortly")
        cancelled = False

        def check_deadline() -> None:
            if self._closed:
                raise RefusedError(503, "the server is stopping")
            if cancelled or is_abandoned():
                raise RefusedError(499, "nobody waits for the answer")
            if time.monotonic() > deadline_s:
                raise RefusedError(
                    422,
                    f"the query ran past the limit of {self._service.query_timeout_s:g} s; ask for fewer keys or rows, "
                    "keep rollups, or raise --query-timeout",
                )

        check_deadline()
        self._asked += 1
        try:
            return await asyncio.wrap_future(
                self._threads.submit(answer, self._connections, route, pairs, check_deadline)
            )
        finally:
            cancelled = True
            self._asked -= 1
            self._let_go_later()

    def _let_go_later(self) -> None:
        """An idle connection would keep a deleted store's space on the disk."""
        if self._letting_go:
            self._letting_go.cancel()
        self._letting_go = asyncio.get_running_loop().call_later(_IDLE_S, self._connections.close_idle)


QUERY_POOL = web.AppKey("pool", QueryPool)
