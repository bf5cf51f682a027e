"""Runs the commit loop over each partition of NAME.partials that it is assigned."""

from functools import partial

from streamsketch_agents._runtime import commit_loop
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._runtime.ownership import Allotment
from streamsketch_agents._runtime.replica import Replica
from streamsketch_agents._window.stage import WindowStage


class WindowAgent:
    def __init__(self, context: Context, meta: MetaLog, replica: Replica) -> None:
        self._context = context
        self._meta = meta
        self._replica = replica
        self.topics = [context.topics.partials]

    async def run_partition(self, allotment: Allotment, topic: str, partition: int) -> None:
        open_stage = partial(WindowStage.open, self._context, self._meta, self._replica, allotment)
        await commit_loop.run_partition(self._context, self._meta, "window", topic, partition, open_stage)
