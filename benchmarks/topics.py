"""Input topics, and how a workload gets onto one."""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from benchmarks import programs
from benchmarks.lab import Lab
from benchmarks.workloads import Workload
from tools.maven import run_tool

PARTITIONS = 4


@asynccontextmanager
async def new_topic(lab: Lab) -> AsyncIterator[str]:
    """At the end it is deleted, with every topic whose name begins with its own."""
    topic = lab.new_folder().name
    admin = AIOKafkaAdminClient(bootstrap_servers=lab.bootstrap_servers)
    await admin.start()
    try:
        await admin.create_topics([NewTopic(topic, PARTITIONS, replication_factor=1)])
        yield topic
        await admin.delete_topics([name for name in await admin.list_topics() if name.startswith(topic)])
    finally:
        await admin.close()


async def load(lab: Lab, topic: str, workload: Workload, times: int = 1) -> None:
    arguments = [lab.bootstrap_servers, topic, str(workload.file()), str(workload.batch_bytes), str(times)]
    await asyncio.to_thread(run_tool, *programs.java("Loader"), *arguments)


@asynccontextmanager
async def held_back(lab: Lab, topic: str) -> AsyncIterator[Callable[[], Awaitable[None]]]:
    """Hides all that is written next from readers of committed records, until the function it gives is called.

    So a worker can start and settle, and then meet the whole backlog at a known moment. An open transaction at the
    head of each partition does the hiding, and is aborted.
    """
    options = {"transactional_id": f"{topic}-gate", "transaction_timeout_ms": 900_000}
    async with AIOKafkaProducer(bootstrap_servers=lab.bootstrap_servers, **options) as producer:
        await producer.begin_transaction()
        for partition in range(PARTITIONS):
            await producer.send_and_wait(topic, b"never committed", partition=partition)
        yield producer.abort_transaction
