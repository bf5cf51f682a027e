"""Takes part in a consumer group only to be told which partitions are ours. Readers fetch them.

An assignment is advice. What keeps two owners from both counting is the fencing of their writers.
"""

from collections.abc import Callable, Collection
from typing import NamedTuple, NoReturn

from aiokafka import AIOKafkaConsumer, ConsumerRebalanceListener, TopicPartition

from streamsketch._config.kafka import Kafka
from streamsketch_agents._kafka.client_hooks import hook
from streamsketch_agents._kafka.connection import attempt, closing_quickly, connecting, connection_options

# Also how soon a partition added to an input topic is noticed.
_METADATA_AGE_MS = 5000
_POLL_MS = 5000


class Assignment(NamedTuple):
    partitions: frozenset[tuple[str, int]]
    partition_counts: dict[str, int]
    """Of every topic that we subscribe to."""


REBALANCING = Assignment(frozenset(), {})

# Called with REBALANCING when a rebalance begins, and with the outcome when it ends. It must not wait.
OnAssignment = Callable[[Assignment], None]


class _Listener(ConsumerRebalanceListener):  # type: ignore[misc]
    def __init__(self, consumer: AIOKafkaConsumer, topics: Collection[str], tell: OnAssignment) -> None:
        self._consumer = consumer
        self._topics = topics
        self._tell = tell

    def on_partitions_revoked(self, revoked: Collection[TopicPartition]) -> None:
        self._tell(REBALANCING)

    def on_partitions_assigned(self, assigned: Collection[TopicPartition]) -> None:
        self._consumer.pause(*assigned)
        counts = {topic: len(self._consumer.partitions_for_topic(topic) or ()) for topic in self._topics}
        self._tell(Assignment(frozenset((topic, partition) for topic, partition in assigned), counts))


async def stay_in_group(kafka: Kafka, group: str, topics: Collection[str], tell: OnAssignment) -> NoReturn:
    """Until cancelled, when it leaves the group so that the others need not wait for a timeout."""
    consumer = AIOKafkaConsumer(
        **connection_options(kafka),
        group_id=group,
        enable_auto_commit=False,
        session_timeout_ms=kafka.session_timeout_ms,
        heartbeat_interval_ms=min(1000, kafka.session_timeout_ms // 4),
        metadata_max_age_ms=_METADATA_AGE_MS,
        isolation_level="read_committed",
    )
    throttle = hook(consumer._client)
    try:
        consumer.subscribe(list(topics), listener=_Listener(consumer, topics, tell))
        async with connecting(kafka):
            await consumer.start()
        while True:
            # Returns nothing, but shows the group that we are alive and hands us its errors.
            async with attempt(f"stay in the group {group}", 120, throttle):
                await consumer.getmany(timeout_ms=_POLL_MS)
    finally:
        tell(REBALANCING)
        async with closing_quickly():
            await consumer.stop()
