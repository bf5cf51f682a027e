"""Puts a worker's parts together, by role."""

import asyncio
import logging
import math
from collections.abc import AsyncGenerator, AsyncIterable, Collection
from functools import partial
from typing import Any, NoReturn

from streamsketch._config.revisions import differences
from streamsketch._records.gaps import joined, warning_of
from streamsketch._records.meta import IngestCheckpoint, WindowCheckpoint
from streamsketch._time import START_OF_TIME, format_instant
from streamsketch_agents._combiner.agent import CombinerAgent
from streamsketch_agents._http.defaults import QUERY_TIMEOUT_S
from streamsketch_agents._ingest.agent import IngestAgent
from streamsketch_agents._kafka.membership import Assignment, OnAssignment
from streamsketch_agents._kafka.topics import ROLES, group_name
from streamsketch_agents._runtime.agent import Agent
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.manifest import agree_on_manifest, coming_deletions
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._runtime.ownership import Ownership
from streamsketch_agents._runtime.replica import Replica
from streamsketch_agents._store.cache_file import CacheFile
from streamsketch_agents._window.agent import WindowAgent
from streamsketch_agents._worker.status.look import Looker
from streamsketch_agents._worker.status.lookout import Lookout
from streamsketch_agents._worker.status.stages import STAGES, Stages, describe_unowned
from streamsketch_agents._worker.status.waiting import delays

log = logging.getLogger(__name__)


class Worker:
    """Await `prepare`. Then run `follow_topics` and `lookout`, and for each role `stay_in_group` feeding `work`."""

    def __init__(
        self, context: Context, roles: Collection[str], file: CacheFile, query_timeout_s: float = QUERY_TIMEOUT_S
    ) -> None:
        self.context = context
        self.roles = roles
        self._health = context.health
        self._meta = MetaLog(context)
        self._replica = Replica(context, self._meta, file)
        self._combiner = CombinerAgent(context, self._meta, self._replica, query_timeout_s)
        self._stages = Stages(context, self._meta, self._replica)
        self._has_read_meta = False
        self.lookout = Lookout(context, Looker(context, self._meta, roles))
        self._agents: dict[str, Agent] = {
            "ingest": IngestAgent(context, self._meta),
            "window": WindowAgent(context, self._meta, self._replica),
            "combiner": self._combiner,
        }
        self._health.waiting("pipeline", "starting")
        for role in roles:
            self._health.waiting(f"{role} group", "joining")
        context.telemetry.watermark_delay.set_function(self._watermark_delay_s)
        for stage in STAGES:
            context.telemetry.stage_lag.labels(stage).set_function(partial(self._lag_sample, stage))
        for role in ROLES:
            context.telemetry.unowned.labels(role).set_function(partial(self._unowned_sample, role))

    async def prepare(self) -> None:
        await self._health.keep_trying("pipeline", partial(agree_on_manifest, self.context, self._meta))
        self._has_read_meta = True

    async def follow_topics(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(self._health.keep_trying("meta", partial(self._meta.follow, "meta")))
            group.create_task(self._log_definitions())
            if "combiner" in self.roles:
                group.create_task(self._health.keep_trying("store", partial(self._combiner.follow_snapshots, "store")))

    async def stay_in_group(self, role: str, tell: OnAssignment) -> None:
        agent, group = self._agents[role], group_name(self.context.pipeline.name, role)
        while True:
            topics = agent.topics
            stay = partial(self.context.cluster.stay_in_group, group, topics, tell)
            async with asyncio.TaskGroup() as tasks:
                member = tasks.create_task(self._health.keep_trying(f"{role} group", stay))
                while agent.topics == topics:
                    await self._meta.manifest_changed(self._meta.manifest)
                member.cancel()

    async def work(self, role: str, assignments: AsyncIterable[Assignment]) -> None:
        await Ownership(self.context, role, self._agents[role].run_partition).follow(assignments)

    def close(self) -> None:
        self._replica.close()

    def store_is_damaged(self, reason: str) -> None:
        # Queries that began before the first report may bring the same news.
        if not self.cannot_answer():
            self._replica.discard(reason)

    def cannot_answer(self) -> str | None:
        """A restored store goes on answering while Kafka is away: its rows say how complete they are."""
        return "the store is being restored from Kafka" if self._replica.meta_position is None else None

    def not_ready(self) -> str | None:
        restoring = self.cannot_answer() if "combiner" in self.roles else None
        return self._health.not_ready() or self.context.registry.problem or restoring

    def status(self) -> dict[str, Any]:
        """The counts are the whole pipeline's, as of each input partition's last commit. An unknown one is None."""
        look, lags = self.lookout.latest, {stage: self._lag(stage) for stage in STAGES}
        inputs, watermark_ms = self._meta.all_of(IngestCheckpoint), self._watermark_ms()
        problems = [f"{part}: {problem}" for part, problem in self._health.problems.items()]
        if self.context.registry.problem:
            problems.append(self.context.registry.problem)
        problems += [describe_unowned(role, partitions) for role, partitions in look.unowned.items() if partitions]
        problems += [f"queries.{name}: {problem}" for name, problem in self._combiner.failing_queries.items()]
        return {
            "roles": list(self.roles),
            "problems": problems,
            "warnings": self._warnings() if self._has_read_meta else [],
            "definition": self._meta.manifest.definition.number if self._has_read_meta else None,
            "events": sum(checkpoint.events for checkpoint in inputs) if self._has_read_meta else None,
            "dead_letters": sum(checkpoint.dead_letters for checkpoint in inputs) if self._has_read_meta else None,
            "dead_letter_reasons": look.letter_reasons,
            "lag": lags["ingest"],
            "stage_lag": lags,
            "watermark": None if watermark_ms is None else format_instant(watermark_ms),
        }

    def delays(self) -> AsyncGenerator[str, None]:
        return delays(self.lookout, self._stages, self._meta, self._replica)

    async def _log_definitions(self) -> NoReturn:
        while True:
            before = self._meta.manifest
            await self._meta.manifest_changed(before)
            if changes := differences(before.definition, definition := self._meta.manifest.definition):
                log.info("following definition %d: %s", definition.number, "; ".join(changes))
                for warning in coming_deletions(self.context, self._meta):
                    log.warning("%s", warning)

    def _warnings(self) -> list[str]:
        """Deletions that are coming, and metrics that are past max_keys in windows that are still open."""
        checkpoints = self._meta.all_of(WindowCheckpoint)
        overflows = (
            gap
            for each in checkpoints
            for gap in each.gaps
            if gap.reason == "new_keys" and gap.to_ms > each.watermark_ms
        )
        return coming_deletions(self.context, self._meta) + [warning_of([gap]) for gap in joined(overflows)]

    def _lag(self, stage: str) -> int | None:
        look = self.lookout.latest
        if stage != "store":
            return self._stages.lag(look, stage)
        # Without the broker, the checkpoints that we hold may be old.
        return self._stages.store_lag() if look.extents and "combiner" in self.roles else None

    def _lag_sample(self, stage: str) -> float:
        return math.nan if (lag := self._lag(stage)) is None else lag

    def _unowned_sample(self, role: str) -> float:
        unowned = self.lookout.latest.unowned
        return len(unowned[role]) if role in unowned else math.nan

    def _watermark_ms(self) -> int | None:
        heard = [checkpoint.watermark_ms for checkpoint in self._meta.all_of(WindowCheckpoint)]
        known = len(heard) >= self.context.pipeline.kafka.partitions and min(heard) > START_OF_TIME
        return min(heard) if known else None

    def _watermark_delay_s(self) -> float:
        watermark_ms = self._watermark_ms()
        return float("nan") if watermark_ms is None else (self.context.now_ms() - watermark_ms) / 1000
