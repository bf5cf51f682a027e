"""The schemas that a registry has given, and the decoding of the values framed with their ids.

A frame is a zero byte and a big-endian 32-bit schema id.
"""

from collections.abc import Mapping
from typing import Literal, NamedTuple, Protocol

from streamsketch._config import Pipeline
from streamsketch._decode.json.documents import parse_json
from streamsketch._decode.kafka.avro_program import AvroProgram
from streamsketch._decode.kafka.batches import Records
from streamsketch._decode.kafka.reader import schema_ids
from streamsketch._decode.projection import Projection
from streamsketch._decode.refusal import Refusal, shown
from streamsketch._errors import StreamsketchError

_FRAME_BYTES = 5

Layout = Literal["json", "other"] | AvroProgram | None
"""How the kernel may read a schema's values. None is a schema that is not known yet."""


class SchemaText(NamedTuple):
    type: str
    """AVRO, PROTOBUF or JSON."""
    text: str
    """For Protobuf, a FileDescriptorProto in base64."""
    references: Mapping[str, str] = {}
    """The text of each schema that it needs, by name, each after those that it needs in turn."""


class _Decoder(Protocol):
    def decode(self, data: bytes) -> object: ...
    def layout(self, projection: Projection) -> Layout: ...


class _Json:
    def decode(self, data: bytes) -> object:
        if not data.strip():
            raise Refusal("invalid_json", "nothing follows its schema id")
        return parse_json(data)

    def layout(self, projection: Projection) -> Layout:
        return "json"


class _Unreadable(NamedTuple):
    detail: str

    def decode(self, data: bytes) -> object:
        raise Refusal("unreadable_schema", self.detail)

    def layout(self, projection: Projection) -> Layout:
        return "other"


def is_framed(data: bytes) -> bool:
    return len(data) >= _FRAME_BYTES and data[0] == 0


class Schemas:
    """With no registry configured, whatever follows a frame is read as JSON."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._projection = Projection(pipeline.fields_of(None))
        self._default = None if pipeline.input.schema_registry else _Json()
        self._decoders: dict[int, _Decoder] = {}

    def missing(self, records: Records) -> set[int]:
        """The ids to ask the registry for before these records can be read."""
        return {id_ for id_ in schema_ids(records, self._projection.key_slot is not None) if id_ not in self._decoders}

    def add(self, schema_id: int, schema: SchemaText) -> None:
        try:
            self._decoders[schema_id] = self._decoder(schema)
        except ImportError as error:
            raise StreamsketchError(
                f"schema {schema_id} is {schema.type}, which needs {error.name}: pip install fastavro protobuf"
            ) from None
        except Refusal as refusal:
            self._decoders[schema_id] = _Unreadable(f"schema {schema_id} cannot be used: {refusal.detail}")

    def layout(self, projection: Projection, schema_id: int) -> Layout:
        decoder = self._decoders.get(schema_id, self._default)
        return None if decoder is None else decoder.layout(projection)

    def is_json(self, framed: bytes) -> bool:
        return isinstance(self._decoders.get(_id_of(framed), self._default), _Json)

    def decode(self, framed: bytes) -> object:
        decoder = self._decoders.get(_id_of(framed), self._default)
        if decoder is None:
            raise Refusal("unknown_schema", f"the registry has no schema {_id_of(framed)}")
        try:
            return decoder.decode(framed[_FRAME_BYTES:])
        except Refusal as refusal:
            if decoder is not self._default:
                raise
            remedy = "if it is Avro or Protobuf, set input.schema_registry.url"
            raise Refusal(refusal.reason, f"{refusal.detail}; {remedy}") from None

    def _decoder(self, schema: SchemaText) -> _Decoder:
        # Their libraries are an extra, and slow to load.
        if schema.type == "AVRO":
            from streamsketch._decode.kafka.avro import AvroDecoder

            return AvroDecoder(schema.text, schema.references.values(), self._projection)
        if schema.type == "PROTOBUF":
            from streamsketch._decode.kafka.protobuf import ProtobufDecoder

            return ProtobufDecoder(schema.text, schema.references)
        if schema.type == "JSON":
            return _Json()
        raise Refusal("unreadable_schema", f"its type is {shown(schema.type)}, not AVRO, PROTOBUF or JSON")


def _id_of(framed: bytes) -> int:
    return int.from_bytes(framed[1:_FRAME_BYTES])
