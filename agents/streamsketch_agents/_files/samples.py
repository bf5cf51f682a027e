"""The events that `init` drafts a config from: the first of a file, or the newest of a topic."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

import orjson

from streamsketch._config import Pipeline, parse_pipeline
from streamsketch._config.files import Files
from streamsketch._decode.files.file_format import FileFormat
from streamsketch._decode.files.needs import Needs
from streamsketch._decode.kafka.schemas import Schemas, is_framed
from streamsketch._decode.refusal import Refusal
from streamsketch._drafting.template import Origin
from streamsketch._errors import StreamsketchError, UsageError
from streamsketch_agents._config_file import look_up
from streamsketch_agents._files.reading import Reading, naming
from streamsketch_agents._files.sources import InputFile

_EVENTS = 20_000
_BYTES = 16 << 20
_RECORDS_A_PARTITION = 1250
# The rest of a config, so that the tables of a connection can be checked as any others are.
_PLACEHOLDER = 'name = "init"\nwindows.size = "1h"\nmetrics.ids = { type = "theta", field = "id" }\n'

Sample = tuple[list[dict[str, Any]], Origin]


def sample_file(source: InputFile) -> Sample:
    events: list[dict[str, Any]] = []
    size_bytes = 0
    with naming(source):
        reading = Reading(source, Needs(Files()))
        for block in reading.blocks:
            events += islice(reading.format.events(block.data), _EVENTS - len(events))
            size_bytes += len(block.data)
            if len(events) == _EVENTS or size_bytes > _BYTES:
                break
    if not events:
        raise StreamsketchError(f"{source.name}: holds no event to learn from, read as {reading.format.name}")
    name = source.name.rpartition("/")[2] if source.path else "events"
    return events, Origin(name, len(events), encodings=reading.doubtful_encodings)


def sample_topic(topic: str, config: dict[str, Any], bootstrap_servers: str | None, registry_url: str | None) -> Sample:
    """The connection's tables go from `config` into the draft as they are written, so secrets stay references."""
    kafka = {"bootstrap_servers": "localhost:9092"} | _table(config, "kafka")
    registry = _table(_table(config, "input"), "schema_registry")
    kafka |= {"bootstrap_servers": bootstrap_servers} if bootstrap_servers else {}
    registry |= {"url": registry_url} if registry_url else {}
    connection = _as_toml("kafka", kafka) + (f"\n\n{_as_toml('input.schema_registry', registry)}" if registry else "")
    events = asyncio.run(_recent_events(parse_pipeline(_PLACEHOLDER + connection, look_up), topic))
    return events, Origin(topic, len(events), topic, connection)


def _table(config: dict[str, Any], name: str) -> dict[str, Any]:
    if not isinstance(table := config.get(name, {}), dict):
        raise UsageError(f"{name}: wants a table")
    return table


def _as_toml(name: str, table: dict[str, Any]) -> str:
    return "\n".join([f"[{name}]", *(f"{key} = {orjson.dumps(value).decode()}" for key, value in table.items())])


async def _recent_events(pipeline: Pipeline, topic: str) -> list[dict[str, Any]]:
    # aiokafka and aiohttp are slow to import, and a file needs neither.
    from streamsketch_agents._kafka.sampling import recent_records
    from streamsketch_agents._kafka.schema_registry import Registry

    registry, values = Registry(pipeline), []
    for _, records in await recent_records(pipeline.kafka, topic, _RECORDS_A_PARTITION):
        await registry.load_or_give_up(records)
        values += [value for _, _, _, value, _ in records if value]
    events = list(islice((event for value in values for event in _events_in(value, registry.schemas)), _EVENTS))
    if not events:
        remedy = "for Avro or Protobuf, give --schema-registry" if values else "send some to it first"
        raise StreamsketchError(f"the topic {topic} holds no event to learn from; {remedy}")
    return events


def _events_in(value: bytes, schemas: Schemas) -> Iterator[dict[str, Any]]:
    with suppress(Refusal):
        try:
            document = schemas.decode(value) if is_framed(value) else orjson.loads(value)
        except orjson.JSONDecodeError:
            document = list(FileFormat("JSON Lines").events(value))
        yield from (
            event for event in (document if isinstance(document, list) else [document]) if isinstance(event, dict)
        )
