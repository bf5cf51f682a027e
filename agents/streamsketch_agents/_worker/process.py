"""A worker as a process: its HTTP server, its signals and its exit."""

import asyncio
import gc
import logging
import signal
from collections.abc import Collection
from pathlib import Path

from streamsketch._config import Pipeline
from streamsketch_agents._http.access import Access
from streamsketch_agents._http.server import serving
from streamsketch_agents._http.service import Service
from streamsketch_agents._kafka.connection import ignore_repeated_errors
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._store.cache_file import claim_cache_file
from streamsketch_agents._worker.app import run_agents
from streamsketch_agents._worker.worker import Worker

log = logging.getLogger(__name__)

_STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


async def run_worker(
    pipeline: Pipeline,
    roles: Collection[str],
    state_dir: Path,
    access: Access,
    port: int | None,
    query_timeout_s: float,
) -> None:
    """Until SIGTERM or SIGINT."""
    asyncio.get_running_loop().set_exception_handler(ignore_repeated_errors)
    context = Context(pipeline)
    with claim_cache_file(state_dir, pipeline.name) as file:
        worker = Worker(context, roles, file, query_timeout_s)
        service = Service(
            file.path,
            not_ready=worker.not_ready,
            cannot_answer=worker.cannot_answer,
            status=worker.status,
            on_damage=worker.store_is_damaged,
            answers_queries="combiner" in roles,
            registry=context.telemetry.registry,
            query_timeout_s=query_timeout_s,
            writes_store=True,
            refresh=worker.lookout.refresh,
            delays=worker.delays,
        )
        _tune_collector()
        async with serving(service, access, port) as url:
            log.info("%s: running %s at %s", pipeline.name, ", ".join(roles), url)
            await _until_signalled(asyncio.create_task(run_agents(worker)))
    log.info("stopped")


def _tune_collector() -> None:
    """Sketches and records form no cycles, yet a commit makes enough of them to set off many full collections."""
    gc.freeze()
    gc.set_threshold(100_000)


async def _until_signalled(agents: "asyncio.Task[None]") -> None:
    def stop() -> None:
        log.info("stopping")
        agents.cancel()
        # A second signal ends the process at once, which loses nothing either.
        for number in _STOP_SIGNALS:
            signal.signal(number, signal.SIG_DFL)

    for number in _STOP_SIGNALS:
        asyncio.get_running_loop().add_signal_handler(number, stop)
    await asyncio.wait([agents])
    error = None if agents.cancelled() else agents.exception()
    while isinstance(error, BaseExceptionGroup):
        error = error.exceptions[0]
    if error:
        raise error
