"""Faults that lose events for good. Each tells the traffic exactly which, so that the rest can be compared."""

from contextlib import contextmanager

from streamsketch._records.meta import IngestCheckpoint, ingest_key
from streamsketch._time import HOUR_MS, MINUTE_MS
from tools.chaos.traffic import BLOCK_EVENTS

# Event time for each second of the run. At the usual pace, a loss and all its neighbours would share one window.
_LOSING_PACE_MS, _CALM_PACE_MS = 15 * MINUTE_MS, 10 * HOUR_MS
_CALM_FOR_EACH_LOSS = 8


def delete_unread_offsets(rig, traffic, random):
    """More than a window's worth, up to the middle of a batch, while no ingest agent runs."""
    partition = random.randrange(len(rig.partitions(rig.events)))
    with _losing(rig, traffic):
        for name in ("ingest", "all"):
            rig.stop(name)
        stopped_ms = traffic.reached_ms
        first = IngestCheckpoint.decode(rig.last_values("meta")[ingest_key(rig.events, partition)]).position
        rig.wait("an hour of events", lambda: traffic.reached_ms > stopped_ms + HOUR_MS)
        rig.wait("unread batches", lambda: rig.end_offset(rig.events, partition) >= first + 2 * BLOCK_EVENTS)
        before = rig.end_offset(rig.events, partition) - random.randrange(1, BLOCK_EVENTS)
        doomed = [value for offset, _, value in rig.records(rig.events, partition, first) if offset < before]
        rig.delete_input(partition, before)
        traffic.lost.update(doomed)
        restarted = [rig.start(name) for name in ("ingest", "all")]
        words = f"{len(doomed)} offsets ({first} to {before - 1}) were deleted before they were read"
        rig.wait("a word of the deleted offsets", lambda: any(words in worker.output() for worker in restarted))


def send_a_bad_batch(rig, traffic, random):
    """Damage on disk would not do: a broker that is killed cuts its log there."""
    with _losing(rig, traffic):
        letters = len(rig.dead_letters())
        traffic.spoil_a_block()
        rig.wait("the batch's dead letter", lambda: len(rig.dead_letters()) > letters)


@contextmanager
def _losing(rig, traffic):
    """No event is late meanwhile, since nobody could tell which window a lost one was for. A longer calm follows."""
    began_ms = traffic.set_pace(_LOSING_PACE_MS, late=False)
    _wait_for_every_partition(rig, traffic)
    yield
    _wait_for_every_partition(rig, traffic)
    ended_ms = traffic.set_pace(_CALM_PACE_MS)
    traffic.losing_times.append((began_ms, ended_ms))
    calm_until_ms = ended_ms + _CALM_FOR_EACH_LOSS * (ended_ms - began_ms + HOUR_MS)
    rig.wait("a calm after the loss", lambda: traffic.reached_ms > calm_until_ms)
    traffic.set_pace()


def _wait_for_every_partition(rig, traffic):
    """Until new events of each have been counted. A gap may reach to the events on either side of it."""
    wanted = len(traffic.blocks) + len(rig.partitions(rig.events))
    rig.wait("a block for each partition", lambda: len(traffic.blocks) >= wanted)
    rig.wait_fresh(traffic, "combiner")


LOSSES = {"offsets are deleted unread": delete_unread_offsets, "a bad batch": send_a_bad_batch}
