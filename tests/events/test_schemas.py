from datetime import UTC, date, datetime
from decimal import Decimal

import pytest

from streamsketch._decode.kafka.schemas import Schemas, SchemaText
from tests.support.events import (
    HOUR_START_MS,
    NOW_MS,
    by_key,
    from_kafka,
    numbers_in,
    pipeline,
    reasons,
    req,
    sketch_of,
    theta,
)
from tests.support.schemas import avro_record, avro_schemas, avro_value, framed, proto_file, serialized

REGISTRY = {"schema_registry": {"url": "http://127.0.0.1:1"}}
MOMENT = datetime.fromtimestamp(NOW_MS // 1000, UTC)


def from_avro(config, schema, events):
    values = [event if isinstance(event, bytes) else avro_value(schema, event) for event in events]
    return from_kafka(config, values, avro_schemas(config, schema))


@pytest.mark.parametrize(
    ("type_", "value", "text"),
    [
        (["null", "string"], "José", "José"),
        ("long", -(2**63), str(-(2**63))),
        ("double", 42.0, "42"),
        ("float", 1.5, "1.5"),
        ("bytes", b"ann", "ann"),
        ({"type": "enum", "name": "E", "symbols": ["A", "B"]}, "B", "B"),
        ({"type": "fixed", "name": "F", "size": 2}, b"ab", "ab"),
        ({"type": "bytes", "logicalType": "decimal", "precision": 9, "scale": 2}, Decimal("1.50"), "1.5"),
        ({"type": "int", "logicalType": "date"}, date(2023, 11, 14), "2023-11-14"),
        ({"type": "array", "items": "int"}, [7], "7"),
    ],
)
def test_avro_values_read_as_their_json_would(type_, value, text):
    drained = from_avro(pipeline(input=REGISTRY, users=theta(by="user")), avro_record(user=type_), [{"user": value}])
    assert by_key(drained) == {(text,): sketch_of(text)}


@pytest.mark.parametrize(
    ("logical_type", "value"),
    [
        ("timestamp-millis", MOMENT),
        ("timestamp-micros", MOMENT),
        ("timestamp-nanos", NOW_MS * 10**6),
        ("local-timestamp-millis", NOW_MS),
    ],
)
def test_avro_timestamps_are_times(logical_type, value):
    schema = avro_record(at={"type": "long", "logicalType": logical_type}, user="string")
    drained = from_avro(pipeline(input={"time": "at", **REGISTRY}), schema, [{"at": value, "user": "a"}])
    assert drained.partials[0].start_ms == HOUR_START_MS


def test_avro_paths_lead_through_records_and_maps_and_past_any_other_field():
    schema = avro_record(
        expires={"type": "long", "logicalType": "timestamp-millis"},
        next=["null", "Event"],
        tags={"type": "map", "values": ["null", "string"]},
        context=avro_record("Context", user="string"),
    )
    event = {"expires": 2**63 - 1, "next": None, "tags": {"plan": "pro", "x": None}, "context": {"user": "ann"}}
    for by, key in (([], ()), (["tags.plan"], ("pro",))):
        drained = from_avro(
            pipeline(input=REGISTRY, users=theta("context.user", by=by)), schema, [event | {"next": event}]
        )
        assert by_key(drained) == {key: sketch_of("ann")}


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\x06an",
        b"\x02a\0\0extra",
        b"\x02\xff\0\0",
        b"\x02a\xfe" + b"\xff" * 7 + b"\x7f\0",
        b"\x02a\0\x02" * 100_000,
    ],
    ids=["empty", "cut", "long", "not UTF-8", "endless array", "deep"],
)
def test_avro_that_does_not_follow_its_schema_is_rejected_at_once(payload):
    schema = avro_record(user="string", nulls={"type": "array", "items": "null"}, next=["null", "Event"])
    assert reasons(from_avro(pipeline(input=REGISTRY), schema, [framed(1, payload)])) == ["invalid_avro"]


def test_a_key_may_have_a_schema_too():
    config = pipeline(input=REGISTRY, users=theta("kafka.key"), ids=theta("kafka.key.id"))
    known = avro_schemas(config, "string", avro_record(id="long"))
    assert by_key(from_kafka(config, [{}], known, key=avro_value("string", "ann"))) == {(): sketch_of("ann")}
    key = avro_value(avro_record(id="long"), {"id": 7}, 2)
    assert by_key(from_kafka(config, [{}], known, key=key), "ids") == {(): sketch_of("7")}


@pytest.mark.parametrize("schema", [("AVRO", "{"), ("AVRO", '"Unknown"'), ("PROTOBUF", "AAAA"), ("XML", "")])
def test_the_records_of_a_schema_that_cannot_be_used_are_rejected(schema):
    config = pipeline(input=REGISTRY)
    known = Schemas(config)
    known.add(1, SchemaText(*schema))
    assert reasons(from_kafka(config, [framed(1, b"\0")], known)) == ["unreadable_schema"]


PROTO = proto_file("""
    package: "shop"
    dependency: ["google/protobuf/timestamp.proto", "confluent/type/decimal.proto"]
    message_type { name: "Other" }
    message_type { name: "Outer" nested_type {
        name: "Event"
        field { name: "at" number: 1 type: TYPE_MESSAGE type_name: ".google.protobuf.Timestamp" }
        field { name: "user" number: 2 type: TYPE_UINT64 label: LABEL_REPEATED }
        field { name: "kind" number: 3 type: TYPE_ENUM type_name: ".shop.Kind" }
        field { name: "ms" number: 4 type: TYPE_INT32 }
        field { name: "price" number: 5 type: TYPE_MESSAGE type_name: ".confluent.type.Decimal" }
        field { name: "tags" number: 6 type: TYPE_MESSAGE type_name: "TagsEntry" label: LABEL_REPEATED }
        nested_type {
            name: "TagsEntry" options { map_entry: true }
            field { name: "key" number: 1 type: TYPE_STRING } field { name: "value" number: 2 type: TYPE_STRING }
        }
    } }
    enum_type { name: "Kind" value { name: "VIEW" number: 0 } }
""")


def from_protobuf(payloads):
    config = pipeline(input={"time": "at", **REGISTRY}, users=theta(by=["kind", "tags.a"]), latency=req())
    known = Schemas(config)
    known.add(1, SchemaText("PROTOBUF", serialized(PROTO)))
    return from_kafka(config, [framed(1, payload) for payload in payloads], known)


def test_a_protobuf_message_is_found_by_its_indexes_and_has_its_defaults():
    indexes, at, users, tags = "040200", "0a060880e2cfaa06", "12020708", "32060a0161120162"
    drained = from_protobuf([bytes.fromhex(indexes + at + users + tags)])
    assert by_key(drained) == {("VIEW", "b"): sketch_of("7", "8")}
    assert (numbers_in(min(drained.partials)), drained.partials[0].start_ms) == ([0], HOUR_START_MS)


def test_protobuf_that_does_not_follow_its_schema_is_rejected():
    assert reasons(from_protobuf([b"", b"\x02\x08", b"\x01", b"\x04\x02\x00\x0a\x7f"])) == ["invalid_protobuf"] * 4
