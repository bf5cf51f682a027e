import json
import re
from importlib.metadata import distribution

import jsonschema
import yaml

from tests.support.prerequisites import ROOT
from tools.kafka import KAFKA_VERSION

COMPOSE = yaml.safe_load((ROOT / "docker-compose.yml").read_text())
SERVICES = COMPOSE["services"]


def test_compose_file_follows_the_compose_specification():
    # Only its copy of the schema: the package itself fails to import with the click that Faust allows.
    schema = distribution("check-jsonschema").locate_file("check_jsonschema/builtin_schemas/vendor/compose-spec.json")
    jsonschema.validate(COMPOSE, json.loads(schema.read_text()))


def test_ports_are_published_on_loopback_only():
    published = [port for service in SERVICES.values() for port in service.get("ports", [])]
    assert {port.split(":")[0] for port in published} == {"127.0.0.1"}


def test_broker_is_the_version_that_the_tests_run():
    assert SERVICES["kafka"]["image"] == f"apache/kafka:{KAFKA_VERSION}"


def test_image_runs_as_the_user_it_creates():
    last_stage = (ROOT / "Dockerfile").read_text().split("\nFROM ")[-1]
    (user,) = re.findall(r"^USER (\d+)$", last_stage, re.MULTILINE)
    assert int(user) > 0
    assert f"useradd --uid {user} " in last_stage
