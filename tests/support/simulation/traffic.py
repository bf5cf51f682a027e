"""The events of a run, and the truth about them."""

import asyncio
from collections import defaultdict
from typing import NamedTuple

import orjson

from streamsketch._records.meta import ingest_key
from tests.support.simulation.loop import EPOCH_MS
from tests.support.simulation.plan import GRACE_MS, INPUT_TOPIC, NAME


class Event(NamedTuple):
    value: bytes
    time_ms: int | None
    """None for one that is no JSON."""
    on_time: bool
    """It reached Kafka within the grace, so no window may be called complete without it."""


class Traffic:
    def __init__(self, loop, random, broker):
        self._loop = loop
        self._random = random
        self._broker = broker
        self._first_partitions = list(broker.topics[INPUT_TOPIC])
        self._transactions = 0
        self.events = []
        """All but the aborted."""
        self.endangered = set()
        """Those that Kafka deleted or damaged, perhaps before they were read."""
        self._sent = defaultdict(list)
        self.release = "old"
        """A field of every event: "new" once all workers run the new config, so a new metric sees all of those."""

    def send_some(self):
        random = self._random
        partition = random.choice(self._broker.topics[INPUT_TOPIC])
        # Until the workers have heard of an added partition, it cannot hold the watermark back.
        is_awaited = partition in self._first_partitions
        events = self._batch(is_awaited)
        pairs = [(None, event.value) for event in events]
        outcome = random.choices(("plain", "commit", "abort"), (8, 1, 1))[0]
        if outcome == "plain":
            partition.append(pairs)
        else:
            self._transactions += 1
            coordinator = self._broker.coordinators[f"traffic.{self._transactions}"]
            coordinator.append(0, partition, pairs)
            self._loop.later(
                random.uniform(0, 3), (lambda: coordinator.commit(0)) if outcome == "commit" else coordinator.fence
            )
        if outcome != "abort":
            self.events += events
            self._sent[partition] += [(partition.end_offset, event) for event in events]

    def send_corrupt(self):
        events = self._batch(is_awaited=True)
        self._random.choice(self._first_partitions).append_corrupt(
            [(None, event.value) for event in events], self._random
        )
        self.events += events
        self.endangered.update(events)

    def send_and_delete(self):
        """As a short retention on the topic does, to a worker that is behind."""
        self.send_some()
        partition = self._random.choice(self._first_partitions)
        # A pipeline begins at the earliest offset that there is when it first looks.
        if ingest_key(INPUT_TOPIC, self._first_partitions.index(partition)) not in self._checkpointed():
            return
        ends = [end for end, _ in self._sent[partition] if partition.start_offset < end <= partition.stable_offset]
        partition.delete_before(ends[-1] if ends and self._random.random() < 0.7 else self._random.choice(ends or [0]))
        self.endangered.update(event for end, event in self._sent[partition] if end <= partition.start_offset)

    async def send_for(self, seconds):
        for _ in range(2 * seconds):
            self.send_some()
            await asyncio.sleep(0.5)

    def send_late(self, time_ms, **fields):
        self.events.append(Event(orjson.dumps({"ts": time_ms} | fields), time_ms, on_time=False))
        self._first_partitions[0].append([(None, self.events[-1].value)])

    def _checkpointed(self):
        topic = f"{NAME}.meta"
        return dict(self._broker.committed(topic)) if topic in self._broker.topics else {}

    def _batch(self, is_awaited):
        """Its first event is good and on time, since lost events are placed by the ones that follow them."""
        return [self._event(is_awaited, is_plain=number == 0) for number in range(self._random.randint(1, 25))]

    def _event(self, is_awaited, is_plain):
        random, now_ms = self._random, self._loop.now_ms()
        if not is_plain and random.random() < 0.01:
            return Event(b"{bad %d" % random.getrandbits(60), None, False)
        is_late = not is_plain and random.random() < 0.04
        time_ms = random.randint(EPOCH_MS, now_ms) if is_late else now_ms - random.randrange(GRACE_MS)
        fields = {"user": f"u{random.randrange(400)}", "page": f"/{random.randrange(3)}", "ms": random.randrange(999)}
        value = orjson.dumps({"ts": time_ms, "release": self.release} | fields)
        return Event(value, time_ms, is_awaited and not is_late)
