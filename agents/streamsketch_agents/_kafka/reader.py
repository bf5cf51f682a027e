"""Reads one partition's committed records as raw batches.

aiokafka's consumer makes Python objects of every record and has no public way round that, so this sends the fetch
requests itself, over aiokafka's client. It is the one file that knows the wire format of a fetch. It also steps round
three faults of that consumer: it stops for good at an empty control batch, it loses records when another partition of
the same poll raises, and it resets a lost position by itself.
"""

import asyncio
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from typing import Any, NamedTuple, TypeVar

from aiokafka import AIOKafkaClient, TopicPartition
from aiokafka.errors import (
    CorruptRecordException,
    KafkaError,
    LeaderNotAvailableError,
    OffsetOutOfRangeError,
)
from aiokafka.protocol.admin import DeleteRecordsRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.offset import OffsetRequest

from streamsketch._config.kafka import Kafka
from streamsketch._decode.kafka.record_batches import Records, UnreadableBatch
from streamsketch._errors import StreamsketchError
from streamsketch_agents._kafka.client_hooks import hook
from streamsketch_agents._kafka.connection import REQUEST_DEADLINE_S, attempt, connected_client, raise_for
from streamsketch_agents._kafka.salvage import Reply, Salvage
from streamsketch_agents._kafka.topic_info import TopicInfo, TopicInfoRequest, topic_info

FETCH_BYTES = 2 << 20
_LEAST_FETCH_BYTES = 16 << 10
_READ_UNCOMMITTED, _READ_COMMITTED = 0, 1
_LATEST, _EARLIEST = -1, -2
_RETRIES, _RETRY_PAUSE_S = 20, 0.1
_T = TypeVar("_T")


class Fetched(NamedTuple):
    records: Records
    end_offset: int
    """The high watermark."""
    stable_offset: int
    """Where the first open transaction begins, or else the end."""


class OutOfRange(StreamsketchError):
    """The partition does not hold the offset asked for."""


class PartitionReader:
    def __init__(self, client: AIOKafkaClient, topic: str, partition: int) -> None:
        self._client = client
        self._throttle = hook(client)
        self._fetch_bytes = FETCH_BYTES
        self._has_had_a_turn = False
        self.topic = topic
        self.partition = partition

    async def fetch(self, offset: int, wait_s: float = 0, enough_bytes: int = 1) -> Fetched:
        """Records from `offset` on, as soon as there are `enough_bytes` of them or `wait_s` has passed.

        Raises UnreadableBatch if damage comes first.
        """
        reply = await self._fetch(offset, None, wait_s, enough_bytes)
        self._fetch_bytes = min(self._fetch_bytes * 5 // 4, FETCH_BYTES)
        self._has_had_a_turn = True
        if reply.is_refused:
            stable_offset = await self._list_offset(_LATEST, _READ_COMMITTED)
            reply = reply._replace(end_offset=await self.end_offset(), stable_offset=stable_offset)
            if stable_offset <= offset:
                await asyncio.sleep(wait_s)
        try:
            records = await Salvage(self._probe, self.start_offset, offset, reply).records()
        except UnreadableBatch as unreadable:
            unreadable.place = f"{self.topic}[{self.partition}]"
            raise
        return Fetched(records, reply.end_offset, reply.stable_offset)

    async def describe_topic(self) -> TopicInfo:
        """One request, to the partition's leader. A topic that is gone is KafkaTrouble, and is not made again."""
        return await self._ask(TopicInfoRequest(self.topic), "look up", topic_info)

    async def start_offset(self) -> int:
        return await self._list_offset(_EARLIEST)

    async def end_offset(self) -> int:
        """Past everything written so far, open transactions included."""
        return await self._list_offset(_LATEST)

    async def offset_at(self, timestamp_ms: int) -> int:
        """The first record stamped at or after a time, or else the end."""
        end_offset = await self.end_offset()
        offset = await self._list_offset(max(timestamp_ms, 0))
        return offset if offset >= 0 else end_offset

    async def delete_before(self, offset: int) -> None:
        request = DeleteRecordsRequest([(self.topic, [(self.partition, offset)])], REQUEST_DEADLINE_S * 1000)
        await self._ask(request, "trim", lambda response: self._our_part(response, error_index=2))

    async def _fetch(self, offset: int, most_bytes: int | None, wait_s: float = 0, enough_bytes: int = 1) -> Reply:
        """Without `most_bytes`, as much as a quota has lately let through."""

        def request() -> FetchRequest:
            size = most_bytes or self._fetch_bytes
            wanted = [(self.topic, [(self.partition, offset, size)])]
            return FetchRequest(int(wait_s * 1000), min(enough_bytes, size), size, _READ_COMMITTED, wanted)

        def read(response: Any) -> Reply:
            try:
                _, _, end_offset, stable_offset, _, aborted, *_, batches = self._our_part(response)
            except CorruptRecordException:
                return Reply(is_refused=True)
            return Reply(batches or b"", aborted or (), end_offset, stable_offset)

        return await self._ask(request, "read", read, wait_s)

    async def _probe(self, offset: int, whole: bool) -> Reply:
        # A broker always sends the first batch whole, however little is asked for.
        return await self._fetch(offset, 2 * FETCH_BYTES if whole else 1)

    async def _list_offset(self, timestamp_ms: int, isolation: int = _READ_UNCOMMITTED) -> int:
        request = OffsetRequest(-1, isolation, [(self.topic, [(self.partition, timestamp_ms)])])
        return await self._ask(request, "find an offset in", lambda response: int(self._our_part(response)[3]))

    async def _ask(self, request: object, verb: str, read: Callable[[Any], _T], wait_s: float = 0) -> _T:
        """What `read` makes of the leader's response. A change of leader is ridden out.

        `request` may be a function, which makes it anew for each try.
        """
        async with attempt(f"{verb} {self.topic}[{self.partition}]", wait_s + REQUEST_DEADLINE_S, self._throttle):
            for _ in range(_RETRIES):
                try:
                    return read(await self._ask_leader(request))
                except OffsetOutOfRangeError:
                    raise OutOfRange(f"{self.topic}[{self.partition}] lacks records that were to be read") from None
                except KafkaError as error:
                    if not error.retriable:
                        raise
                    await self._client.force_metadata_update()
                    await asyncio.sleep(_RETRY_PAUSE_S)
            return read(await self._ask_leader(request))

    async def _ask_leader(self, request: object) -> Any:
        await self._client.add_topic(self.topic)
        leader = self._client.cluster.leader_for_partition(TopicPartition(self.topic, self.partition))
        if leader is None or leader < 0:
            raise LeaderNotAvailableError("it has no leader, or the topic has been deleted")
        while True:
            response = await self._client.send(leader, request() if callable(request) else request)
            # Over a quota, a fetch is answered with no topics. The next request waits out the pause.
            if response.topics or getattr(response, "throttle_time_ms", 0) <= 0:
                return response
            # A reply must fit whole into what other readers leave of the quota, so a large one may never come.
            self._fetch_bytes = max(self._fetch_bytes // 4, _LEAST_FETCH_BYTES)
            # A batch cannot be split, so readers of small ones must not take all the room as it comes free.
            if self._has_had_a_turn and self._fetch_bytes == _LEAST_FETCH_BYTES:
                self._has_had_a_turn = False
                await self._throttle.give_way()

    def _our_part(self, response: Any, error_index: int = 1) -> tuple[Any, ...]:
        raise_for(getattr(response, "error_code", 0))
        parts = [part for topic, parts, *_ in response.topics or () if topic == self.topic for part in parts or ()]
        answer: tuple[Any, ...] | None = next((part for part in parts if part[0] == self.partition), None)
        if answer is None:
            raise KafkaError("the broker's reply leaves the partition out")
        raise_for(answer[error_index])
        return answer


@asynccontextmanager
async def open_reader(kafka: Kafka, topic: str, partition: int) -> AsyncIterator[PartitionReader]:
    """On a connection of its own, since a broker answers one request at a time and a fetch may wait."""
    async with connected_client(kafka) as client:
        yield PartitionReader(client, topic, partition)


async def read_through(
    reader: PartitionReader, offset: int, end_offset: int, patience_s: float = 90
) -> AsyncIterator[Records]:
    """Committed records from `offset` to at least `end_offset`, waiting for open transactions to end.

    It goes on to the end of what is committed: compaction may have dropped a record in favour of a later one.
    """
    loop = asyncio.get_running_loop()
    give_up_at = loop.time() + patience_s
    while offset < end_offset:
        fetched = await reader.fetch(offset, wait_s=0.5)
        if fetched.records.next_offset > offset:
            yield fetched.records
            offset, give_up_at = fetched.records.next_offset, loop.time() + patience_s
        elif loop.time() > give_up_at:
            raise StreamsketchError(
                f"{reader.topic}[{reader.partition}] cannot be read past offset {offset}: a transaction has been open "
                f"for {patience_s:g} s; `kafka-transactions.sh find-hanging` finds it"
            )
        end_offset = max(end_offset, fetched.stable_offset)
