"""From Kafka to sketches: the standard workload, and its variations."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import AsyncExitStack

from benchmarks import ours, programs, topics
from benchmarks.figures import PER_CPU_SECOND, Figure
from benchmarks.lab import FAUST, JAVA_CONSUMER, KAFKA_STREAMS, OURS, QUIX, Lab
from benchmarks.peer_runs import run_peer
from benchmarks.registry import schema_registry
from benchmarks.usage import cpu_seconds, peak_mb
from benchmarks.workloads import Answer, Workload, check

STANDARD = "Standard workload"
MANY_PAGES = 100_000
VARIATIONS = {
    "nested": ("1 KB nested events", Workload(1_000_000, encoding="nested")),
    "shuffled": ("Fields in changing order", Workload(5_000_000, encoding="shuffled")),
    "unbatched": ("One event a Kafka batch", Workload(500_000, batch_bytes=0)),
    "many-keys": ("100,000 long-tailed keys", Workload(2_000_000, pages=MANY_PAGES)),
    "ten-metrics": ("Ten metrics", Workload(5_000_000, ten_metrics=True)),
    "rollups": ("Daily and monthly rollups", Workload(5_000_000, rollups=True)),
    "avro": ("Avro", Workload(2_000_000, encoding="avro")),
}
JVM_WARM_UP_EVENTS = 5_000_000
JAVA_CLASSES = {KAFKA_STREAMS: "StreamsPeer", JAVA_CONSUMER: "ConsumerPeer"}
# They spend the same on each event however many there are, and the whole workload would take them minutes.
PYTHON_PEERS = {QUIX: ("quix_peer.py", 0.05), FAUST: ("faust_peer.py", 0.005)}
SETTLE_S = 1


def standard(lab: Lab) -> Iterator[Figure]:
    for system in lab.chosen(OURS, KAFKA_STREAMS, JAVA_CONSUMER, QUIX, FAUST):
        yield best_run(lab, STANDARD, system, Workload().scaled(lab.scale))


def variation(name: str, lab: Lab) -> Iterator[Figure]:
    work, workload = VARIATIONS[name]
    for system in lab.chosen(OURS, KAFKA_STREAMS):
        yield best_run(lab, work, system, workload.scaled(lab.scale))


def best_run(lab: Lab, work: str, system: str, workload: Workload, runs: int | None = None) -> Figure:
    """The best rate, and the highest memory, of the runs. `runs` overrides the lab's number, for ours."""
    if system in PYTHON_PEERS:
        workload = workload.scaled(PYTHON_PEERS[system][1])
    if system == OURS:
        used = [asyncio.run(_run_ours(lab, workload)) for _ in range(runs or lab.runs)]
    else:
        used = asyncio.run(_run_peer(lab, system, workload))
    cpu_s, peaks = zip(*used, strict=True)
    return Figure(work, system, workload.events / min(cpu_s), PER_CPU_SECOND, max(peaks), workload.events)


async def _run_ours(lab: Lab, workload: Workload) -> tuple[float, float]:
    async with AsyncExitStack() as stack:
        topic = await stack.enter_async_context(topics.new_topic(lab))
        release = await stack.enter_async_context(topics.held_back(lab, topic))
        await topics.load(lab, topic, workload)
        settings = []
        if workload.encoding == "avro":
            settings.append(f'input.schema_registry.url = "{await stack.enter_async_context(schema_registry())}"')
        worker = stack.enter_context(ours.running_worker(lab, topic, workload, *settings))
        time.sleep(SETTLE_S)

        cpu_before = cpu_seconds(worker.child.pid)
        await release()
        await asyncio.to_thread(worker.wait_for_count, workload.events)
        used = cpu_seconds(worker.child.pid) - cpu_before, peak_mb(worker.child.pid)

        check(OURS, workload, ours.answer(workload, worker.ask))
        return used


async def _run_peer(lab: Lab, system: str, workload: Workload) -> list[tuple[float, float]]:
    async with topics.new_topic(lab) as topic:
        await topics.load(lab, topic, workload)
        arguments: list[object] = [lab.bootstrap_servers, topic, workload.events]
        if system in JAVA_CLASSES:
            warm_up = round(JVM_WARM_UP_EVENTS * lab.scale)
            arguments += [warm_up, lab.runs, workload.encoding, workload.ten_metrics]
            heap = programs.LARGE_HEAP if workload.pages >= MANY_PAGES else programs.SMALL_HEAP
            command, launches = programs.java(JAVA_CLASSES[system], heap), 1
        else:
            command, launches = programs.python(PYTHON_PEERS[system][0]), lab.runs
        runs = []
        for _ in range(launches):
            results, usage = await asyncio.to_thread(run_peer, lab, command, *arguments)
            for result in results:
                runs.append((result.pop("cpu_s"), usage.peak_mb))
                check(system, workload, Answer(**result))
        return runs
