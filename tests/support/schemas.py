"""Avro and Protobuf values, framed as a Schema Registry's serializers frame them."""

import base64
import io
import json

import fastavro
from google.protobuf import descriptor_pb2, text_format

from streamsketch._decode.kafka.schemas import Schemas, SchemaText


def framed(schema_id, payload):
    return b"\0" + schema_id.to_bytes(4) + payload


def avro_record(name="Event", /, **fields):
    return {"type": "record", "name": name, "fields": [{"name": key, "type": type_} for key, type_ in fields.items()]}


def avro_value(schema, event, schema_id=1):
    body = io.BytesIO()
    fastavro.schemaless_writer(body, schema, event)
    return framed(schema_id, body.getvalue())


def avro_schemas(config, *schemas):
    """Known by the ids 1, 2 and so on."""
    known = Schemas(config)
    for schema_id, schema in enumerate(schemas, 1):
        known.add(schema_id, SchemaText("AVRO", json.dumps(schema)))
    return known


def proto_file(text):
    return text_format.Parse(text, descriptor_pb2.FileDescriptorProto(syntax="proto3"))


def serialized(file):
    return base64.b64encode(file.SerializeToString()).decode()
