"""docker-compose.yml without containers: its own settings, commands and health checks, as local processes.

Host names become loopback, ports become free ones, and paths inside a container become folders of the test.
"""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path
from urllib.request import urlopen

import pytest
import yaml

from tests.support.command import run
from tests.support.maven import jars
from tests.support.prerequisites import ROOT
from tools.kafka import KAFKA_JARS, LIGHT_JVM
from tools.processes import Child, free_port

pytestmark = pytest.mark.slow
COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
ENTRYPOINT = json.loads(re.search(r"^ENTRYPOINT (.*)", (ROOT / "Dockerfile").read_text(), re.MULTILINE)[1])


class Service:
    def __init__(self, name, folder, kafka_ports):
        self.folder = folder / name
        self.folder.mkdir()
        self.http_port = str(free_port())
        settings = COMPOSE["services"][name]
        local = {
            "kafka:": "127.0.0.1:",
            "/tcp/kafka/": "/tcp/127.0.0.1/",
            "0.0.0.0": "127.0.0.1",
            "8080": self.http_port,
            "/var/lib": str(self.folder),
            **kafka_ports,
            **{c["target"]: str(ROOT / COMPOSE["configs"][c["source"]]["file"]) for c in settings.get("configs", [])},
        }
        text = re.sub("|".join(map(re.escape, local)), lambda found: local[found[0]], json.dumps(settings))
        self.settings = json.loads(text)
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.options = {"cwd": self.folder, "env": {"PATH": path, **self.settings["environment"]}}

    def command(self):
        command = self.settings["command"]
        arguments = shlex.split(command) if isinstance(command, str) else command
        return [*self.settings.get("entrypoint", ENTRYPOINT), *arguments]

    def start(self, command, **options):
        return Child(command, self.folder / "log", **self.options, **options)

    def is_healthy(self):
        _, *check = self.settings["healthcheck"]["test"]
        return subprocess.run(check, capture_output=True, **self.options).returncode == 0


def start_kafka(service):
    """As the official image does: Kafka's own wrapper turns the environment into settings, and formats the storage."""
    java = ["java", *LIGHT_JVM, "-cp", f"{jars(*KAFKA_JARS)}/*"]
    defaults, final = service.folder / "defaults", service.folder / "final"
    defaults.mkdir()
    final.mkdir()
    for name in ("server.properties", "log4j2.yaml", "tools-log4j2.yaml"):
        (defaults / name).touch()
    folders = ["--default-configs-dir", defaults, "--mounted-configs-dir", defaults, "--final-configs-dir", final]
    subprocess.run([*java, "kafka.docker.KafkaDockerWrapper", "setup", *folders], check=True, **service.options)
    return service.start([*java, "kafka.Kafka", final / "server.properties"])


def test_traffic_flows_through_three_healthy_agents_to_answers(tmp_path):
    kafka_ports = {port: str(free_port()) for port in ("19092", "9092", "9093")}
    services = {name: Service(name, tmp_path, kafka_ports) for name in COMPOSE["services"]}
    kafka, traffic = services.pop("kafka"), services.pop("traffic")
    url = f"http://127.0.0.1:{services['combiner'].http_port}"

    def visitors():
        with urlopen(f"{url}/v1/query?expr=visitors") as reply:
            return sum(row["estimate"] for row in json.load(reply)["rows"])

    with ExitStack() as running:
        running.enter_context(start_kafka(kafka)).wait_until(kafka.is_healthy, every_s=0.5)
        agents = {service: running.enter_context(service.start(service.command())) for service in services.values()}
        source = running.enter_context(traffic.start(traffic.command(), process_group=0))
        running.callback(os.killpg, source.pid, signal.SIGKILL)
        for service, agent in agents.items():
            agent.wait_until(service.is_healthy, every_s=0.5)

        source.wait_until(visitors, every_s=0.5)
        so_far = visitors()
        source.wait_until(lambda: visitors() > so_far, every_s=0.5)
        documented = re.search(r"exec combiner streamsketch (query .*)", (ROOT / "docs/deployment.md").read_text())[1]
        assert run(*shlex.split(documented.replace("http://127.0.0.1:8080", url))).stdout

        assert [agent.stop() for agent in agents.values()] == [0, 0, 0]
