"""A batch that cannot be read costs only itself, whatever a real broker makes of it."""

import asyncio

import pytest

from streamsketch._decode.kafka.record_batches import UnreadableBatch
from streamsketch_agents._kafka.reader import open_reader
from streamsketch_agents._kafka.writer import Record, open_writer
from tests.support.clients import commit, new_topic
from tests.support.log_faults import DAMAGE, corrupt, send_oversized


async def send_batches(kafka, topic, count, size_bytes=100):
    """Of three records each."""
    async with open_writer(kafka) as writer:
        for _ in range(count):
            await writer.send(topic, 0, [Record(None, bytes(size_bytes))] * 3)


async def read_all(kafka, topic):
    """The offsets that were read, and the errors."""
    offsets, errors, offset = [], [], 0
    async with open_reader(kafka, topic, 0) as reader, asyncio.timeout(30):
        end_offset = await reader.end_offset()
        while offset < end_offset:
            try:
                records = (await reader.fetch(offset, 0.1)).records
            except UnreadableBatch as error:
                errors.append(error)
                offset = error.next_offset
            else:
                offsets += [record[0] for record in records]
                offset = records.next_offset
    return offsets, errors


async def assert_only_lost(kafka, topic, lost, end_offset):
    offsets, errors = await read_all(kafka, topic)
    assert [(range(error.first_offset, error.next_offset), error.holds_events) for error in errors] == [(lost, True)]
    assert offsets == [offset for offset in range(end_offset) if offset not in lost]
    return errors[0]


@pytest.mark.slow
async def test_a_record_that_inflates_to_130_mb_costs_only_itself(kafka, broker):
    topic = await new_topic(kafka)
    await send_batches(kafka, topic, 1)
    await asyncio.to_thread(send_oversized, broker.bootstrap_servers, topic)
    await send_batches(kafka, topic, 1)
    assert "over 128 MB" in str(await assert_only_lost(kafka, topic, range(3, 4), 7))


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("offset", [9, 87], ids=["middle", "last"])
async def test_a_batch_corrupted_on_disk_costs_only_itself(kafka, broker, damage, offset):
    topic = await new_topic(kafka)
    await send_batches(kafka, topic, 30)
    await assert_only_lost(kafka, topic, corrupt(broker, topic, offset, damage=damage), 90)


@pytest.mark.slow
@pytest.mark.parametrize("damage", ["records", "long length", "negative length"])
@pytest.mark.parametrize("offset", [0, 3, 9], ids=["first", "middle", "last"])
async def test_damage_in_a_closed_segment_does_not_lose_the_rest_of_it(kafka, broker, damage, offset):
    topic = await new_topic(kafka, {"segment.bytes": 1 << 20})
    await send_batches(kafka, topic, 6, size_bytes=80_000)
    await assert_only_lost(kafka, topic, corrupt(broker, topic, offset, damage=damage), 18)


@pytest.mark.parametrize("damage", ["records", "control flag", "negative length", "high base offset"])
@pytest.mark.parametrize("offset", [2, 3], ids=["batch", "marker"])
async def test_damage_to_an_aborted_transaction_never_counts_it(kafka, broker, damage, offset):
    topic = await new_topic(kafka)
    async with open_writer(kafka, topic) as writer:
        await commit(writer, topic, b"before")
        await writer.begin()
        await writer.send(topic, 0, [Record(None, b"aborted record")])
    async with open_writer(kafka, topic) as writer:
        await commit(writer, topic, b"after")
        await writer.begin()
        await writer.send(topic, 0, [Record(None, b"waits for the marker before it")])
        await writer.commit()
    corrupt(broker, topic, offset, damage=damage)
    offsets, errors = await read_all(kafka, topic)
    reported = [error.first_offset for error in errors if error.holds_events]
    assert 2 not in offsets
    assert {0, 4, 6} <= {*offsets, *reported}
    if damage == "records":
        assert (offsets, reported) == ([0, 4, 6], [])
