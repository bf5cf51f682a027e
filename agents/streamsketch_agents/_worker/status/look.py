"""One look at the broker. Whatever it refuses or fails to tell is left unknown, and costs no other figure."""

import logging
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from streamsketch._errors import StreamsketchError
from streamsketch_agents._kafka.survey import Extent, Partition, Survey
from streamsketch_agents._kafka.topics import group_name
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._worker.status.letter_tail import LetterTail
from streamsketch_agents._worker.status.positions import position_of, topic_id_of, topics_of

log = logging.getLogger(__name__)

READING_ROLES = ("ingest", "window")
# Beyond the session timeout, for which a rebalance may wait on a dead member. A new partition is noticed within 5 s.
_REBALANCE_S = 10
_MOST_PROBES = 16


@dataclass
class Look:
    began_at_s: float
    extents: dict[str, list[Extent]] = field(default_factory=dict)
    resumes: dict[tuple[Partition, int], int] = field(default_factory=dict)
    """Where the unread records begin, for a partition and a position that does not itself say so."""
    unowned: dict[str, list[Partition]] = field(default_factory=dict)
    """By role."""
    is_unsettled: bool = False
    """Some partition has no owner, and a rebalance may yet give it one."""
    letter_reasons: list[dict[str, Any]] | None = None

    def of(self, topics: list[str]) -> dict[Partition, Extent] | None:
        if not all(topic in self.extents for topic in topics):
            return None
        return {(topic, number): extent for topic in topics for number, extent in enumerate(self.extents[topic])}


class Looker:
    def __init__(self, context: Context, meta: MetaLog, roles: Collection[str]) -> None:
        self._context = context
        self._meta = meta
        self._own_roles = roles
        self._letters = LetterTail(context.topics.dead_letters)
        self._unowned_since_s: dict[str, dict[Partition, float]] = {}
        self._probed: dict[Partition, tuple[int, int, bool]] = {}

    async def look(self, survey: Survey) -> Look:
        look, names = Look(time.monotonic()), self._context.topics
        topics = [*self._context.pipeline.topics, names.partials, names.meta, names.dead_letters]
        await survey.find(topics)
        # Taken before the ends, so that only a position in an earlier topic of the same name can lie past one.
        inputs, positions = self._context.pipeline.topics, {}
        with _if_possible():
            positions = {
                partition: (position_of(self._meta, "ingest", partition), topic_id_of(self._meta, partition))
                for partition in survey.partitions(inputs)
            }
        look.extents = await survey.extents()
        ids = {topic: await survey.topic_id(topic) for topic in inputs if look.extents.get(topic)}
        for (topic, number), (position, its_id) in positions.items():
            if topic in ids:
                extent = look.extents[topic][number]
                if position > extent.end_offset or its_id not in (None, ids[topic]):
                    look.resumes[(topic, number), position] = extent.start_offset
        for role in (*READING_ROLES, "combiner"):
            with _if_possible():
                await self._find_unowned(survey, look, role)
        with _if_possible():
            await self._skip_markers(survey, look)
        if letters := look.extents.get(names.dead_letters):
            with _if_possible():
                look.letter_reasons = await self._letters.reasons(survey, letters[0])
        return look

    async def _find_unowned(self, survey: Survey, look: Look, role: str) -> None:
        context, now_s = self._context, look.began_at_s
        since_s = self._unowned_since_s.pop(role, {})
        if role == "combiner" and not self._meta.manifest.definition.queries:
            look.unowned[role] = []
        elif (partitions := look.of(topics_of(context, role))) is not None:
            group = await survey.group(group_name(context.pipeline.name, role))
            since_s = {each: since_s.get(each, now_s) for each in partitions if each not in group.assigned}
            # With no members there is no rebalance to wait for, unless this very worker is about to join.
            may_settle = group.members or role in self._own_roles
            grace_s = context.pipeline.kafka.session_timeout_ms / 1000 + _REBALANCE_S if may_settle else 0
            look.unowned[role] = [each for each, at_s in since_s.items() if now_s - at_s >= grace_s]
            look.is_unsettled |= len(look.unowned[role]) < len(since_s)
            # The grace of a group that has been empty begins when a member comes.
            self._unowned_since_s[role] = since_s if may_settle else {}

    async def _skip_markers(self, survey: Survey, look: Look) -> None:
        """An owner steps over transaction markers and aborted records. With none, they would pass for lag."""
        known, self._probed, probes = self._probed, {}, 0
        for role in READING_ROLES:
            for partition in look.unowned.get(role, []):
                extent, position = look.extents[partition[0]][partition[1]], position_of(self._meta, role, partition)
                first = max(look.resumes.get((partition, position), position), extent.start_offset)
                probed_from, offset, found = known.get(partition, (first, first, False))
                if probed_from != first or offset > extent.end_offset:
                    offset, found = first, False
                while not found and offset < extent.end_offset and probes < _MOST_PROBES:
                    records, probes = await survey.read(partition, offset), probes + 1
                    if records.next_offset <= offset:
                        break
                    found = len(records) > 0
                    offset = next(iter(records))[0] if found else records.next_offset
                self._probed[partition] = first, offset, found
                look.resumes[partition, position] = offset


@contextmanager
def _if_possible() -> Iterator[None]:
    try:
        yield
    except StreamsketchError as error:
        log.debug("status: %s", error)
