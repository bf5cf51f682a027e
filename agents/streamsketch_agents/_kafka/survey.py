"""Looks at many partitions and groups from outside, over one connection to each broker. It makes no topic."""

from collections import defaultdict
from collections.abc import AsyncIterator, Collection
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from aiokafka import AIOKafkaClient
from aiokafka.client import CoordinationType
from aiokafka.coordinator.protocol import ConsumerProtocolMemberAssignment
from aiokafka.errors import GroupIdNotFound, NoError, UnknownTopicOrPartitionError, for_code
from aiokafka.protocol.admin import DescribeGroupsRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.offset import OffsetRequest

from streamsketch._config.kafka import Kafka
from streamsketch._decode.kafka.record_batches import Records, unpack_fetch
from streamsketch_agents._kafka.connection import KafkaTrouble, attempt, connected_client
from streamsketch_agents._kafka.topic_info import TopicInfoRequest, topic_info

Partition = tuple[str, int]

_DEADLINE_S = 5
_FETCH_BYTES = 1 << 20
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_LATEST, _EARLIEST = -1, -2


class Extent(NamedTuple):
    start_offset: int
    end_offset: int
    """Past everything written so far, open transactions included."""


class Group(NamedTuple):
    members: int
    assigned: frozenset[Partition]
    """Empty during a rebalance."""


class Survey:
    def __init__(self, client: AIOKafkaClient) -> None:
        self._client = client
        self._leaders: dict[Partition, int] = {}
        self._counts: dict[str, int] = {}

    async def find(self, topics: Collection[str]) -> None:
        """Chooses the topics that the other methods are about, and finds their leaders."""
        async with attempt("look up topics", _DEADLINE_S):
            request = MetadataRequest(list(topics), allow_auto_topic_creation=False)
            metadata = await self._client.send(self._client.get_random_node(), request)
        # So that it can reach a broker that has joined since.
        self._client.cluster.update_metadata(metadata)
        self._counts, self._leaders = {}, {}
        for code, topic, _, partitions in metadata.topics:
            if for_code(code) in (NoError, UnknownTopicOrPartitionError):
                self._counts[topic] = len(partitions)
                self._leaders |= {(topic, number): leader for _, number, leader, *_ in partitions if leader >= 0}

    async def topic_id(self, topic: str) -> str | None:
        async with attempt(f"look up {topic}", _DEADLINE_S):
            return topic_info(await self._client.send(self._client.get_random_node(), TopicInfoRequest(topic))).id

    def partitions(self, topics: Collection[str]) -> list[Partition]:
        return [(topic, number) for topic in topics for number in range(self._counts.get(topic, 0))]

    async def extents(self) -> dict[str, list[Extent]]:
        """Of each topic's partitions. A missing topic has none, and one that cannot be seen whole is left out."""
        starts, ends = await self._offsets(_EARLIEST), await self._offsets(_LATEST)
        return {
            topic: [Extent(starts[topic, number], ends[topic, number]) for number in range(count)]
            for topic, count in self._counts.items()
            if all((topic, number) in starts and (topic, number) in ends for number in range(count))
        }

    async def read(self, partition: Partition, offset: int) -> Records:
        """Some committed records of a partition that `extents` has just shown, without waiting for any."""
        topic, number = partition
        request = FetchRequest(0, 1, _FETCH_BYTES, _READ_COMMITTED, [(topic, [(number, offset, _FETCH_BYTES)])])
        async with attempt(f"read {topic}[{number}]", _DEADLINE_S):
            response = await self._client.send(self._leaders[partition], request)
            _, code, _, _, _, aborted, *_, batches = response.topics[0][1][0]
            if (error := for_code(code)) is not NoError:
                raise error
        return unpack_fetch(batches or b"", offset, aborted or [])

    async def group(self, name: str) -> Group:
        async with attempt(f"look up the group {name}", _DEADLINE_S):
            coordinator = await self._client.coordinator_lookup(CoordinationType.GROUP, name)
            response = await self._client.send(coordinator, DescribeGroupsRequest([name]))
            code, _, state, _, _, members, *_ = response.groups[0]
            if (error := for_code(code)) not in (NoError, GroupIdNotFound):
                raise error
        shares = [
            ConsumerProtocolMemberAssignment.decode(share) for *_, share in members if state == "Stable" and share
        ]
        return Group(len(members), frozenset(tuple(each) for share in shares for each in share.partitions()))

    async def _offsets(self, which: int) -> dict[Partition, int]:
        wanted: defaultdict[int, defaultdict[str, list[tuple[int, int]]]] = defaultdict(lambda: defaultdict(list))
        for (topic, number), leader in self._leaders.items():
            wanted[leader][topic].append((number, which))
        offsets: dict[Partition, int] = {}
        for leader, topics in wanted.items():
            with suppress(KafkaTrouble):
                async with attempt("list offsets", _DEADLINE_S):
                    request = OffsetRequest(-1, _READ_UNCOMMITTED, list(topics.items()))
                    for topic, answers in (await self._client.send(leader, request)).topics:
                        offsets |= {(topic, number): offset for number, code, _, offset, *_ in answers if not code}
        return offsets


@asynccontextmanager
async def open_survey(kafka: Kafka) -> AsyncIterator[Survey]:
    async with connected_client(kafka) as client:
        yield Survey(client)
