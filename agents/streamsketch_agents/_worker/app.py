"""The Faust app: one agent for each role, fed with its group's assignments.

Only Faust's runtime is used. Its Kafka services handle one message at a time, and its transactions are not one per
source partition, so they are off and aiokafka is used directly.
"""

import asyncio
import logging
from collections.abc import AsyncIterable
from typing import Any

import faust
import faust.app

from streamsketch_agents._kafka.membership import Assignment
from streamsketch_agents._worker.worker import Worker


class _WithoutKafka(faust.app.BootStrategy):
    enable_kafka = False


class _App(faust.App):
    BootStrategy = _WithoutKafka
    logger = logging.getLogger("faust")

    async def on_first_start(self) -> None:
        """Faust would make folders for tables here, and we have none."""


async def run_agents(worker: Worker) -> None:
    """Until cancelled, or until a part fails for good."""
    for library in ("faust", "mode"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    app = _App(worker.context.pipeline.name, loop=asyncio.get_running_loop(), web_enabled=False)
    crash: asyncio.Future[None] = asyncio.get_running_loop().create_future()
    channels = {role: _add_agent(app, worker, role, crash) for role in worker.roles}
    await worker.prepare()
    try:
        async with asyncio.TaskGroup() as group:
            group.create_task(worker.follow_topics())
            group.create_task(worker.lookout.run())
            try:
                await app.start()
                for role, assignments in channels.items():
                    group.create_task(worker.stay_in_group(role, assignments.put_nowait))
                await crash
            finally:
                # The agents finish their commits before the groups are left and others take over.
                await app.stop()
    finally:
        worker.close()


def _add_agent(app: _App, worker: Worker, role: str, crash: "asyncio.Future[None]") -> "asyncio.Queue[Assignment]":
    assignments: asyncio.Queue[Assignment] = asyncio.Queue()

    class Assignments(faust.Channel[Assignment]):
        async def __anext__(self) -> Any:
            return await assignments.get()

    @app.agent(Assignments(app), name=role)
    async def agent(stream: AsyncIterable[Assignment]) -> None:
        try:
            await worker.work(role, stream)
        except Exception as error:
            # Faust's supervisor would restart the agent, and it would go on without its assignment.
            if not crash.done():
                crash.set_exception(error)

    return assignments
