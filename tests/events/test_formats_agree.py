from streamsketch._decode.csv.cells import Dialect
from streamsketch._decode.kafka.schemas import SchemaText
from streamsketch._ingest.operator import Ingest
from tests.support.events import NOW_MS, by_key, encoded, from_kafka, from_lines, pipeline, sketch_of, theta
from tests.support.partials import drain
from tests.support.schemas import avro_record, avro_schemas, avro_value, framed, proto_file, serialized

AVRO = avro_record(user="long", page="string")
PROTO = proto_file("""message_type {
    name: "Event" field { name: "user" number: 1 type: TYPE_INT64 } field { name: "page" number: 2 type: TYPE_STRING }
}""")


def test_the_same_events_give_the_same_sketch_bytes_in_every_format():
    config = pipeline(input={"schema_registry": {"url": "http://127.0.0.1:1"}}, users=theta(by="page", k=16))
    users = range(1, 128)
    events = [{"user": user, "page": "é"} for user in users]
    known = avro_schemas(config, AVRO)
    known.add(2, SchemaText("PROTOBUF", serialized(PROTO)))
    known.add(3, SchemaText("JSON", "{}"))
    rows = Ingest(config, None)
    rows.add_csv("".join(f"{user}.0,é\n" for user in users).encode(), ["user", "page"], Dialect(), 2, NOW_MS)
    messages = [
        events,
        [b"[" + b",".join(encoded(events)) + b"]"],
        [avro_value(AVRO, event) for event in events],
        [framed(2, bytes([0, 8, user, 18, 2]) + "é".encode()) for user in users],
        [framed(3, line) for line in encoded(events)],
    ]
    for drained in [from_lines(config, events), drain(rows), *(from_kafka(config, each, known) for each in messages)]:
        assert by_key(drained) == {("é",): sketch_of(*map(str, users), k=16)}
