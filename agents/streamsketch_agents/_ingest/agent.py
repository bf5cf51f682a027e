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

    @property
    def topics(self) -> list[str]:
        return self._context.pipeline.topics

    async def run_partition(self, allotment: Allotment, topic: str, partition: int) -> None:
        if topic not in self.topics:
            # It has left the definition, and the group has yet to hear of that.
            await self._meta.manifest_changed(self._meta.manifest)
            return
        open_stage = partial(IngestStage.open, self._context, self._meta, allotment)
        await commit_loop.run_partition(self._context, self._meta, "ingest", topic, partition, open_stage)
