"""Our readers and writers on a real broker, at each place where aiokafka alone would lose or stall."""

import asyncio
import time
import uuid
from contextlib import suppress

import pytest
from aiokafka import AIOKafkaConsumer, TopicPartition

from streamsketch._config.kafka import Kafka
from streamsketch_agents._kafka import membership
from streamsketch_agents._kafka import writer as writer_module
from streamsketch_agents._kafka.admin import open_admin
from streamsketch_agents._kafka.connection import KafkaTrouble, attempt
from streamsketch_agents._kafka.membership import stay_in_group
from streamsketch_agents._kafka.reader import OutOfRange, open_reader
from streamsketch_agents._kafka.writer import Record, open_writer
from tests.support.clients import commit, committed_values, new_topic
from tests.support.deployment import frozen
from tools.processes import free_port

QUICK_COMPACTION = {
    "cleanup.policy": "compact",
    "segment.ms": 200,
    "delete.retention.ms": 100,
    "min.cleanable.dirty.ratio": 0,
}


async def test_a_failed_send_raises_before_the_transaction_can_commit(kafka):
    topic = await new_topic(kafka, {"max.message.bytes": 1000})
    async with open_writer(kafka, topic) as writer:
        with pytest.raises(KafkaTrouble, match="MessageSizeTooLarge"):
            await commit(writer, topic, b"small", b"x" * 2000)
    async with open_writer(kafka, topic) as writer:
        await commit(writer, topic, b"next")
    assert await committed_values(kafka, topic) == [b"next"]


async def test_a_record_larger_than_a_batch_is_sent_where_the_topic_takes_it(kafka):
    topic = await new_topic(kafka, {"max.message.bytes": 4 << 20})
    async with open_writer(kafka, topic) as writer:
        await commit(writer, topic, b"a", b"x" * (3 << 20), b"b")
    assert [len(value) for value in await committed_values(kafka, topic)] == [1, 3 << 20, 1]


async def test_a_new_writer_fences_the_old_and_aborts_its_work(kafka):
    topic = await new_topic(kafka)
    async with open_writer(kafka, topic) as zombie:
        await zombie.begin()
        await zombie.send(topic, 0, [Record(None, b"zombie")])
        async with open_writer(kafka, topic) as owner:
            await commit(owner, topic, b"owner")
        with pytest.raises(KafkaTrouble, match="fenced"):
            await zombie.commit()
    assert await committed_values(kafka, topic) == [b"owner"]


async def test_a_topic_with_an_empty_control_batch_is_read_where_the_stock_consumer_stops(kafka):
    topic, began_ms = await new_topic(kafka, QUICK_COMPACTION), time.time() * 1000
    async with open_writer(kafka, f"{topic}-crashed") as crashed:
        await crashed.begin()
        await crashed.send(topic, 0, [Record(b"k", b"aborted")])
        async with open_writer(kafka, f"{topic}-crashed"):
            pass

    async def stock_consumer_fails():
        options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest", "fetch_max_wait_ms": 50}
        async with AIOKafkaConsumer(bootstrap_servers=list(kafka.bootstrap_servers), **options) as consumer:
            consumer.assign([TopicPartition(topic, 0)])
            (outcome,) = await asyncio.gather(consumer.getmany(timeout_ms=200), return_exceptions=True)
        return isinstance(outcome, Exception)

    async with open_writer(kafka, topic) as writer, asyncio.timeout(90):
        while not await stock_consumer_fails():
            await commit(writer, topic, b"older")
            await asyncio.sleep(0.25)
        await commit(writer, topic, b"last")
    values = await committed_values(kafka, topic)
    assert values[-1] == b"last"
    assert b"aborted" not in values
    async with open_reader(kafka, topic, 0) as reader:
        emptied = (await reader._probe(1, whole=False)).unpack(1)
    assert emptied.next_offset == 2
    assert emptied.marker_ms is None or began_ms <= emptied.marker_ms <= time.time() * 1000


async def test_a_marker_has_the_brokers_time_however_the_records_are_stamped(kafka):
    topic, began_ms = await new_topic(kafka), time.time() * 1000
    async with open_writer(kafka, topic) as writer, open_reader(kafka, topic, 0) as reader:
        await writer.begin()
        await writer.send(topic, 0, [Record(None, b"old", timestamp_ms=1000)])
        await writer.commit()
        records = (await reader.fetch(0, wait_s=10)).records
        marker_ms = (await reader.fetch(1, wait_s=10)).records.marker_ms
    assert [record[1] for record in records] == [1000]
    assert began_ms <= marker_ms <= time.time() * 1000


async def test_a_deleted_topic_stays_deleted_and_has_another_id_when_made_again(kafka, monkeypatch):
    monkeypatch.setattr(membership, "_METADATA_AGE_MS", 100)
    topic, assignments = await new_topic(kafka, partitions=2), asyncio.Queue()
    member = asyncio.create_task(stay_in_group(kafka, topic, [topic], assignments.put_nowait))
    async with open_admin(kafka) as admin, open_reader(kafka, topic, 0) as reader, asyncio.timeout(60):
        while not (await assignments.get()).partitions:
            pass
        first = await reader.describe_topic()
        assert first == await reader.describe_topic() == (first.id, 2)
        await admin.delete(topic)
        with pytest.raises(KafkaTrouble, match="deleted"):
            await reader.describe_topic()
        assert await admin.partition_count(topic) is None
        await admin.create(topic, 3, {})
        second = await reader.describe_topic()
    member.cancel()
    await asyncio.wait([member])
    assert (second.partitions, len(second.id)) == (3, 22)
    assert second.id != first.id


async def test_a_lost_position_is_an_error_of_its_partition_alone(kafka):
    topic = await new_topic(kafka, partitions=2)
    async with open_writer(kafka) as writer:
        for partition in (0, 1):
            await writer.send(topic, partition, [Record(None, b"a"), Record(None, b"b")])
    async with open_reader(kafka, topic, 0) as trimmed, open_reader(kafka, topic, 1) as whole:
        await trimmed.delete_before(1)
        failure, fetched = await asyncio.gather(trimmed.fetch(0), whole.fetch(0), return_exceptions=True)
    assert isinstance(failure, OutOfRange)
    assert [record[3] for record in fetched.records] == [b"a", b"b"]


async def test_a_topic_that_cannot_be_created_raises(kafka):
    async with open_admin(kafka.model_copy(update={"replication": 5})) as admin:
        with pytest.raises(KafkaTrouble, match="InvalidReplicationFactor"):
            await admin.create(uuid.uuid4().hex, 1, {})


async def test_looking_for_a_topic_does_not_create_it(kafka):
    async with open_admin(kafka) as admin:
        topic = uuid.uuid4().hex
        assert await admin.partition_count(topic) is None
        await new_topic(kafka)  # Had the broker been asked for the first, it would have made it before this one.
        assert await admin.partition_count(topic) is None


async def test_changing_one_setting_keeps_the_others(kafka):
    topic = await new_topic(kafka, {"cleanup.policy": "compact"})
    async with open_admin(kafka) as admin, asyncio.timeout(30):
        await admin.change(topic, "max.message.bytes", 5000)
        while (settings := await admin.settings(topic))["max.message.bytes"].value != "5000":
            await asyncio.sleep(0.05)
    assert settings["cleanup.policy"].value == "compact"


async def test_no_broker_is_said_plainly():
    with pytest.raises(KafkaTrouble, match="could not connect to Kafka at 127.0.0.1:.*connection refused"):
        async with open_writer(Kafka(bootstrap_servers=f"127.0.0.1:{free_port()}"), "id"):
            pass


async def test_a_send_to_a_frozen_broker_ends_and_leaves_no_task(kafka, broker, monkeypatch):
    topic, tasks_before = await new_topic(kafka), asyncio.all_tasks()
    monkeypatch.setattr(writer_module, "_DEADLINE_S", 0.3)
    with pytest.raises(KafkaTrouble, match="no answer within"):
        async with open_writer(kafka, topic) as writer:
            with frozen(broker.child):
                await commit(writer, topic, b"never")
    await asyncio.sleep(0.2)
    assert asyncio.all_tasks() == tasks_before


async def test_a_cancellation_that_a_client_swallows_still_takes_effect():
    async def close_like_aiokafka():
        async with attempt("close"):
            with suppress(asyncio.CancelledError):
                await asyncio.Event().wait()

    task = asyncio.create_task(close_like_aiokafka())
    await asyncio.sleep(0)
    task.cancel()
    await asyncio.wait([task])
    assert task.cancelled()
