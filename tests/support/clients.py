"""Short ways to use our own Kafka clients."""

import uuid

from streamsketch_agents._kafka.admin import open_admin
from streamsketch_agents._kafka.reader import open_reader, read_through
from streamsketch_agents._kafka.writer import Record


async def new_topic(kafka, settings=None, partitions=1):
    topic = uuid.uuid4().hex
    async with open_admin(kafka) as admin:
        await admin.create(topic, partitions, settings or {})
    return topic


async def commit(writer, topic, *values, key=b"k"):
    await writer.begin()
    await writer.send(topic, 0, [Record(key, value) for value in values])
    await writer.commit()


async def committed_values(kafka, topic):
    async with open_reader(kafka, topic, 0) as reader:
        return [record[3] async for records in read_through(reader, 0, await reader.end_offset()) for record in records]
