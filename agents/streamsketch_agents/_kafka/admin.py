"""Looks at, makes, changes and deletes topics. aiokafka returns these errors instead of raising them."""

import asyncio
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from typing import NamedTuple

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.admin.config_resource import ConfigResource, ConfigResourceType
from aiokafka.errors import GroupIdNotFound, TopicAlreadyExistsError, UnknownTopicOrPartitionError
from aiokafka.protocol.metadata import MetadataRequest

from streamsketch._config.kafka import Kafka
from streamsketch_agents._kafka.client_hooks import hook
from streamsketch_agents._kafka.connection import (
    KafkaTrouble,
    attempt,
    closing_quickly,
    connecting,
    connection_options,
    raise_for,
)

_SET_ON_THE_TOPIC = 1
_POLL_S = 0.05
_POLLS_FOR_A_NEW_TOPIC = 40


class Setting(NamedTuple):
    value: str
    is_default: bool


class _Settings(dict[str, Setting]):
    def __init__(self, topic: str) -> None:
        self._topic = topic

    def __missing__(self, name: str) -> Setting:
        raise KafkaTrouble(f"could not read the settings of the topic {self._topic}: the broker did not give {name}")


class Admin:
    def __init__(self, client: AIOKafkaAdminClient, kafka: Kafka) -> None:
        self._client = client
        self._kafka = kafka
        self._throttle = hook(client._client)

    async def partition_count(self, topic: str) -> int | None:
        """None if there is no such topic."""
        async with attempt(f"look up the topic {topic}", throttle=self._throttle):
            # describe_topics would make a missing topic, with the broker's defaults.
            metadata = await self._client._send_request(MetadataRequest([topic], allow_auto_topic_creation=False))
            code, _, _, partitions = metadata.topics[0]
            raise_for(code, but=UnknownTopicOrPartitionError)
            return len(partitions) or None

    async def create(self, topic: str, partitions: int, settings: Mapping[str, object]) -> None:
        """Makes a topic unless someone else just has, and waits until it shows."""
        async with attempt(f"create the topic {topic}", throttle=self._throttle):
            replicas = self._kafka.replication or min(3, len((await self._client.describe_cluster())["brokers"]))
            texts = {name: str(value) for name, value in settings.items()}
            response = await self._client.create_topics([NewTopic(topic, partitions, replicas, topic_configs=texts)])
            _, code, message = response.topic_errors[0]
            raise_for(code, message, but=TopicAlreadyExistsError)
            while await self.partition_count(topic) is None:
                await asyncio.sleep(_POLL_S)

    async def settings(self, topic: str) -> dict[str, Setting]:
        async with attempt(f"read the settings of the topic {topic}", throttle=self._throttle):
            # One broker may show a new topic before another has heard of it.
            for _ in range(_POLLS_FOR_A_NEW_TOPIC):
                (response,) = await self._client.describe_configs([ConfigResource(ConfigResourceType.TOPIC, topic)])
                code, message, _, _, entries = response.resources[0]
                if code != UnknownTopicOrPartitionError.errno:
                    break
                await asyncio.sleep(_POLL_S)
            raise_for(code, message)
            settings = _Settings(topic)
            for name, value, _, source, *_ in entries:
                if value is not None and (name != "max.message.bytes" or value.isdecimal()):
                    settings[name] = Setting(value, source != _SET_ON_THE_TOPIC)
            return settings

    async def change(self, topic: str, name: str, value: object) -> None:
        # The request replaces all of a topic's own settings, so the others are sent again.
        kept = {
            other: setting.value for other, setting in (await self.settings(topic)).items() if not setting.is_default
        }
        async with attempt(f"set {name} on the topic {topic}", throttle=self._throttle):
            resource = ConfigResource(ConfigResourceType.TOPIC, topic, kept | {name: str(value)})
            (response,) = await self._client.alter_configs([resource])
            raise_for(*response.resources[0][:2])

    async def delete(self, topic: str) -> None:
        async with attempt(f"delete the topic {topic}", throttle=self._throttle):
            response = await self._client.delete_topics([topic])
            raise_for(response.topic_error_codes[0][1], but=UnknownTopicOrPartitionError)
            while await self.partition_count(topic) is not None:
                await asyncio.sleep(_POLL_S)

    async def member_count(self, group: str) -> int:
        async with attempt(f"look up the group {group}", throttle=self._throttle):
            (response,) = await self._client.describe_consumer_groups([group])
            code, _, _, _, _, members, *_ = response.groups[0]
            raise_for(code, but=GroupIdNotFound)
            return len(members)


@asynccontextmanager
async def open_admin(kafka: Kafka) -> AsyncIterator[Admin]:
    client = AIOKafkaAdminClient(**connection_options(kafka))
    try:
        async with connecting(kafka):
            await client.start()
        yield Admin(client, kafka)
    finally:
        async with closing_quickly():
            await client.close()
