"""Real Apache Kafka in KRaft mode on loopback: one node or a cluster. Only Java and Maven are needed."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Self

from tools import maven
from tools.processes import Child, free_port

KAFKA_VERSION = "4.4.0"
KAFKA_JARS = (f"org.apache.kafka:kafka_2.13:{KAFKA_VERSION}", "org.slf4j:slf4j-simple:1.7.36")
CLUSTER_ID = "local-test-cluster-0001"
# The quick compiler, one collector thread and no bytecode verifier: least CPU for a broker that lives a minute.
LIGHT_JVM = (
    "-Xmx512m",
    "-XX:TieredStopAtLevel=1",
    "-XX:+UseSerialGC",
    "-XX:-UsePerfData",
    "-XX:+UnlockDiagnosticVMOptions",
    "-XX:-BytecodeVerificationRemote",
)

Properties = Mapping[str, object]


class Broker:
    """One node, both broker and controller. As a context manager it is started, and killed at the end.

    `properties` add to the server's settings or replace them. `listeners` maps the name of each further listener to
    its security protocol, as in {"SECURE": "SASL_SSL"}. `format_options` go to Kafka's storage tool (`--add-scram`).
    """

    def __init__(
        self,
        folder: Path,
        properties: Properties | None = None,
        listeners: Mapping[str, str] | None = None,
        *,
        format_options: Sequence[str] = (),
        jvm_options: Sequence[str] = LIGHT_JVM,
    ) -> None:
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT", **(listeners or {})}
        self.folder = folder
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in protocols}
        self.bootstrap_servers = self.addresses["PLAINTEXT"]
        self.properties = {**_single_node(folder, self.addresses, protocols), **(properties or {})}
        self._format_options = format_options
        self._java = ["java", *jvm_options, "-cp", f"{maven.jars(*KAFKA_JARS)}/*"]
        self._child: Child | None = None

    @property
    def child(self) -> Child:
        if self._child is None:
            raise RuntimeError("the broker was never started")
        return self._child

    def start(self) -> None:
        """Starts it, again if it was stopped or killed: on the same ports, with the same data."""
        self.launch()
        self.wait_until_ready()

    def launch(self) -> None:
        if self._child and self._child.running:
            raise RuntimeError("the broker is already running")
        self.folder.mkdir(parents=True, exist_ok=True)
        settings = self.folder / "server.properties"
        settings.write_text("".join(f"{key}={value}\n" for key, value in self.properties.items()))
        if self._child is None:
            storage_tool = [*self._java, "kafka.tools.StorageTool"]
            maven.run_tool(*storage_tool, "format", "-t", CLUSTER_ID, "-c", settings, *self._format_options)
        self._child = Child([*self._java, "kafka.Kafka", settings], self.folder / "server.log")

    def wait_until_ready(self) -> None:
        self.child.wait_until(lambda: "Kafka Server started" in self.child.output())

    def stop(self) -> None:
        """A controlled shutdown."""
        self.child.stop()

    def kill(self) -> None:
        """A crash. Does nothing to a broker that is not running."""
        if self._child:
            self._child.kill()

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.kill()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()


class Cluster(list[Broker]):
    @property
    def bootstrap_servers(self) -> str:
        return ",".join(broker.bootstrap_servers for broker in self)


@contextmanager
def cluster(folder: Path, properties: Properties | None = None, size: int = 3) -> Iterator[Cluster]:
    """Running nodes that replicate every topic to all, and go on while most are up. Node ids count from 1."""
    nodes = {node_id: Broker(folder / f"node-{node_id}") for node_id in range(1, size + 1)}
    voters = ",".join(f"{node_id}@{node.addresses['CONTROLLER']}" for node_id, node in nodes.items())
    majority = size // 2 + 1
    shared = {
        "controller.quorum.voters": voters,
        "default.replication.factor": size,
        "min.insync.replicas": majority,
        "offsets.topic.replication.factor": size,
        "transaction.state.log.replication.factor": size,
        "transaction.state.log.min.isr": majority,
        **(properties or {}),
    }
    with ExitStack() as running:
        for node_id, node in nodes.items():
            node.properties |= {"node.id": node_id, **shared}
            running.callback(node.kill)
            node.launch()
        for node in nodes.values():
            node.wait_until_ready()
        yield Cluster(nodes.values())


def _single_node(folder: Path, addresses: Mapping[str, str], protocols: Mapping[str, str]) -> Properties:
    return {
        "process.roles": "broker,controller",
        "node.id": 1,
        "controller.quorum.voters": f"1@{addresses['CONTROLLER']}",
        "controller.listener.names": "CONTROLLER",
        "inter.broker.listener.name": "PLAINTEXT",
        "listeners": ",".join(f"{name}://{address}" for name, address in addresses.items()),
        "listener.security.protocol.map": ",".join(f"{name}:{protocol}" for name, protocol in protocols.items()),
        "log.dirs": folder / "data",
        "offsets.topic.replication.factor": 1,
        "offsets.topic.num.partitions": 1,
        "transaction.state.log.replication.factor": 1,
        "transaction.state.log.min.isr": 1,
        "transaction.state.log.num.partitions": 1,
        "group.initial.rebalance.delay.ms": 0,
        "log.cleaner.backoff.ms": 200,
        "log.cleaner.dedupe.buffer.size": 16 << 20,
        # A killed node may register again only once its last session has run out: 9 s by default.
        "broker.heartbeat.interval.ms": 500,
        "broker.session.timeout.ms": 6000,
    }
