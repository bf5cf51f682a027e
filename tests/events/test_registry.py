"""Against a stand-in for the two routes of the Schema Registry API that a consumer uses."""

import asyncio
import json
import sys

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from streamsketch._errors import StreamsketchError
from streamsketch_agents._kafka import schema_registry
from streamsketch_agents._kafka.schema_registry import Registry
from tests.support.batches import records
from tests.support.events import by_key, from_kafka, pipeline, reasons, sketch_of, theta
from tests.support.schemas import avro_record, avro_value, framed, proto_file, serialized

USER = avro_record("User", id="string")
USER_PROTO = proto_file('message_type { name: "User" field { name: "id" number: 1 type: TYPE_STRING } }')
EVENT_PROTO = proto_file("""
    dependency: "user.proto"
    message_type { name: "Event" field { name: "user" number: 1 type: TYPE_MESSAGE type_name: ".User" } }
""")
SCHEMAS = {
    "/schemas/ids/1": {
        "schema": json.dumps(avro_record(user="User")),
        "references": [{"name": "User", "subject": "avro/user", "version": 3}],
    },
    "/subjects/avro%2Fuser/versions/3": {"schema": json.dumps(USER)},
    "/schemas/ids/2": {"schemaType": "JSON", "schema": '{"type": "object"}'},
    "/schemas/ids/3": {
        "schemaType": "PROTOBUF",
        "schema": serialized(EVENT_PROTO),
        "references": [{"name": "user.proto", "subject": "user", "version": 1}],
    },
    "/subjects/user/versions/1": {"schemaType": "PROTOBUF", "schema": serialized(USER_PROTO)},
}
AVRO = avro_value(avro_record(user=USER), {"user": {"id": "ann"}})
JSON = framed(2, b'{"user": {"id": "bob"}}')
PROTOBUF = framed(3, b"\0" + b"\x0a\x04\x0a\x02cy")


class StandIn:
    def __init__(self):
        self.requests, self.failures, self.serializes = [], [], True

    async def answer(self, request):
        self.requests.append(request)
        if self.failures:
            return self.failures.pop(0)
        schema = SCHEMAS.get(request.rel_url.raw_path)
        if schema is None:
            return web.json_response({"error_code": 40403, "message": "Schema not found"}, status=404)
        if schema.get("schemaType") == "PROTOBUF" and not (
            self.serializes and request.query.get("format") == "serialized"
        ):
            schema = schema | {"schema": 'syntax = "proto3";\n'}
        return web.json_response(schema, content_type="application/vnd.schemaregistry.v1+json")

    def pipeline(self, **settings):
        return pipeline(input={"schema_registry": {"url": self.url, **settings}}, users=theta("user.id"))


@pytest.fixture
async def stand_in(monkeypatch):
    monkeypatch.setattr(schema_registry, "FIRST_RETRY_S", 0.001)
    stand_in, application = StandIn(), web.Application()
    application.router.add_get("/{path:.*}", stand_in.answer)
    async with TestServer(application, host="127.0.0.1") as stand_in.server:
        stand_in.url = str(stand_in.server.make_url("/"))
        yield stand_in


async def ingested(config, values, registry=None):
    registry = registry or Registry(config)
    await registry.load_for(records(values))
    return from_kafka(config, values, registry.schemas)


async def first_problem(registry, values):
    loading = asyncio.create_task(registry.load_for(records(values)))
    while registry.problem is None and not loading.done():
        await asyncio.sleep(0.001)
    problem = registry.problem
    loading.cancel()
    await asyncio.wait([loading])
    return problem


async def test_avro_protobuf_and_json_schema_share_a_topic_and_are_loaded_once(stand_in):
    config, values = stand_in.pipeline(), [AVRO, JSON, PROTOBUF, b'{"user": {"id": "di"}}']
    registry = Registry(config)
    assert by_key(await ingested(config, values, registry)) == {(): sketch_of("ann", "bob", "cy", "di")}
    stand_in.requests.clear()
    assert ((await ingested(config, values, registry)).tally.counted, stand_in.requests) == (4, [])


async def test_a_failing_registry_is_waited_for(stand_in, caplog):
    stand_in.failures = [
        *(web.Response(status=status, text="no") for status in (500, 401, 404, 200)),
        web.Response(status=302, headers={"Location": "/schemas/ids/99"}),
    ]
    drained = await ingested(stand_in.pipeline(), [AVRO])
    assert (drained.tally.counted, drained.dead_letters, len(caplog.messages)) == (1, [], 5)
    assert "check input.schema_registry.username" in caplog.messages[1]


async def test_a_registry_that_is_down_stalls_until_cancelled(stand_in):
    await stand_in.server.close()
    registry = Registry(stand_in.pipeline())
    assert "cannot load schema 1 from the registry at http://127.0.0.1" in await first_problem(registry, [AVRO])
    assert registry.problem is None


async def test_a_command_that_gives_up_on_the_registry_says_why(stand_in):
    stand_in.failures = [web.Response(status=401) for _ in range(50)]
    registry = Registry(stand_in.pipeline())
    with pytest.raises(StreamsketchError, match="check input.schema_registry.username"):
        await registry.load_or_give_up(records([AVRO]), patience_s=1)
    assert registry.problem is None


async def test_a_command_is_told_of_a_missing_library(stand_in, monkeypatch):
    monkeypatch.setitem(sys.modules, "streamsketch._decode.kafka.avro", None)
    with pytest.raises(StreamsketchError, match="pip install"):
        await Registry(stand_in.pipeline()).load_or_give_up(records([AVRO]))


async def test_a_registry_that_gives_only_proto_text_is_named_as_the_cause(stand_in):
    stand_in.serializes = False
    assert "format=serialized" in await first_problem(Registry(stand_in.pipeline()), [PROTOBUF])


async def test_an_id_that_the_registry_denies_is_rejected_and_not_asked_for_again_at_once(stand_in):
    config = stand_in.pipeline()
    registry = Registry(config)
    for _ in range(2):
        assert (
            reasons(await ingested(config, [framed(99, b"x"), framed(2**32 - 1, b"x")], registry))
            == ["unknown_schema"] * 2
        )
    assert len(stand_in.requests) == 1


async def test_the_login_is_sent(stand_in):
    await ingested(stand_in.pipeline(username="a", password="b"), [JSON])
    assert stand_in.requests[0].headers["Authorization"] == "Basic YTpi"


async def test_with_no_registry_nothing_is_loaded():
    assert (await ingested(pipeline(users=theta("user.id")), [JSON])).tally.counted == 1
