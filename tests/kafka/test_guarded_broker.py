"""On a broker of their own, which has TLS and SASL listeners, enforces ACLs, and may be stopped."""

import asyncio
import uuid

import pytest

from streamsketch import ThetaSketch
from streamsketch._config.kafka import Kafka
from streamsketch._errors import UsageError
from streamsketch._time import format_instant
from streamsketch_agents._config_file import load_pipeline
from streamsketch_agents._kafka.admin import open_admin
from streamsketch_agents._kafka.connection import KafkaTrouble
from streamsketch_agents._kafka.reader import open_reader
from streamsketch_agents._kafka.writer import Record, open_writer
from tests.support.acls import documented_acls, grant
from tests.support.broker import running_broker
from tests.support.certificates import Authority
from tests.support.deployment import NOON_MS, USERS, Deployment, event
from tests.support.ingesting import invoke

pytestmark = pytest.mark.slow
PASSWORD = "hunter2-secret"
LOGIN_MODULES = "org.apache.kafka.common.security"
# A user for each row of the documented ACLs, and one who lacks something.
LIMITED_USERS = {command: command.replace(" ", "-") for command in [*documented_acls(), "lacking"]}
STANDING_QUERY = '[queries.all]\nexpr = "users"\nwindow = "1h"\n'


@pytest.fixture(scope="module")
def authority(tmp_path_factory):
    return Authority(tmp_path_factory.mktemp("certificates"))


@pytest.fixture(scope="module")
def broker(tmp_path_factory, authority):
    scram = f"{LOGIN_MODULES}.scram.ScramLoginModule required;"
    logins = " ".join(f'user_{user}="{PASSWORD}"' for user in ["ann", *LIMITED_USERS.values()])
    properties = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS;User:ann;User:CN=client",
        "group.min.session.timeout.ms": 1000,
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": authority.issue("broker"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": authority.file,
        "listener.name.mutual.ssl.client.auth": "required",
        "listener.name.login.sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512",
        "listener.name.login.plain.sasl.jaas.config": f"{LOGIN_MODULES}.plain.PlainLoginModule required {logins};",
        "listener.name.login.scram-sha-256.sasl.jaas.config": scram,
        "listener.name.login.scram-sha-512.sasl.jaas.config": scram,
    }
    listeners = {"TLS": "SSL", "MUTUAL": "SSL", "LOGIN": "SASL_SSL"}
    users = [f"--add-scram=SCRAM-SHA-{bits}=[name=ann,password={PASSWORD}]" for bits in (256, 512)]
    with running_broker(tmp_path_factory.mktemp("kafka"), properties, listeners, format_options=users) as started:
        yield started


@pytest.fixture
def settings(broker, authority):
    def for_listener(listener, **more):
        protocol = "SASL_SSL" if listener == "LOGIN" else "SSL"
        login = {"sasl_username": "ann", "sasl_password": PASSWORD} if listener == "LOGIN" else {}
        usual = {"security_protocol": protocol, "ssl_ca_file": str(authority.file), **login}
        return Kafka(bootstrap_servers=broker.addresses[listener], **usual | more)

    return for_listener


async def round_trip(kafka):
    topic = uuid.uuid4().hex
    async with open_admin(kafka) as admin:
        await admin.create(topic, 1, {})
    async with open_writer(kafka) as writer, open_reader(kafka, topic, 0) as reader:
        await writer.send(topic, 0, [Record(None, b"hello")])
        return [record[3] for record in (await reader.fetch(0, wait_s=10)).records]


async def test_tls_and_mutual_tls(settings, authority):
    assert await round_trip(settings("TLS")) == [b"hello"]
    certificate = str(authority.issue("client", PASSWORD))
    assert await round_trip(settings("MUTUAL", ssl_cert_file=certificate, ssl_key_password=PASSWORD)) == [b"hello"]
    with pytest.raises(UsageError, match="ssl_key_password"):
        await round_trip(settings("MUTUAL", ssl_cert_file=certificate))


@pytest.mark.parametrize("mechanism", ["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"])
async def test_sasl(settings, mechanism):
    assert await round_trip(settings("LOGIN", sasl_mechanism=mechanism)) == [b"hello"]


@pytest.mark.parametrize(
    ("listener", "mistake", "cause"),
    [
        ("LOGIN", {"sasl_password": "wrong-secret"}, "Authentication failed"),
        ("TLS", {"ssl_ca_file": None}, "not trusted.*kafka.ssl_ca_file"),
        ("MUTUAL", {}, "certificate"),
        ("TLS", {"security_protocol": "PLAINTEXT", "ssl_ca_file": None}, "kafka.security_protocol"),
    ],
)
async def test_a_failed_connection_names_its_cause(settings, listener, mistake, cause):
    with pytest.raises(KafkaTrouble, match=cause) as failure:
        await round_trip(settings(listener, **mistake))
    assert "secret" not in str(failure.value)


def test_a_worker_logs_in_with_a_secret_from_a_file_and_never_shows_it(broker, authority, tmp_path):
    (secret := tmp_path / "secret").write_text(f"{PASSWORD}\n")
    with Deployment(broker.addresses["LOGIN"], tmp_path) as deployment:
        deployment.configure(
            kafka=f"""security_protocol = "SASL_SSL"
            ssl_ca_file = "{authority.file}"
            sasl_username = "ann"
            sasl_password = "${{file:{secret}}}" """
        )
        worker = deployment.worker("--log-level", "debug").wait_ready()
        deployment.servers = broker.bootstrap_servers
        deployment.send([event("ann")])
        worker.wait_count(1)
        written = [worker.output(), worker.get("/v1/catalog")[1], *map(str, deployment.documents("meta"))]
        assert PASSWORD not in "".join(written)


def test_each_command_works_with_only_the_documented_acls(broker, authority, tmp_path):
    def login_for(command):
        return f"""security_protocol = "SASL_SSL"
            ssl_ca_file = "{authority.file}"
            sasl_username = "{LIMITED_USERS[command]}"
            sasl_password = "{PASSWORD}" """

    def config_for(command):
        limited.configure(USERS + STANDING_QUERY, kafka=login_for(command))
        return limited.config

    async def trim_partials():
        async with open_reader(load_pipeline(config_for("worker")).kafka, owner.topic("partials"), 0) as reader:
            await reader.delete_before(await reader.end_offset())

    (events := tmp_path / "events").write_bytes(b"\n".join([*map(event, range(200)), event("bob", ts="never")]))
    (sketch := tmp_path / "sketch").write_bytes(ThetaSketch().to_bytes())
    (tmp_path / "owner").mkdir()
    owner = Deployment(broker.bootstrap_servers, tmp_path / "owner")
    with Deployment(broker.addresses["LOGIN"], tmp_path, owner.name) as limited:
        for command, operations in documented_acls().items():
            grant(owner, LIMITED_USERS[command], operations)
        grant(owner, "lacking", [["Describe"], ["Read", "DescribeConfigs"], [], ["Write"]])
        owner.admin("create", owner.events, 1, {})
        owner.admin("create", owner.topic("results"), 1, {"cleanup.policy": "compact", "max.message.bytes": 1000})

        invoke("produce", config_for("produce"), events)
        config_for("worker")
        worker = limited.worker().wait_ready().wait_logged("raised max.message.bytes").wait_count(200)
        assert "200 counted" in invoke("check", config_for("check")).stdout
        limited.configure(USERS + "k = 8192\n" + STANDING_QUERY, kafka=login_for("apply"))
        assert "It is now definition 2" in invoke("apply", limited.config).stderr
        assert "1 waiting" in invoke("dead-letters", "list", config_for("dead-letters list")).stderr
        assert "grant this user" in invoke("dead-letters", "replay", config_for("lacking"), status=1).stderr
        assert "1 refused again" in invoke("dead-letters", "replay", config_for("dead-letters replay")).stderr
        place = ["--metric", "users", "--key", "page=/", "--at", format_instant(NOON_MS), "--events", 5]
        invoke("import", config_for("dead-letters replay"), sketch, *place)
        worker.wait_count(205).wait(lambda: owner.documents("results"))
        assert worker.get("/v1/wait")[0] == 200
        assert "null" not in worker.get("/v1/status")[1].partition('"watermark"')[0]
        assert worker.metric("unowned_partitions") == 0
        asyncio.run(trim_partials())
        assert worker.metric("failures_total") == 0
        assert worker.stop() == 0
        invoke("reset", config_for("reset"), "--yes")
        assert owner.admin("partition_count", owner.topic("meta")) is None


def test_workers_wait_for_a_broker_that_is_away_and_go_on_by_themselves(broker, tmp_path):
    with Deployment(broker.bootstrap_servers, tmp_path) as deployment:
        running = deployment.worker().wait_ready()
        deployment.send([event("ann")])
        running.wait_count(1)
        broker.kill()
        starting, leaving = deployment.worker(), deployment.worker()
        for worker in (running, starting, leaving):
            worker.wait_logged("connection refused").wait_logged("trying again in 0.5 s")
            assert [worker.get(route)[0] for route in ("/healthz", "/readyz")] == [200, 503]
        assert running.answer("users") == 1
        assert starting.get("/v1/query", expr="users")[0] == 503
        assert leaving.stop() == 0

        broker.start()
        deployment.send([event("bob")])
        for worker in (running, starting):
            worker.wait_count(2).wait_ready()
        broker.kill()
        assert running.stop() == 0
        assert "Traceback" not in running.output() + starting.output() + leaving.output()
