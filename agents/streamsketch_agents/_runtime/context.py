"""What all the parts of one worker share."""

from collections.abc import Callable

from streamsketch._config import Definition, Pipeline
from streamsketch_agents import _clock
from streamsketch_agents._kafka.cluster import Cluster
from streamsketch_agents._kafka.schema_registry import Registry
from streamsketch_agents._kafka.topics import Names
from streamsketch_agents._runtime.broker_clock import BrokerClock
from streamsketch_agents._runtime.damage import SkippingDamage
from streamsketch_agents._runtime.health import Health
from streamsketch_agents._runtime.runnable import check_runnable
from streamsketch_agents._runtime.telemetry import Telemetry


class Context:
    def __init__(
        self, pipeline: Pipeline, cluster: Cluster | None = None, now_ms: Callable[[], int] = _clock.now_ms
    ) -> None:
        check_runnable(pipeline)
        self.config = pipeline
        self.pipeline = pipeline
        """The config, until the stored definition is known. From then on, that."""
        self.cluster = cluster or Cluster(pipeline.kafka)
        self.registry = Registry(pipeline)
        self.now_ms = now_ms
        self.clock = BrokerClock(now_ms)
        self.topics = Names.of(pipeline.name)
        self.telemetry = Telemetry()
        self.health = Health(on_failure=self.telemetry.failures.inc)

    def follow(self, definition: Definition) -> None:
        before, self.pipeline = self.pipeline, self.config.following(definition)
        if self.pipeline.fields_of(None) != before.fields_of(None):
            self.registry = Registry(self.pipeline)  # Its decoders read only the fields that are used.

    def skipping_damage(self, topic: str, partition: int, offset: int) -> SkippingDamage:
        """For decoding a record of our own topics. A damaged one is logged and counted, and the reader goes on."""
        return SkippingDamage(self.telemetry, topic, partition, offset)
