"""Whatever a broker answers is KafkaTrouble. Real replies are mangled as they come off the connection."""

import pytest
from aiokafka.conn import AIOKafkaConnection

from streamsketch_agents._kafka import reader as reader_module
from streamsketch_agents._kafka import salvage
from streamsketch_agents._kafka import writer as writer_module
from streamsketch_agents._kafka.admin import open_admin
from streamsketch_agents._kafka.connection import KafkaTrouble
from streamsketch_agents._kafka.reader import open_reader
from streamsketch_agents._kafka.writer import Record, open_writer
from tests.support.clients import new_topic

PRODUCE, FETCH, OFFSETS, METADATA, VERSIONS, CONFIGS = 0, 1, 2, 3, 18, 32


@pytest.fixture
def mangle(monkeypatch):
    """`change(body, response_type)` gives the body that arrives instead."""
    handle = AIOKafkaConnection._handle_frame
    monkeypatch.setattr(reader_module, "_RETRIES", 1)

    def install(api_key, change):
        def handle_mangled(connection, frame):
            request = connection._requests[0][1]
            if api_key == request.API_KEY:
                frame = frame[:4] + change(frame[4:], request.RESPONSE_TYPE)
            handle(connection, frame)

        monkeypatch.setattr(AIOKafkaConnection, "_handle_frame", handle_mangled)

    return install


def edited(field, edit):
    def change(body, response_type):
        response = response_type.decode(body)
        setattr(response, field, edit(getattr(response, field)))
        return response.encode()

    return change


def with_code(code):
    return edited("topics", lambda topics: [(name, [(0, code, *parts[0][2:])]) for name, parts in topics])


CHANGES = {
    "no topics": edited("topics", lambda topics: []),
    "null topics": edited("topics", lambda topics: None),
    "no partitions": edited("topics", lambda topics: [(topics[0][0], [])]),
    "unknown code": with_code(9999),
    "cut off": lambda body, _: body[: len(body) // 2],
    "noise": lambda body, _: b"\x7f" * len(body),
}


@pytest.mark.parametrize("change", CHANGES)
async def test_a_bad_reply_to_a_reader_names_the_action(kafka, mangle, change):
    topic = await new_topic(kafka)
    async with open_reader(kafka, topic, 0) as reader:
        mangle(FETCH, CHANGES[change])
        with pytest.raises(KafkaTrouble, match=rf"could not read {topic}\[0\]: \S"):
            await reader.fetch(0)
        mangle(OFFSETS, CHANGES[change])
        with pytest.raises(KafkaTrouble, match=r"could not find an offset in .*: \S"):
            await reader.end_offset()


@pytest.mark.parametrize("change", CHANGES)
async def test_a_bad_reply_to_a_writer_names_the_action(kafka, mangle, change, monkeypatch):
    topic = await new_topic(kafka)
    monkeypatch.setattr(writer_module, "_DEADLINE_S", 0.3)
    mangle(PRODUCE, CHANGES[change])
    async with open_writer(kafka) as writer:
        with pytest.raises(KafkaTrouble, match="could not write to"):
            await writer.send(topic, 0, [Record(None, b"a")])


@pytest.mark.parametrize(
    ("api_key", "versions", "message"),
    [(FETCH, (90, 99), "no version"), (FETCH, (0, 3), "no version"), (METADATA, (9, 1), "AssertionError")],
)
async def test_versions_that_we_cannot_use_are_trouble(kafka, mangle, api_key, versions, message):
    topic = await new_topic(kafka)
    mangle(VERSIONS, edited("api_versions", lambda known: [*known, (api_key, *versions)]))
    with pytest.raises(KafkaTrouble, match=message):
        async with open_reader(kafka, topic, 0) as reader:
            await reader.fetch(0)


async def test_a_broker_without_topic_ids_gives_none(kafka, mangle):
    topic = await new_topic(kafka, partitions=2)
    mangle(VERSIONS, edited("api_versions", lambda known: [*known, (METADATA, 0, 9)]))
    async with open_reader(kafka, topic, 0) as reader:
        assert await reader.describe_topic() == (None, 2)


async def test_a_reader_recovers_from_bad_metadata(kafka, mangle):
    topic = await new_topic(kafka)
    async with open_reader(kafka, topic, 0) as reader:
        mangle(METADATA, CHANGES["null topics"])
        with pytest.raises(KafkaTrouble, match="no leader"):
            await reader.end_offset()
        mangle(None, None)
        assert await reader.end_offset() == 0


async def test_a_setting_that_the_broker_leaves_out_is_trouble(kafka, mangle):
    topic = await new_topic(kafka)
    mangle(CONFIGS, edited("resources", lambda resources: [(*resources[0][:4], [])]))
    async with open_admin(kafka) as admin:
        settings = await admin.settings(topic)
    with pytest.raises(KafkaTrouble, match="did not give cleanup.policy"):
        settings["cleanup.policy"]


async def test_a_bug_of_ours_outside_a_request_is_not_taken_for_trouble(kafka, monkeypatch):
    monkeypatch.setattr(salvage, "unpack_fetch", lambda *_: [][0])
    async with open_reader(kafka, await new_topic(kafka), 0) as reader:
        with pytest.raises(IndexError):
            await reader.fetch(0)
