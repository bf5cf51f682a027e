"""Holds the workers' stores and results against one undisturbed run over the same events."""

from collections import Counter

from streamsketch._ingest.operator import Ingest
from streamsketch._records.results import decode_result
from streamsketch._time import to_instant
from streamsketch_agents._clock import now_ms
from streamsketch_agents._config_file import load_pipeline
from streamsketch_agents._embedded import Embedded
from tests.support.undisturbed import check_same, comparable, stored_rows
from tools.chaos.traffic import block


def check(rig, traffic, names):
    """Returns how many windows were compared, and how many of them byte for byte."""
    in_kafka = sum(rig.end_offsets(rig.events))
    assert in_kafka == traffic.events, f"the input topic holds {in_kafka} events of {traffic.events} sent"
    pipeline = load_pipeline(rig.config)
    wanted = comparable(stored_rows(_undisturbed_store(pipeline, traffic, rig.folder / "undisturbed.db")), pipeline)
    for name in names:
        worker = rig.workers[name]
        for metric in pipeline.metrics:
            counted = worker.answer(f"count({metric})")
            assert counted == traffic.events, f"{name} has count({metric}) = {counted}, of {traffic.events} sent"
        check_same(name, comparable(stored_rows(worker.state_dir / f"{rig.name}.db"), pipeline), wanted)
    _check_results(rig, wanted)
    assert not any(rig.end_offsets(rig.topic("dead-letters"))), "there are dead letters"
    for worker in rig.started:
        assert "Traceback" not in worker.output(), f"{worker.log} holds a traceback"
    return len(wanted), sum(sketch is not None for _, sketch in wanted.values())


def _undisturbed_store(pipeline, traffic, path):
    ingest = Ingest(pipeline, None)
    for number in range(traffic.blocks):
        ingest.add_json_lines(b"\n".join(block(number)) + b"\n", 1, now_ms())
    with Embedded(pipeline, path) as embedded:
        embedded.add(ingest.drain().partials)
        embedded.commit(watermark_ms=now_ms())
    return path


def _check_results(rig, wanted):
    hours = Counter()
    for (metric, _, size, start_ms), (events, _) in wanted.items():
        if (metric, size) == ("users", "1h"):
            hours[start_ms] += events
    rows = [decode_result(value)[0].row for value in rig.last_values("results").values()]
    published = {to_instant(row.start): row.estimate for row in rows}
    assert published == hours, f"the last standing results are {published}, not {dict(hours)}"
