"""Runs the commit loop over each input partition that it is assigned."""

from functools import partial

from streamsketch_agents._ingest.stage import IngestStage
from streamsketch_agents._runtime import commit_loop
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._runtime.ownership import Allotment


class IngestAgent:
    def __init__(self, context: Context, meta: MetaLog) -> None:
        self._context = context
        self._meta = meta
        self.topics = context.pipeline.topics

    async def run_partition(self, allotment: Allotment, topic: str, partition: int) -> None:
        open_stage = partial(IngestStage.open, self._context, self._meta, allotment)
        await commit_loop.run_partition(self._context, self._meta, "ingest", topic, partition, open_stage)
