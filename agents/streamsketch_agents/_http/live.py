"""GET /v1/live: a query's answer as server-sent events, sent again whenever it changes."""

import asyncio
import time
from contextlib import suppress

import orjson
from aiohttp import web

from streamsketch._errors import StreamsketchError, UsageError
from streamsketch._query.parameters import Pairs
from streamsketch._suggestions import suggestion
from streamsketch_agents._http.errors import RefusedError, describe
from streamsketch_agents._http.query_pool import QUERY_POOL, QueryPool

STREAMS = 128
HEARTBEAT_S = 15
TICK_S = 1
# A stream keeps a core busy for at most a fifth of the time, however heavy its question.
_PAUSE_PER_WORK = 4
# X-Accel-Buffering tells nginx to pass each event on at once.
_HEADERS = {"Content-Type": "text/event-stream", "X-Accel-Buffering": "no"}


def add_live(app: web.Application) -> None:
    streams = _Streams(app[QUERY_POOL])
    # Before the pool closes, so that no stream reports that as trouble.
    app.on_shutdown.insert(0, streams.stop)
    app.router.add_get("/v1/live", streams.serve, allow_head=False)


class _Streams:
    def __init__(self, pool: QueryPool) -> None:
        self._pool = pool
        self._open = 0
        self._stopping = asyncio.Event()

    async def stop(self, app: web.Application) -> None:
        self._stopping.set()

    async def serve(self, request: web.Request) -> web.StreamResponse:
        """What is wrong with the first answer is an HTTP error. Later trouble is an event, and the stream goes on."""
        if self._open >= STREAMS:
            raise RefusedError(503, f"{STREAMS} live streams are open, which is the limit; try again shortly")
        self._open += 1
        try:
            pairs = await self._resolved(list(request.query.items()))
            first = _event(b"answer", await self._ask(request, pairs))
            response = web.StreamResponse(headers=_HEADERS)
            with suppress(ConnectionError):
                await response.prepare(request)
                await response.write(first)
                await self._keep_sending(request, response, pairs, first)
            return response
        finally:
            self._open -= 1

    async def _keep_sending(self, request: web.Request, stream: web.StreamResponse, pairs: Pairs, sent: bytes) -> None:
        ask_at_s = written_at_s = time.monotonic()
        while await self._tick(request):
            if (now_s := time.monotonic()) >= ask_at_s:
                event = await self._next_event(request, pairs)
                ask_at_s = time.monotonic() + _PAUSE_PER_WORK * (time.monotonic() - now_s)
                if event != sent:
                    await stream.write(event)
                    sent, written_at_s = event, now_s
            if now_s >= written_at_s + HEARTBEAT_S:
                # A comment, so that proxies and clients can tell a quiet stream from a dead one.
                await stream.write(b":\n\n")
                written_at_s = now_s

    async def _tick(self, request: web.Request) -> bool:
        """Waits, and says whether to go on."""
        with suppress(TimeoutError):
            await asyncio.wait_for(self._stopping.wait(), TICK_S)
        return not self._stopping.is_set() and request.transport is not None

    async def _next_event(self, request: web.Request, pairs: Pairs) -> bytes:
        try:
            return _event(b"answer", await self._ask(request, pairs))
        except StreamsketchError as error:
            return _event(b"trouble", orjson.dumps(describe(error)[1]))

    async def _ask(self, request: web.Request, pairs: Pairs) -> bytes:
        return await self._pool.ask("query", pairs, lambda: request.transport is None)

    async def _resolved(self, pairs: Pairs) -> Pairs:
        """With a standing query's expression, window and step in place of its name."""
        rest = [(name, value) for name, value in pairs if name != "query"]
        if not (names := [value for name, value in pairs if name == "query" and value]):
            return rest
        if len(names) > 1 or any(value and name in ("expr", "step", "window") for name, value in rest):
            raise UsageError("query: wants one name, and no expr, step or window beside it")
        catalog = orjson.loads(await self._pool.ask("catalog", []))
        queries = {query["name"]: query for query in catalog["queries"]}
        if not (query := queries.get(names[0])):
            raise UsageError(f"query: unknown query {names[0][:60]!r}; {suggestion(names[0], queries, 'queries')}")
        step = query["step"] or query["window"] or catalog["window"]
        return [*rest, ("expr", query["expr"]), ("step", step), ("window", query["window"] or step)]


def _event(name: bytes, document: bytes) -> bytes:
    return b"event: %b\ndata: %b\n\n" % (name, document)
