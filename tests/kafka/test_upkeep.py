"""`check` and `dead-letters`."""

import json

import pytest

from tests.support import command
from tests.support.deployment import USERS, event
from tests.support.schemas import framed
from tools.processes import free_port

OWN_TIME = '[metrics.orders]\ntype = "theta"\nfield = "user"\ntime = "day"\n'


def test_check_passes_a_good_config_and_creates_nothing(deployment):
    deployment.admin("create", deployment.events, 1, {})
    deployment.send([*(event(f"u{user}") for user in range(200)), b"{bad"])
    report = deployment.run("check").stdout
    assert "of 201 recent events, 200 counted, 0 skipped, 1 rejected" in report
    assert f"1 rejected, such as {deployment.events}[0] offset 200" in report
    assert deployment.admin("partition_count", deployment.topic("meta")) is None


def test_check_names_a_missing_topic_a_wrong_topic_and_a_wrong_field(deployment):
    deployment.admin("create", deployment.topic("snapshots"), 2, {})
    report = deployment.run("check", status=1).stdout
    assert f"there is no topic {deployment.events}" in report
    assert "set cleanup.policy=compact" in report
    deployment.admin("create", deployment.events, 1, {})
    deployment.send([event("ann")])
    deployment.configure(USERS.replace('"user"', '"usr"'))
    assert 'no event has the field "usr" (did you mean "user"?)' in deployment.run("check", status=1).stdout


def test_check_says_when_there_is_no_broker(deployment):
    deployment.servers = f"127.0.0.1:{free_port()}"
    deployment.configure()
    assert "connection refused" in deployment.run("check", status=1).stderr


def test_a_replay_counts_each_event_once_in_the_metrics_that_refused_it(deployment):
    deployment.configure(USERS + OWN_TIME)
    worker = deployment.worker().wait_ready()
    deployment.send([event("ann", day="01/02/2023"), event("bob", day="2023-02-01"), b"{bad\x1b"])
    worker.wait_count(2).wait_count(1, "orders")
    listed = deployment.run("dead-letters", "list")
    assert f"{deployment.events}[0] offset 0:" in listed.stdout
    assert "\x1b" not in listed.stdout
    assert listed.stderr == "2 waiting: 1 ambiguous_time, 1 invalid_json\n"

    deployment.configure(USERS + OWN_TIME, input='time = "ts"\ntime_format = "%d/%m/%Y"')
    assert deployment.run("dead-letters", "replay").stderr == "1 accepted, 1 refused again\n"
    assert deployment.run("dead-letters", "replay").stderr == "0 accepted, 1 refused again\n"
    deployment.send([event("cat", day="2023-02-01")])
    worker.wait_count(3, "orders").wait_count(3)
    waiting = command.run("dead-letters", "list", deployment.config, "--format", "json").stdout.splitlines()
    assert [(letter["reason"], letter["offset"]) for letter in map(json.loads, waiting)] == [("invalid_json", 2)]


@pytest.mark.slow
def test_a_replay_gives_up_on_a_registry_that_is_down_and_keeps_the_letter(deployment):
    worker = deployment.worker().wait_ready()
    deployment.send([framed(1, b"\x06ann"), event("bob")])
    worker.wait_count(1)
    deployment.configure(input=f'time = "ts"\nschema_registry.url = "http://127.0.0.1:{free_port()}"')
    assert "Error: cannot load schema 1" in deployment.run("dead-letters", "replay", status=1).stderr
    assert deployment.run("dead-letters", "list").stderr == "1 waiting: 1 invalid_json\n"
