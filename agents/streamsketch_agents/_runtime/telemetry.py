"""A worker's Prometheus metrics. Counters move only when the work they count is committed."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_PARTITION = ("role", "topic", "partition")


class Telemetry:
    def __init__(self) -> None:
        self.registry = CollectorRegistry()
        ProcessCollector(registry=self.registry)
        self.events = self._counter("events", "Events read, by what became of them.", "outcome")
        self.skipped = self._counter("skipped", "Events that a metric passed over.", "metric", "reason")
        self.dead_letters = self._counter("dead_letters", "Records sent to the dead-letter topic.", "reason")
        self.late = self._counter("late_events", "Events that amended a complete window, once for each metric.")
        self.expired = self._counter("expired_events", "Events whose window expired on the way, once for each metric.")
        self.overflow = self._counter("overflow_events", "Events whose key was past max_keys.", "metric")
        self.lost = self._counter("lost_offsets", "Offsets that Kafka deleted before they were read.", "topic")
        self.set_aside = self._counter("set_aside", "Damaged or foreign records on our own topics.", "topic")
        self.snapshots = self._counter("snapshots", "Snapshots emitted.")
        self.snapshots_read = self._counter("snapshots_read", "Snapshots read back from Kafka into the store.")
        self.results = self._counter("results", "Results of standing queries published.")
        self.failures = self._counter("failures", "Times that a part of the worker failed and began again.")
        self.lag = self._gauge("lag_offsets", "Offsets still to be read in a partition that we own.", *_PARTITION)
        self.stage_lag = self._gauge("stage_lag_offsets", "Offsets that a whole stage has yet to pass on.", "stage")
        self.unowned = self._gauge("unowned_partitions", "Partitions of a role that no worker owns.", "role")
        self.watermark_delay = self._gauge("watermark_delay_seconds", "How far the watermark is behind the clock.")
        self.keys = self._gauge("keys", "Keys in this worker's store.", "metric")
        self.sketch_bytes = self._gauge("sketch_bytes", "Memory held by the sketches of a partition.", *_PARTITION)
        self.commit_seconds = Histogram(
            "streamsketch_commit_seconds", "Time taken by a transaction.", ["role"], registry=self.registry
        )

    def _counter(self, name: str, meaning: str, *labels: str) -> Counter:
        return Counter(f"streamsketch_{name}", meaning, labels, registry=self.registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"streamsketch_{name}", meaning, labels, registry=self.registry)
