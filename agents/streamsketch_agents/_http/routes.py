"""The API's routes, for any aiohttp application."""

from functools import partial
from typing import Any

import orjson
from aiohttp import hdrs, web
from aiohttp.typedefs import Handler
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest

from streamsketch._errors import StreamsketchError
from streamsketch._query.routes import ROUTES
from streamsketch_agents._http.access import Access
from streamsketch_agents._http.errors import RefusedError, describe
from streamsketch_agents._http.live import add_live
from streamsketch_agents._http.page import add_page
from streamsketch_agents._http.query_pool import QUERY_POOL, QueryPool
from streamsketch_agents._http.service import Service
from streamsketch_agents._http.waiting import add_wait

_HEADERS_OF_STATUS = {401: {hdrs.WWW_AUTHENTICATE: "Bearer"}, 503: {hdrs.RETRY_AFTER: "1"}}
# Whoever polls /metrics more often than this never waits for the broker.
_METRICS_GOOD_FOR_S = 5


def add_routes(app: web.Application, service: Service, access: Access) -> None:
    pool = app[QUERY_POOL] = QueryPool(service)

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        try:
            access.check(request.path, request.headers.get(hdrs.HOST), request.headers.get(hdrs.AUTHORIZATION, ""))
            return await handler(request)
        except StreamsketchError as error:
            status, document = describe(error)
            return _json(document, status, _HEADERS_OF_STATUS.get(status))
        except web.HTTPClientError as error:
            allowed = {name: error.headers[name] for name in [hdrs.ALLOW] if name in error.headers}
            return _json({"error": error.reason.lower()}, error.status, allowed)

    async def healthz(request: web.Request) -> web.Response:
        return _json({"status": "ok"})

    async def readyz(request: web.Request) -> web.Response:
        if reason := service.not_ready():
            raise RefusedError(503, f"not ready: {reason}")
        return _json({"status": "ready"})

    async def status(request: web.Request) -> web.Response:
        if service.refresh:
            await service.refresh(0)
        return _json(service.status())

    async def metrics(request: web.Request) -> web.Response:
        if service.refresh:
            await service.refresh(_METRICS_GOOD_FOR_S)
        return web.Response(body=generate_latest(service.registry), headers={hdrs.CONTENT_TYPE: CONTENT_TYPE_LATEST})

    app.middlewares.append(guard)
    app.on_response_prepare.append(_add_common_headers)
    app.on_shutdown.append(lambda app: pool.close())
    app.router.add_get("/healthz", healthz)
    app.router.add_get("/readyz", readyz)
    app.router.add_get("/metrics", metrics)
    app.router.add_get("/v1/status", status)
    for route in ROUTES:
        app.router.add_get(f"/v1/{route}", partial(_answer, route))
    add_live(app)
    add_wait(app, service)
    add_page(app)


async def _answer(route: str, request: web.Request) -> web.Response:
    body = await request.app[QUERY_POOL].ask(route, list(request.query.items()), lambda: request.transport is None)
    return web.Response(body=body, content_type="application/octet-stream" if route == "export" else "application/json")


async def _add_common_headers(request: web.Request, response: web.StreamResponse) -> None:
    response.headers.setdefault("X-Content-Type-Options", "nosniff")
    response.headers.setdefault(hdrs.CACHE_CONTROL, "no-store")


def _json(document: dict[str, Any], status: int = 200, headers: dict[Any, str] | None = None) -> web.Response:
    return web.Response(body=orjson.dumps(document), status=status, headers=headers, content_type="application/json")
