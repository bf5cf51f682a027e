"""Everything that a worker may ask of Kafka, in one place that a simulation can stand in for."""

from collections.abc import Collection
from contextlib import AbstractAsyncContextManager
from typing import NoReturn

from streamsketch._config.kafka import Kafka
from streamsketch_agents._kafka.admin import Admin, open_admin
from streamsketch_agents._kafka.membership import OnAssignment, stay_in_group
from streamsketch_agents._kafka.reader import PartitionReader, open_reader
from streamsketch_agents._kafka.writer import Writer, open_writer


class Cluster:
    def __init__(self, kafka: Kafka) -> None:
        self._kafka = kafka

    def admin(self) -> AbstractAsyncContextManager[Admin]:
        return open_admin(self._kafka)

    def reader(self, topic: str, partition: int) -> AbstractAsyncContextManager[PartitionReader]:
        return open_reader(self._kafka, topic, partition)

    def writer(self, transactional_id: str) -> AbstractAsyncContextManager[Writer]:
        return open_writer(self._kafka, transactional_id)

    async def stay_in_group(self, group: str, topics: Collection[str], tell: OnAssignment) -> NoReturn:
        await stay_in_group(self._kafka, group, topics, tell)
