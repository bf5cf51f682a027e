"""Each fault does its harm, checks that it struck, and undoes it. The run then waits for fresh answers."""

import resource
import time
from functools import partial

from tests.support.deployment import frozen
from tools.chaos.rig import SESSION_TIMEOUT_S

_COMPACTED = ("snapshots", "meta", "results")
_EAGER_CLEANING = {"segment.ms": 500, "min.cleanable.dirty.ratio": 0, "delete.retention.ms": 100}
_ROOM_FOR_THE_LOG_BYTES = 32 << 10


def kill(name, rig, traffic, random):
    rig.workers[name].kill()
    rig.start(name)


def freeze(rig, traffic, random):
    """The others take its partitions and commit, and it wakes still believing them its own."""
    name = random.choice(("ingest", "window", "all"))
    with frozen(rig.workers[name]):
        time.sleep(SESSION_TIMEOUT_S)
        rig.wait_fresh(traffic, "combiner")


def join_and_leave(rig, traffic, random):
    rig.start("guest", role="all")
    rig.wait_ready("guest")
    rig.wait_fresh(traffic, "guest")
    rig.stop("guest")


def restart_a_broker(rig, traffic, random):
    broker = random.choice(rig.brokers)
    broker.stop()
    _bring_back(rig, [broker])


def kill_a_leader(rig, traffic, random):
    """Of NAME.meta, which every transaction writes to. Answers must become fresh while it is away."""
    broker = rig.brokers[rig.partitions(rig.topic("meta"))[0]["leader"] - 1]
    broker.kill()
    time.sleep(1)
    rig.wait_fresh(traffic, "combiner")
    _bring_back(rig, [broker])


def kill_every_broker(rig, traffic, random):
    for broker in rig.brokers:
        broker.kill()
    _bring_back(rig, rig.brokers)


def compact_then_restore(rig, traffic, random):
    """Both window agents and a combiner then start with no store."""
    topics = [rig.topic(suffix) for suffix in _COMPACTED]
    written = {(topic, number): end for topic in topics for number, end in enumerate(rig.end_offsets(topic))}
    usual = {topic: rig.admin("settings", topic) for topic in topics}
    for topic in topics:
        for name, value in _EAGER_CLEANING.items():
            rig.admin("change", topic, name, value)

    def is_compacted(broker):
        lines = (broker.folder / "data" / "cleaner-offset-checkpoint").read_text().splitlines()[2:]
        cleaned = {(topic, int(number)): int(offset) for topic, number, offset in map(str.split, lines)}
        return all(cleaned.get(partition, 0) >= end for partition, end in written.items())

    rig.wait("compaction", lambda: all(map(is_compacted, rig.brokers)))
    for name in ("window", "all"):
        rig.workers[name].kill()
        rig.start(name, warm=False)
    for topic in topics:
        rig.admin("change", topic, "segment.ms", usual[topic]["segment.ms"].value)


def add_an_input_partition(rig, traffic, random):
    rig.add_input_partition()
    rig.wait("events in the new partition", lambda: all(rig.end_offsets(rig.events)))


def fill_the_disk(rig, traffic, random):
    """A limit on the size of the worker's files makes writes to its store fail, as a full disk does."""
    worker = rig.workers[random.choice(("window", "all"))]
    logged = len(worker.output())
    usual = resource.prlimit(worker.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, (logged + _ROOM_FOR_THE_LOG_BYTES, usual[1]))
    rig.wait("a word of the full disk", lambda: "check the disk's free space" in worker.output()[logged:])
    time.sleep(random.uniform(0, 2))
    resource.prlimit(worker.pid, resource.RLIMIT_FSIZE, usual)


def _bring_back(rig, brokers):
    for broker in brokers:
        broker.launch()
    for broker in brokers:
        broker.wait_until_ready()
    topics = [rig.events, *map(rig.topic, ("partials", *_COMPACTED))]
    rig.wait(
        "every replica to be in sync",
        lambda: all(len(each["isr"]) == len(rig.brokers) for topic in topics for each in rig.partitions(topic)),
    )


SHORT = {f"kill -9 of {name}": partial(kill, name) for name in ("ingest", "window", "combiner")} | {
    "SIGSTOP past the session timeout": freeze,
    "a worker joins and leaves": join_and_leave,
    "a broker restarts": restart_a_broker,
    "kill -9 of a leader": kill_a_leader,
    "compaction, then no store": compact_then_restore,
    "an input partition is added": add_an_input_partition,
    "a full disk": fill_the_disk,
}
LONG = SHORT | {"kill -9 of all": partial(kill, "all"), "kill -9 of every broker": kill_every_broker}
