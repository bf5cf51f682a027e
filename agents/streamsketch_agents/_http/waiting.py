"""GET /v1/wait: answers once queries would hold all that had been sent when it was called."""

import asyncio
from contextlib import aclosing, suppress

from aiohttp import web

from streamsketch._query.parameters import Parameters
from streamsketch_agents._http.defaults import LONGEST_WAIT_S, WAIT_S
from streamsketch_agents._http.errors import RefusedError
from streamsketch_agents._http.service import Service

WAITS = 64
_TICK_S = 0.5


def add_wait(app: web.Application, service: Service) -> None:
    waits = _Waits(service)
    app.on_shutdown.append(waits.stop)
    app.router.add_get("/v1/wait", waits.serve, allow_head=False)


class _Waits:
    def __init__(self, service: Service) -> None:
        self._service = service
        self._open = 0
        self._stopping = False

    async def stop(self, app: web.Application) -> None:
        self._stopping = True

    async def serve(self, request: web.Request) -> web.Response:
        timeout_s = Parameters(list(request.query.items()), ["timeout"]).parsed("timeout", _parse_timeout) or WAIT_S
        if not self._service.answers_queries:
            raise RefusedError(404, "this worker answers no queries; ask one with --role combiner or --role all")
        if self._open >= WAITS:
            raise RefusedError(503, f"{WAITS} waits are under way, which is the limit; try again shortly")
        self._open += 1
        try:
            await self._wait(request, timeout_s)
        finally:
            self._open -= 1
        return web.json_response({"status": "caught up"})

    async def _wait(self, request: web.Request, timeout_s: float) -> None:
        if not (delays := self._service.delays):
            return
        delay = "the pipeline may be behind"

        async def follow() -> None:
            nonlocal delay
            async with aclosing(delays()) as each:
                async for latest in each:
                    delay = latest

        following = asyncio.create_task(follow())
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    while not (following.done() or self._stopping or request.transport is None):
                        await asyncio.wait([following], timeout=_TICK_S)
            if not following.done():
                raise RefusedError(
                    503, "the server is stopping" if self._stopping else f"after {timeout_s:g} s, {delay}"
                )
            following.result()
        finally:
            following.cancel()


def _parse_timeout(text: str) -> float:
    with suppress(ValueError):
        if 0 < (timeout_s := float(text)) <= LONGEST_WAIT_S:
            return timeout_s
    raise ValueError(f"seconds, above 0 and at most {LONGEST_WAIT_S}")
