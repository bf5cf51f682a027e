"""What an ingest stage does with a backlog, fetch by fetch."""

import asyncio
from types import SimpleNamespace
from unittest.mock import AsyncMock

import pytest

from streamsketch._ingest.coverage import Coverage
from streamsketch._records.meta import IngestCheckpoint
from streamsketch._records.partials import Progress, decode_partials
from streamsketch_agents._ingest.stage import IngestStage
from streamsketch_agents._kafka.reader import Fetched
from streamsketch_agents._kafka.topic_info import TopicInfo
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._runtime.dead_letter_sender import DeadLetterSender
from tests.support.batches import records
from tests.support.events import HOUR_START_MS, NOW_MS, encoded, pipeline

HOUR_MS = 3_600_000
USERS = 1000


class Partition:
    """A stage whose budget is a few times what one fetch takes, and a writer that keeps the last progress sent."""

    def __init__(self, **checkpoint):
        context = Context(pipeline(), now_ms=lambda: NOW_MS)
        meta = SimpleNamespace(get=lambda *_: None)
        reader = SimpleNamespace(topic="events", partition=0, describe_topic=AsyncMock(return_value=TopicInfo(None, 1)))
        share = SimpleNamespace(budget_bytes=64_000, partition_counts={"events": 1})
        letters = DeadLetterSender(context, 1 << 20)
        start, definition = IngestCheckpoint(position=0, **checkpoint), context.pipeline.definition
        coverage = Coverage("events", start, definition, definition, NOW_MS)
        self.stage = IngestStage(context, meta, reader, start, coverage, share, letters)
        self.progress = None

    def fetch(self, hours_ago, backlog=1, users=USERS):
        events = encoded({"user": user} for user in range(users))
        got = records(events, offset=self.stage.position, timestamp_ms=HOUR_START_MS - hours_ago * HOUR_MS)
        asyncio.run(self.stage.absorb(Fetched(got, got.next_offset + backlog, got.next_offset + backlog)))

    def commit(self):
        self.progress = None
        asyncio.run(self.stage.send_output(self))
        return self.progress

    async def send(self, topic, partition, sent):
        for record in sent:
            if isinstance(content := decode_partials(record.value), Progress):
                self.progress = content


@pytest.mark.parametrize("newest_ms", [None, NOW_MS], ids=["new", "replayed"])
def test_a_window_that_has_been_left_is_committed_long_before_the_budget_is_full(newest_ms):
    partition = Partition(newest_ms=newest_ms)
    partition.fetch(hours_ago=9)
    partition.fetch(hours_ago=9)
    assert not partition.stage.must_commit
    partition.fetch(hours_ago=8)
    assert partition.stage.must_commit
    partition.commit()
    partition.fetch(hours_ago=8)
    assert not partition.stage.must_commit


def test_small_windows_are_gathered_into_one_commit():
    partition = Partition()
    for hours_ago in (9, 8, 7):
        partition.fetch(hours_ago, users=3)
    assert not partition.stage.must_commit


def test_a_backlog_is_announced_once_and_taken_back_when_it_ends():
    partition, said = Partition(), []
    for backlog in (2, 1, 0, 0):
        partition.fetch(hours_ago=9, backlog=backlog)
        said.append(getattr(partition.commit(), "behind", None))
    assert said == [True, None, False, None]


@pytest.mark.parametrize("lag", [0, 5])
def test_a_new_owner_takes_back_a_backlog_that_the_last_may_have_announced(lag):
    assert Partition(lag=lag).commit().behind is False
