"""Avro values: a schema as steps for the kernel, and fastavro for the values that the kernel leaves."""

import io
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import fastavro
import orjson
from fastavro.schema import SchemaParseException

from streamsketch._decode.kafka.avro_program import AvroProgram
from streamsketch._decode.projection import Projection
from streamsketch._decode.refusal import MAX_DEPTH, Refusal

_NO_SLOT = -1
_UNITS_IN_MS = {"timestamp-millis": 1, "timestamp-micros": 1000}
_LOGICAL_TYPES = {*_UNITS_IN_MS, "local-timestamp-millis", "local-timestamp-micros", "date", "decimal"}

# In the order of AvroType in the kernel's avro_scan.h.
_Type = IntEnum(
    "_Type",
    "NULL BOOLEAN LONG FLOAT DOUBLE STRING BYTES FIXED TIMESTAMP RECORD UNION ENUM SYMBOL ARRAY REFERENCE UNSURE",
    start=0,
)
_PRIMITIVES = {name: _Type[name.upper()] for name in ("null", "boolean", "long", "float", "double", "string", "bytes")}
_PRIMITIVES["int"] = _Type.LONG


@dataclass
class Step:
    type: int
    slot: int = _NO_SLOT
    argument: int = 0
    symbol: str = ""
    span: int = 1


class AvroDecoder:
    def __init__(self, text: str, references: Iterable[str], projection: Projection) -> None:
        wanted = {name for path in projection.fields for name in path.split(".")}
        self._named: dict[str, Any] = {}
        try:
            for source in (*references, text):
                plain = _simplified(orjson.loads(source), wanted, is_wanted=True)
                self._schema = fastavro.parse_schema(plain, self._named)
            self._checker = AvroProgram(_Compiler(self._named, {}).compile(self._schema))
        except (
            SchemaParseException,
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            RecursionError,
        ) as error:
            raise Refusal("unreadable_schema", f"it is not valid Avro ({error!r})") from None

    def layout(self, projection: Projection) -> AvroProgram:
        edges = {(parent, name): slot for parent, name, slot in projection.edges}
        is_record = isinstance(self._schema, dict) and self._schema["type"] == "record"
        is_union = isinstance(self._schema, list)
        steps = (
            _Compiler(self._named, edges).compile(self._schema, 0) if is_record or is_union else [Step(_Type.UNSURE)]
        )
        return AvroProgram(steps)

    def decode(self, data: bytes) -> object:
        # fastavro puts no limit on nesting or on the number of items.
        if not self._checker.accepts(data):
            raise Refusal("invalid_avro", f"it does not follow its schema, or is nested over {MAX_DEPTH} levels deep")
        try:
            return fastavro.schemaless_reader(io.BytesIO(data), self._schema, None)
        except (ValueError, ArithmeticError, EOFError, LookupError) as error:
            raise Refusal("invalid_avro", f"it holds a value that cannot be read: {error}") from None


def _simplified(schema: Any, wanted: Collection[str], is_wanted: bool) -> Any:
    """Without defaults, which reading does not use, and without logical types in the fields that no metric reads.

    Otherwise an expiry date of 2^63 - 1 in such a field would cost its event.
    """
    if isinstance(schema, list):
        return [_simplified(branch, wanted, is_wanted) for branch in schema]
    if not isinstance(schema, dict):
        return schema
    plain = {name: value for name, value in schema.items() if name not in ("default", "logicalType")}
    # A fixed type has a name, by which a wanted field may use it.
    if schema.get("logicalType") in _LOGICAL_TYPES and (is_wanted or schema["type"] == "fixed"):
        plain["logicalType"] = schema["logicalType"]
    for name in {"type", "items", "values"} & plain.keys():
        plain[name] = _simplified(plain[name], wanted, is_wanted)
    if "fields" in plain:
        plain["fields"] = [_simplified(field, wanted, field["name"] in wanted) for field in plain["fields"]]
    return plain


class _Compiler:
    def __init__(self, named: dict[str, Any], edges: dict[tuple[int, str], int]) -> None:
        self._named = named
        self._edges = edges
        self._parents = {parent for parent, _ in edges}
        self._steps: list[Step] = []
        self._unread_records: dict[str, int] = {}

    def compile(self, schema: Any, slot: int = _NO_SLOT) -> list[Step]:
        if isinstance(schema, str):
            schema = {"type": schema} if schema in _PRIMITIVES else self._named[schema]
        first = len(self._steps)
        if isinstance(schema, list):
            self._steps.append(Step(_Type.UNION, argument=len(schema)))
            for branch in schema:
                self.compile(branch, slot)
        elif schema["type"] in ("record", "error"):
            self._record(schema, slot)
        elif slot == 0:
            # An event must be a record.
            self._steps.append(Step(_Type.UNSURE))
        else:
            self._value(schema, slot)
        self._steps[first].span = len(self._steps) - first
        return self._steps

    def _record(self, schema: Any, slot: int) -> None:
        here = len(self._steps)
        if slot == _NO_SLOT and (first := self._unread_records.setdefault(schema["name"], here)) != here:
            self._steps.append(Step(_Type.REFERENCE, argument=here - first))
            return
        self._steps.append(Step(_Type.RECORD, slot))
        for field in schema["fields"]:
            self.compile(field["type"], self._edges.get((slot, field["name"]), _NO_SLOT))

    def _value(self, schema: Any, slot: int) -> None:
        kind, logical = schema["type"], None if slot == _NO_SLOT else schema.get("logicalType")
        if kind == "long" and logical in _UNITS_IN_MS:
            self._steps.append(Step(_Type.TIMESTAMP, slot, _UNITS_IN_MS[logical]))
        elif logical or (kind in ("array", "map") and slot in self._parents):
            self._steps.append(Step(_Type.UNSURE))
        elif kind in _PRIMITIVES:
            self._steps.append(Step(_PRIMITIVES[kind], slot))
        elif kind == "fixed":
            self._steps.append(Step(_Type.FIXED, slot, schema["size"]))
        elif kind == "enum":
            self._steps.append(Step(_Type.ENUM, argument=len(schema["symbols"])))
            self._steps += [Step(_Type.SYMBOL, slot, symbol=symbol) for symbol in schema["symbols"]]
        elif kind == "array":
            self._steps.append(Step(_Type.ARRAY, slot))
            self.compile(schema["items"])
        else:
            entry = Step(_Type.RECORD)
            self._steps += [Step(_Type.ARRAY, slot), entry, Step(_Type.STRING)]
            before = len(self._steps)
            entry.span = 2 + len(self.compile(schema["values"])) - before
