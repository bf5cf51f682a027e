"""Sends seeded events at a steady rate, and can make the same ones again."""

import asyncio
import threading
import time
from collections import deque

import numpy as np
from aiokafka import AIOKafkaProducer

BLOCK_EVENTS = 2000
_START_MS, _EVENT_SPACING_MS = 1_700_049_600_000, 5
_USERS, _PAGES = 2_000_000, 50
_LATE_SHARE, _LATEST_MS = 0.001, 3 * 3_600_000
_MOST_UNACKNOWLEDGED_BLOCKS = 200


def block(number):
    """The same events for the same number. A few are late, so that complete windows are amended."""
    random = np.random.default_rng(number)
    times = _START_MS + (number * BLOCK_EVENTS + np.arange(BLOCK_EVENTS)) * _EVENT_SPACING_MS
    times -= (random.random(BLOCK_EVENTS) < _LATE_SHARE) * random.integers(_LATEST_MS, size=BLOCK_EVENTS)
    pages = (_PAGES ** random.random(BLOCK_EVENTS)).astype(int)
    columns = times, random.integers(_USERS, size=BLOCK_EVENTS), pages, random.integers(1, 999, size=BLOCK_EVENTS)
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return [b'{"ts":%d,"user":"user-%d","page":"/p/%d","latency_ms":%d}' % row for row in rows]


class Traffic:
    """A stock idempotent producer, which rides out a broker's absence, in a thread."""

    def __init__(self, servers, topic, events_per_s):
        self._servers, self._topic = servers, topic
        self._pause_s = BLOCK_EVENTS / events_per_s
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._error = None
        self.blocks = 0
        """Handed to the producer. Once it has stopped, Kafka has acknowledged them all."""

    @property
    def events(self):
        if self._error:
            raise RuntimeError("the producer of events failed") from self._error
        return self.blocks * BLOCK_EVENTS

    def __enter__(self):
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
                due_at, batch = time.monotonic() + self._pause_s, producer.create_batch()
                for value in block(self.blocks):
                    batch.append(key=None, value=value, timestamp=None)
                partition = self.blocks % len(await producer.partitions_for(self._topic))
                self.blocks += 1
                deliveries.append(await producer.send_batch(batch, self._topic, partition=partition))
                if len(deliveries) > _MOST_UNACKNOWLEDGED_BLOCKS:
                    await deliveries.popleft()
                await asyncio.sleep(due_at - time.monotonic())
            await asyncio.gather(*deliveries)
