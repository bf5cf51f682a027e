"""Runs one task for each partition that a role has been assigned.

Rebalances are eager: all partitions are taken back, and most return at once. Fencing makes it safe to work on through
that, so only the partitions that really move are stopped. But nothing starts or restarts during a rebalance, when it
could fence the rightful owner.
"""

import asyncio
import logging
from collections.abc import AsyncIterable, Awaitable, Callable
from typing import NoReturn

from streamsketch_agents._kafka.membership import REBALANCING, Assignment
from streamsketch_agents._runtime.commit_loop import part_name
from streamsketch_agents._runtime.context import Context

log = logging.getLogger(__name__)


class Allotment:
    """What a role's partitions need to know of the latest assignment."""

    def __init__(self, memory_bytes: int) -> None:
        self._memory_bytes = memory_bytes
        self.assignment = REBALANCING

    @property
    def budget_bytes(self) -> int:
        """For each partition."""
        return self._memory_bytes // max(len(self.assignment.partitions), 1)

    @property
    def partition_counts(self) -> dict[str, int]:
        return self.assignment.partition_counts


RunPartition = Callable[[Allotment, str, int], Awaitable[None]]


class Ownership:
    def __init__(self, context: Context, role: str, run_partition: RunPartition) -> None:
        self._health = context.health
        self._role = role
        self._run_partition = run_partition
        self._allotment = Allotment(context.pipeline.windows.memory_bytes)
        self._settled = asyncio.Event()
        self._tasks: dict[tuple[str, int], asyncio.Task[None]] = {}

    async def follow(self, assignments: AsyncIterable[Assignment]) -> None:
        async with asyncio.TaskGroup() as group:
            async for assignment in assignments:
                self._settled.clear()
                if assignment is REBALANCING:
                    continue
                await self._stop(self._tasks.keys() - assignment.partitions)
                self._allotment.assignment = assignment
                for topic, partition in sorted(assignment.partitions - self._tasks.keys()):
                    self._health.waiting(part_name(self._role, topic, partition), "starting")
                    self._tasks[topic, partition] = group.create_task(self._own(topic, partition))
                self._settled.set()
                self._health.working(f"{self._role} group")
                owned = ", ".join(f"{topic}[{partition}]" for topic, partition in sorted(assignment.partitions))
                log.info("%s: assigned %s", self._role, owned or "nothing")

    async def _stop(self, partitions: set[tuple[str, int]]) -> None:
        tasks = [self._tasks.pop(partition) for partition in sorted(partitions)]
        for task in tasks:
            task.cancel()
        if tasks:
            await asyncio.wait(tasks)
        for topic, partition in partitions:
            self._health.working(part_name(self._role, topic, partition))

    async def _own(self, topic: str, partition: int) -> None:
        async def work() -> NoReturn:
            while True:
                await self._settled.wait()
                await self._run_partition(self._allotment, topic, partition)

        await self._health.keep_trying(part_name(self._role, topic, partition), work)
