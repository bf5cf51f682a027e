"""The one route of a Schema Registry that a consumer of the Avro workload needs."""

import json
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from benchmarks.encodings import AVRO_SCHEMA
from tools.processes import free_port


@asynccontextmanager
async def schema_registry() -> AsyncIterator[str]:
    async def schema(_: web.Request) -> web.Response:
        return web.json_response({"schema": json.dumps(AVRO_SCHEMA)})

    application, port = web.Application(), free_port()
    application.router.add_get("/schemas/ids/1", schema)
    runner = web.AppRunner(application)
    await runner.setup()
    try:
        await web.TCPSite(runner, "127.0.0.1", port).start()
        yield f"http://127.0.0.1:{port}"
    finally:
        await runner.cleanup()
