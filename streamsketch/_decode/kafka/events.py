"""Reads the Kafka events that the kernel leaves to the full rules."""

from contextlib import suppress

import orjson

from streamsketch._decode.csv.cells import CELLS_HEADER
from streamsketch._decode.event import Event
from streamsketch._decode.json.documents import check_size, parse_json
from streamsketch._decode.kafka.reader import MAX_EVENTS_IN_RECORD
from streamsketch._decode.kafka.schemas import Schemas, is_framed
from streamsketch._decode.refusal import Refusal

METRICS_HEADER = "streamsketch-metrics"
"""A Kafka header whose value is a JSON list of metric names. The record counts in those alone."""

Headers = tuple[tuple[str, bytes | None], ...]
Record = tuple[int, int, bytes | None, bytes | None, Headers]


def read_event(record: Record, part: bytes | None, schemas: Schemas, wants_key: bool) -> Event:
    """`part` is the event's own bytes, where the record's value holds several."""
    _, timestamp_ms, key, value, header_list = record
    headers = dict(header_list)
    document = _whole_value(value or b"", schemas) if part is None else parse_json(part)
    fields: dict[str, object] = {"headers": headers}
    if wants_key and key is not None:
        fields["key"] = _key(key, schemas)
    return Event(
        document,
        timestamp_ms,
        headers[CELLS_HEADER] == b"," if CELLS_HEADER in headers and _is_json(value or b"", schemas) else None,
        {"kafka": fields, "kafka.key": _key_text(key, fields["key"])} if "key" in fields else {"kafka": fields},
    )


def only_metrics(headers: Headers) -> list[str] | None:
    """The metrics that a replayed record is meant for. None is all of them."""
    found = [value for name, value in headers if name == METRICS_HEADER]
    if not found:
        return None
    with suppress(orjson.JSONDecodeError):
        names = orjson.loads(found[-1] or b"")
        if isinstance(names, list) and all(isinstance(name, str) for name in names):
            return names
    raise Refusal("invalid_header", f'the header {METRICS_HEADER} is not a JSON list of names, such as ["users"]')


def _is_json(value: bytes, schemas: Schemas) -> bool:
    return not is_framed(value) or schemas.is_json(value)


def _document(value: bytes, schemas: Schemas) -> object:
    check_size(value)
    return schemas.decode(value) if is_framed(value) else parse_json(value)


def _whole_value(value: bytes, schemas: Schemas) -> object:
    """The kernel splits a value of several events, unless they are too many."""
    try:
        document = _document(value, schemas)
        if not isinstance(document, list) or len(document) <= MAX_EVENTS_IN_RECORD:
            return document
    except Refusal as refusal:
        if refusal.reason != "invalid_json" or value.count(b"\n") < MAX_EVENTS_IN_RECORD:
            raise
    raise Refusal("too_many_values", f"it holds over {MAX_EVENTS_IN_RECORD:,} events: send them in several records")


def _key(key: bytes, schemas: Schemas) -> object:
    """What lies under kafka.key: the key decoded, if it can be."""
    with suppress(Refusal):
        return _document(key, schemas)
    return key


def _key_text(key: bytes | None, decoded: object) -> object:
    """What kafka.key itself is: the key's bytes, unless a registry's schema makes them a string or a number."""
    return decoded if key and is_framed(key) and not isinstance(decoded, dict | list | None) else key
