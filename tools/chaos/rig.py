"""The brokers and workers of a run, and the ways to look at them."""

import asyncio
import time

from aiokafka.admin import NewPartitions

from streamsketch_agents._config_file import load_pipeline
from streamsketch_agents._kafka.reader import open_reader, read_through
from tests.support.deployment import Deployment

SESSION_TIMEOUT_S = 4
WINDOW_PARTITIONS = 4
_PATIENCE_S = 240
_CONFIG = """
name = "{name}"
kafka = {{ bootstrap_servers = "{servers}", partitions = {partitions}, session_timeout = "{session_timeout_s}s" }}
input = {{ topics = ["{events}"], time = "ts" }}
windows = {{ size = "1h", rollups = ["6h"] }}

[metrics]
users = {{ type = "theta", field = "user", by = ["page"] }}
latency = {{ type = "req", field = "latency_ms", by = ["page"] }}

[queries]
events = {{ expr = "count(users)" }}
"""


class Rig(Deployment):
    """One worker of each role, and one that runs all three. `workers` holds them by role."""

    def __init__(self, brokers, folder):
        super().__init__(brokers.bootstrap_servers, folder)
        self.brokers = brokers
        self.workers = {}
        self.started = []
        settings = {"partitions": WINDOW_PARTITIONS, "session_timeout_s": SESSION_TIMEOUT_S}
        self.config.write_text(_CONFIG.format(name=self.name, servers=self.servers, events=self.events, **settings))
        self.admin("create", self.events, 2, {})

    def start(self, name, role=None, warm=True):
        """In the place of the last worker of this name, and with its store unless told otherwise."""
        state_dir = self.workers[name].state_dir if warm and name in self.workers else None
        self.workers[name] = worker = self.worker("--role", role or name, state_dir=state_dir)
        self.started.append(worker)
        return worker

    def stop(self, name):
        worker = self.workers[name]
        assert (status := worker.stop()) == 0, f"{worker.log}: exit status {status} after SIGTERM"

    def wait(self, what, condition):
        deadline = time.monotonic() + _PATIENCE_S
        while not condition():
            for worker in self.workers.values():
                assert worker.running or worker.process.returncode in (0, -9), (
                    f"{worker.log}:\n{worker.output()[-2000:]}"
                )
            assert time.monotonic() < deadline, f"waited {_PATIENCE_S} s for {what}; the logs are in {self.folder}"
            time.sleep(0.2)

    def wait_fresh(self, traffic, name):
        """Until a worker's answers hold all that was sent before the call. They may never hold more than was sent."""
        wanted = traffic.events

        def is_fresh():
            counted = self.workers[name].answer("count(users)") or 0
            assert counted <= traffic.events, f"{name} counts {counted:.0f} events of {traffic.events} sent"
            return counted >= wanted

        self.wait(f"{name} to count {wanted} events", is_fresh)

    def wait_ready(self, name):
        self.wait(f"{name} to be ready", lambda: self.workers[name].get("/readyz")[0] == 200)

    def partitions(self, topic):
        (described,) = self.stock_admin(lambda admin: admin.describe_topics([topic]))
        return sorted(described["partitions"], key=lambda partition: partition["partition"])

    def add_input_partition(self):
        wanted = {self.events: NewPartitions(len(self.partitions(self.events)) + 1)}
        self.stock_admin(lambda admin: admin.create_partitions(wanted))

    def end_offsets(self, topic):
        async def end_offset(partition):
            async with open_reader(load_pipeline(self.config).kafka, topic, partition) as reader:
                return await reader.end_offset()

        return [asyncio.run(end_offset(number)) for number in range(len(self.partitions(topic)))]

    def last_values(self, suffix):
        """By key. Stock aiokafka stops for good at a transaction marker that compaction has emptied."""

        async def read():
            async with open_reader(load_pipeline(self.config).kafka, self.topic(suffix), 0) as reader:
                batches = read_through(reader, 0, await reader.end_offset())
                return {key: value async for records in batches for _, _, key, value, _ in records}

        return asyncio.run(read())
