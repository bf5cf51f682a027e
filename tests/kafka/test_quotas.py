"""A quota slows us down, and does nothing else."""

import asyncio
import os
import uuid

import pytest

from streamsketch_agents._kafka import connection
from streamsketch_agents._kafka import reader as reader_module
from streamsketch_agents._kafka import writer as writer_module
from streamsketch_agents._kafka.reader import open_reader
from streamsketch_agents._kafka.throttle import Throttle
from streamsketch_agents._kafka.writer import Record, open_writer
from tests.support.broker import running_broker
from tests.support.clients import commit, committed_values, new_topic
from tests.support.deployment import event
from tests.support.quotas import quota, set_quota

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    """It measures rates over 3 s instead of 11, so a small backlog is throttled."""
    properties = {"quota.window.num": 3, "group.min.session.timeout.ms": 1000}
    with running_broker(tmp_path_factory.mktemp("kafka"), properties) as started:
        yield started


@pytest.fixture
def limit(broker, monkeypatch):
    """Sets a quota for this test's clients alone, with deadlines shorter than its pauses."""
    client_id = uuid.uuid4().hex
    monkeypatch.setattr(connection, "_CLIENT_ID", client_id)
    monkeypatch.setattr(Throttle, "_quiet_until", 0)

    async def set_rates(**rates):
        await asyncio.to_thread(set_quota, broker.bootstrap_servers, client_id, **rates)
        monkeypatch.setattr(reader_module, "REQUEST_DEADLINE_S", 2)
        monkeypatch.setattr(writer_module, "_DEADLINE_S", 2)

    return set_rates


def test_a_worker_counts_a_whole_backlog_under_a_fetch_quota(broker, deployment):
    deployment.send([event(user, padding="x" * 1000) for user in range(4000)] * 2)
    deployment.send([event("last")])
    with quota(broker.bootstrap_servers, consumer_byte_rate=1 << 20):
        worker = deployment.worker().wait_count(8001)
    assert "throttling us" in worker.output()
    assert "trying again" not in worker.output()


async def test_a_throttled_fetch_is_not_taken_for_an_empty_one(kafka, limit, caplog):
    topic = await new_topic(kafka)
    async with open_writer(kafka) as writer:
        await writer.send(topic, 0, [Record(None, bytes(150_000))])
    await limit(consumer_byte_rate=100_000)
    async with open_reader(kafka, topic, 0) as reader:
        assert [len((await reader.fetch(0)).records) for _ in range(4)] == [1] * 4
    assert caplog.text.count("throttling us") == 1


async def test_readers_of_small_batches_leave_room_for_a_large_one(kafka, limit):
    small, large = await new_topic(kafka), await new_topic(kafka)
    async with open_writer(kafka) as writer:
        await writer.send(large, 0, [Record(None, os.urandom(180_000))])
        for _ in range(8):
            await writer.send(small, 0, [Record(None, os.urandom(2000))])
    await limit(consumer_byte_rate=100_000)

    async def read_for_ever():
        async with open_reader(kafka, small, 0) as reader:
            while True:
                await reader.fetch(0)

    greedy = [asyncio.create_task(read_for_ever()) for _ in range(8)]
    try:
        await asyncio.sleep(3)
        async with open_reader(kafka, large, 0) as reader, asyncio.timeout(45):
            assert len((await reader.fetch(0)).records) == 1
    finally:
        for task in greedy:
            task.cancel()
        await asyncio.gather(*greedy, return_exceptions=True)


async def test_a_transaction_outlasts_a_produce_quotas_pause(kafka, limit, caplog):
    topic = await new_topic(kafka)
    async with open_writer(kafka, topic) as writer:
        await commit(writer, topic, b"first")
        await limit(producer_byte_rate=100_000)
        await commit(writer, topic, b"second")
        await commit(writer, topic, bytes(600_000), b"last")
    assert len(await committed_values(kafka, topic)) == 4
    assert "throttling us" in caplog.text


async def test_offsets_are_found_under_a_request_quota(kafka, limit, caplog):
    topic = await new_topic(kafka)
    await limit(request_percentage=0.1)
    async with open_reader(kafka, topic, 0) as reader, asyncio.timeout(60):
        while "throttling us" not in caplog.text:
            assert await reader.end_offset() == 0
        assert await reader.end_offset() == 0
