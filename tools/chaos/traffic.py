"""Sends seeded events at a steady rate, and can make the same ones again."""

import asyncio
import threading
import time
from collections import deque
from typing import NamedTuple

import numpy as np
from aiokafka import AIOKafkaProducer
from aiokafka.producer.message_accumulator import BatchBuilder

from streamsketch._decode.kafka.record_batches import MAX_BATCH_BYTES

BLOCK_EVENTS = 2000
START_MS, _EVENT_SPACING_MS = 1_700_049_600_000, 5
_USERS, _PAGES = 2_000_000, 50
_LATE_SHARE, LATEST_MS = 0.001, 3 * 3_600_000
_MOST_UNACKNOWLEDGED_BLOCKS = 200
_ZSTD = 4


class Block(NamedTuple):
    """Always the same events. A few may be late, so that complete windows are amended."""

    number: int
    start_ms: int
    spacing_ms: int
    late_share: float

    def values(self):
        random = np.random.default_rng(self.number)
        times = self._due_times() - self._are_late(random) * random.integers(LATEST_MS, size=BLOCK_EVENTS)
        pages = (_PAGES ** random.random(BLOCK_EVENTS)).astype(int)
        columns = times, random.integers(_USERS, size=BLOCK_EVENTS), pages, random.integers(1, 999, size=BLOCK_EVENTS)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [b'{"ts":%d,"user":"user-%d","page":"/p/%d","latency_ms":%d}' % row for row in rows]

    def punctual_times(self):
        return self._due_times()[~self._are_late(np.random.default_rng(self.number))]

    def _due_times(self):
        return self.start_ms + np.arange(BLOCK_EVENTS) * self.spacing_ms

    def _are_late(self, random):
        return random.random(BLOCK_EVENTS) < self.late_share


class Traffic:
    """A stock idempotent producer, which rides out a broker's absence, in a thread. It can be stopped and go on."""

    def __init__(self, servers, topic, events_per_s):
        self._servers, self._topic = servers, topic
        self._events_per_s = events_per_s
        self._stopping, self._spoiling, self._pacing = threading.Event(), threading.Event(), threading.Lock()
        self._thread = self._error = None
        self.blocks = []
        """Handed to the producer. Once it has stopped, Kafka has acknowledged them all."""
        self.reached_ms = START_MS
        self.lost = set()
        """The events that no worker can read."""
        self.losing_times = []
        """A range of event time around each loss."""
        self.spoiled = 0
        self.set_pace()

    @property
    def events(self):
        if self._error:
            raise RuntimeError("the producer of events failed") from self._error
        return len(self.blocks) * BLOCK_EVENTS

    @property
    def countable(self):
        return self.events - len(self.lost)

    def set_pace(self, ms_per_s=None, late=True):
        """How much event time passes in a second. Returns the event time from which that holds."""
        with self._pacing:
            self._spacing_ms = ms_per_s // self._events_per_s if ms_per_s else _EVENT_SPACING_MS
            self._late_share = _LATE_SHARE if late else 0
            return self.reached_ms

    def spoil_a_block(self):
        """The next goes as one record, padded until its batch inflates to more than a worker takes."""
        self._spoiling.set()

    def __enter__(self):
        self._stopping.clear()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, kind, *_):
        self._stopping.set()
        self._thread.join(timeout=10 if kind else None)

    def _run(self):
        try:
            asyncio.run(self._send())
        except Exception as error:
            self._error = error

    async def _send(self):
        options = {"compression_type": "lz4", "max_batch_size": 1 << 20, "metadata_max_age_ms": 1000}
        async with AIOKafkaProducer(
            bootstrap_servers=self._servers, enable_idempotence=True, request_timeout_ms=120_000, **options
        ) as producer:
            deliveries = deque()
            while not self._stopping.is_set():
                due_at, block = time.monotonic() + BLOCK_EVENTS / self._events_per_s, self._next_block()
                batch = self._batch_of(block, producer)
                partition = block.number % len(await producer.partitions_for(self._topic))
                deliveries.append(await producer.send_batch(batch, self._topic, partition=partition))
                if len(deliveries) > _MOST_UNACKNOWLEDGED_BLOCKS:
                    await deliveries.popleft()
                await asyncio.sleep(due_at - time.monotonic())
            await asyncio.gather(*deliveries)

    def _next_block(self):
        with self._pacing:
            self.blocks.append(Block(len(self.blocks), self.reached_ms, self._spacing_ms, self._late_share))
            self.reached_ms += BLOCK_EVENTS * self._spacing_ms
            return self.blocks[-1]

    def _batch_of(self, block, producer):
        batch, values = producer.create_batch(), block.values()
        if self._spoiling.is_set():
            self._spoiling.clear()
            self.spoiled += 1
            self.lost.update(values)
            # As LZ4 it takes a worker four times as long to refuse, which on a busy machine outlasts its session.
            batch, values = BatchBuilder(1 << 20, _ZSTD), [b"\n".join(values).ljust(MAX_BATCH_BYTES + 1)]
        for value in values:
            batch.append(key=None, value=value, timestamp=None)
        return batch
