"""Protobuf values. After the frame come the indexes that find the message's type in its file, and then the message."""

import base64
import importlib
from collections.abc import Mapping
from datetime import UTC
from typing import Any, Literal

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.message import DecodeError

from streamsketch._decode.projection import Projection
from streamsketch._decode.refusal import Refusal

# A registry leaves Google's own files out of a schema's references.
_WELL_KNOWN = "any api descriptor duration empty field_mask source_context struct timestamp type wrappers"
_MODULES = {f"google/protobuf/{name}.proto": f"google.protobuf.{name}_pb2" for name in _WELL_KNOWN.split()}


class ProtobufDecoder:
    def __init__(self, text: str, references: Mapping[str, str]) -> None:
        self._pool = descriptor_pool.DescriptorPool()
        self._added: set[str] = set()
        self._classes: dict[bytes, Any] = {}
        try:
            files = {name: _parse_file(source) for name, source in references.items()}
            self._file = _parse_file(text)
            self._add("streamsketch/value.proto", self._file, files)
        except (DecodeError, ValueError, TypeError, KeyError) as error:
            raise Refusal("unreadable_schema", f"it is not a whole Protobuf file descriptor ({error})") from None

    def layout(self, projection: Projection) -> Literal["other"]:
        return "other"

    def decode(self, data: bytes) -> object:
        try:
            indexes, size = _read_indexes(data)
            if data[:size] not in self._classes:
                self._classes[data[:size]] = self._class_at(indexes)
            return _plain(self._classes[data[:size]].FromString(data[size:]))
        except IndexError:
            raise Refusal("invalid_protobuf", "its message indexes name no type in its schema") from None
        except (DecodeError, ValueError) as error:
            raise Refusal("invalid_protobuf", f"it does not follow its schema: {error}") from None

    def _add(self, name: str, file: Any, files: Mapping[str, Any]) -> None:
        self._added.add(name)
        # Confluent's files and Google's common types are built into registries too. Their fields cannot be read here.
        absent = {path for path in file.dependency if path not in files and path not in _MODULES}
        needed = [path for path in file.dependency if path not in absent]
        for path in needed:
            if path not in self._added:
                self._add(path, files[path] if path in files else _well_known(path), files)
        if absent:
            file.dependency[:] = needed
            file.ClearField("public_dependency")
            _hide_built_in_types(file.message_type)
        file.name = name
        self._pool.Add(file)

    def _class_at(self, indexes: list[int]) -> Any:
        names, siblings = [self._file.package], self._file.message_type
        for index in indexes:
            names.append(siblings[index].name)
            siblings = siblings[index].nested_type
        return message_factory.GetMessageClass(self._pool.FindMessageTypeByName(".".join(filter(None, names))))


def _parse_file(text: str) -> Any:
    return descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text, validate=True))


def _well_known(path: str) -> Any:
    return descriptor_pb2.FileDescriptorProto.FromString(
        importlib.import_module(_MODULES[path]).DESCRIPTOR.serialized_pb
    )


def _hide_built_in_types(messages: Any) -> None:
    """Such a field becomes opaque bytes, or a number, so that the rest of its message can be read."""
    for message in messages:
        for field in message.field:
            if field.type_name.lstrip(".").startswith(("confluent.", "google.type.")):
                field.type = field.TYPE_INT32 if field.type == field.TYPE_ENUM else field.TYPE_BYTES
                field.ClearField("type_name")
        _hide_built_in_types(message.nested_type)


def _read_indexes(data: bytes) -> tuple[list[int], int]:
    """A count and that many indexes, all zigzag varints, and their size. A count of 0 stands for the first type."""
    numbers: list[int] = []
    at = 0
    while not numbers or len(numbers) <= numbers[0]:
        zigzag = shift = 0
        while data[at] >= 128 and shift < 28:
            zigzag, shift, at = zigzag | (data[at] & 127) << shift, shift + 7, at + 1
        zigzag, at = zigzag | data[at] << shift, at + 1
        if zigzag & 1 or at > 100:
            raise IndexError
        numbers.append(zigzag >> 1)
    return numbers[1:] or [0], at


def _plain(message: Any) -> object:
    """A message as an event. A field that is not set is null if it can tell, and otherwise has its default."""
    descriptor = message.DESCRIPTOR
    if descriptor.full_name == "google.protobuf.Timestamp":
        try:
            return message.ToDatetime(UTC)
        except (ValueError, OverflowError):
            return {"seconds": message.seconds, "nanos": message.nanos}
    if descriptor.file.name == "google/protobuf/wrappers.proto":
        return message.value
    if descriptor.file.name == "google/protobuf/struct.proto":
        return json_format.MessageToDict(message)
    return {field.name: _field(message, field) for field in descriptor.fields}


def _field(message: Any, field: Any) -> object:
    if field.has_presence and not message.HasField(field.name):
        return None
    value = getattr(message, field.name)
    if field.message_type and field.message_type.GetOptions().map_entry:
        entry = field.message_type.fields_by_name["value"]
        return {str(key): _value(entry, value[key]) for key in value}
    if field.has_presence or isinstance(value, str | bytes | int | float):
        return _value(field, value)
    return [_value(field, item) for item in value]


def _value(field: Any, value: Any) -> object:
    if field.message_type:
        return _plain(value)
    if field.enum_type and value in field.enum_type.values_by_number:
        return field.enum_type.values_by_number[value].name
    return value
