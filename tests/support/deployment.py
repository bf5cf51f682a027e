"""A pipeline on a real broker, with workers in processes of their own. Topics are used through stock aiokafka."""

import asyncio
import json
import signal
import time
import urllib.error
import urllib.parse
import urllib.request
import uuid
from contextlib import ExitStack, contextmanager

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, RecordsToDelete
from aiokafka.protocol.admin import DeleteGroupsRequest

from streamsketch_agents._config_file import load_pipeline
from streamsketch_agents._kafka.admin import open_admin
from tests.support import command
from tools.processes import Child, free_port

CONFIG = """
name = "{name}"

[kafka]
bootstrap_servers = "{servers}"
partitions = {partitions}
session_timeout = "4s"
{kafka}

[input]
topics = ["{name}-events"]
{input}

[windows]
emit_every = "100ms"
{windows}

{metrics}
"""
USERS = '[metrics.users]\ntype = "theta"\nfield = "user"\nby = ["page"]\n'
NOON_MS = 1_700_049_600_000


def event(user, page="/", ts=NOON_MS, **more):
    return json.dumps({"ts": ts, "user": user, "page": page, **more}).encode()


@contextmanager
def frozen(child):
    child.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        child.process.send_signal(signal.SIGCONT)


class RunningWorker(Child):
    def __init__(self, config, log, state_dir, *options, program=None):
        self.url = f"http://127.0.0.1:{free_port()}"
        self.state_dir = state_dir
        arguments = ["worker", config, "--state-dir", state_dir, "--port", self.url.rsplit(":", 1)[1], *options]
        super().__init__([*(program or command.STREAMSKETCH), *arguments], log)

    def get(self, route, **parameters):
        """The status and the text. The status is 0 while nothing listens."""
        try:
            with urllib.request.urlopen(f"{self.url}{route}?{urllib.parse.urlencode(parameters)}", timeout=30) as reply:
                return reply.status, reply.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def rows(self, expr, **parameters):
        status, text = self.get("/v1/query", expr=expr, **parameters)
        return json.loads(text)["rows"] if status == 200 else []

    def answer(self, expr, **parameters):
        return next((row["estimate"] for row in self.rows(expr, **parameters)), None)

    def metric(self, sample):
        lines = self.get("/metrics")[1].splitlines()
        return sum(float(line.rsplit(" ", 1)[1]) for line in lines if line.startswith(f"streamsketch_{sample}"))

    def wait(self, condition):
        self.wait_until(condition, timeout_s=90, every_s=0.1)
        return self

    def wait_ready(self):
        return self.wait(lambda: self.get("/readyz")[0] == 200)

    def wait_logged(self, text):
        return self.wait(lambda: text in self.output())

    def wait_count(self, events, metric="users"):
        self.wait(lambda: (self.answer(f"count({metric})") or 0) >= events)
        assert self.answer(f"count({metric})") == events
        return self


class Deployment(ExitStack):
    def __init__(self, servers, folder, name=None):
        super().__init__()
        self.servers, self.folder = servers, folder
        self.name = name or f"t{uuid.uuid4().hex[:8]}"
        self.events = f"{self.name}-events"
        self._files = 0
        self.configure()

    def configure(self, metrics=USERS, windows='size = "1h"', input='time = "ts"', kafka="", partitions=2):
        """Workers that are already running keep the config they had."""
        self.config = self._new_path("toml")
        sections = {"metrics": metrics, "windows": windows, "input": input, "kafka": kafka, "partitions": partitions}
        self.config.write_text(CONFIG.format(name=self.name, servers=self.servers, **sections))

    def worker(self, *options, state_dir=None, program=None):
        state_dir = state_dir or self._new_path("state")
        return self.enter_context(
            RunningWorker(self.config, self._new_path("log"), state_dir, *options, program=program)
        )

    def run(self, *arguments, **options):
        return command.run(*arguments, self.config, **options)

    def topic(self, suffix):
        return f"{self.name}.{suffix}"

    def admin(self, method, *arguments):
        async def call():
            async with open_admin(load_pipeline(self.config).kafka) as admin:
                return await getattr(admin, method)(*arguments)

        return asyncio.run(call())

    def group_offsets(self, role):
        offsets = self.stock_admin(lambda admin: admin.list_consumer_group_offsets(self.topic(role)))
        return {partition.partition: committed.offset for partition, committed in offsets.items()}

    def delete_group(self, role):
        self.stock_admin(lambda admin: admin._send_request(DeleteGroupsRequest([self.topic(role)])))

    def delete_records(self, topic, before):
        self.stock_admin(lambda admin: admin.delete_records({TopicPartition(topic, 0): RecordsToDelete(before)}))

    def send(self, values, topic=None, partition=0, key=None, outcome=None):
        """`outcome`: "commit" or "abort" to write in a transaction."""

        async def produce():
            options = {"transactional_id": f"{self.name}-test"} if outcome else {"enable_idempotence": True}
            async with AIOKafkaProducer(bootstrap_servers=self.servers, max_batch_size=1 << 18, **options) as producer:
                if outcome:
                    await producer.begin_transaction()
                sends = [await producer.send(topic or self.events, value, key, partition) for value in values]
                await asyncio.gather(*sends)
                if outcome:
                    await getattr(producer, f"{outcome}_transaction")()

        asyncio.run(produce())

    def read(self, suffix):
        """Every committed record of one of the pipeline's topics."""
        topic = self.topic(suffix)
        partitions = [TopicPartition(topic, number) for number in range(self.admin("partition_count", topic))]

        async def consume():
            options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
            async with AIOKafkaConsumer(bootstrap_servers=self.servers, fetch_max_wait_ms=50, **options) as consumer:
                consumer.assign(partitions)
                records, deadline = [], time.monotonic() + 60
                for partition, end in (await consumer.end_offsets(partitions)).items():
                    while await consumer.position(partition) < end:
                        assert time.monotonic() < deadline
                        records += (await consumer.getmany(partition, timeout_ms=50)).get(partition, [])
                return records

        return asyncio.run(consume())

    def documents(self, suffix):
        return [json.loads(record.value) for record in self.read(suffix) if record.value]

    def latest(self, suffix):
        """What compaction would leave, by key."""
        values = {record.key.decode(): record.value for record in self.read(suffix)}
        return {key: json.loads(value) for key, value in values.items() if value}

    def stock_admin(self, request):
        async def call():
            admin = AIOKafkaAdminClient(bootstrap_servers=self.servers)
            await admin.start()
            try:
                return await request(admin)
            finally:
                await admin.close()

        return asyncio.run(call())

    def _new_path(self, extension):
        self._files += 1
        return self.folder / f"{self._files}.{extension}"
