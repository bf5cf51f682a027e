"""Loads schemas from a Confluent-compatible Schema Registry as records call for them.

Only the registry's own word that an id does not exist lets a record go on to be rejected. Any other failure might pass,
and would turn good records into dead letters, so it is waited out.
"""

import asyncio
import base64
import logging
import re
import ssl
import time
from typing import Any
from urllib.parse import quote

import aiohttp
import orjson

from streamsketch._config import Pipeline
from streamsketch._config.input import SchemaRegistry
from streamsketch._decode.kafka.record_batches import Records
from streamsketch._decode.kafka.schemas import Schemas, SchemaText
from streamsketch._errors import StreamsketchError, UsageError

log = logging.getLogger(__name__)

FIRST_RETRY_S = 0.5
_LONGEST_RETRY_S = 15
_TIMEOUT_S = 15
_PATIENCE_S = 10
_ABSENT_FOR_S = 60
_MAX_ANSWER_BYTES = 16 << 20
_MAX_REFERENCES = 200
_SCHEMA_NOT_FOUND = 40403
_BASE64 = re.compile(r"[A-Za-z0-9+/=]*")


class _NoAnswer(Exception):
    pass


class _NoSuchSchema(_NoAnswer):
    pass


class Registry:
    def __init__(self, pipeline: Pipeline) -> None:
        self.schemas = Schemas(pipeline)
        self.problem: str | None = None
        """Why records are waiting, while they are."""
        self._config = pipeline.input.schema_registry
        self._tls = _tls(self._config)
        self._absent_until: dict[int, float] = {}
        self._lock = asyncio.Lock()

    async def load_for(self, records: Records) -> None:
        """Returns once the registry has answered for every schema id in the records, however long that takes."""
        if self._config is None or not self._missing(records):
            return
        async with self._lock, _session(self._config, self._tls) as session:
            for schema_id in self._missing(records):
                await self._load(_Client(session, self._config.url.rstrip("/")), schema_id)

    async def load_or_give_up(self, records: Records, patience_s: float = _PATIENCE_S) -> None:
        """For a command that someone waits for: a registry that keeps failing is an error that says how."""
        loading = asyncio.create_task(self.load_for(records))
        try:
            if not (await asyncio.wait([loading], timeout=patience_s))[0]:
                # Read before the cancellation, which clears it.
                raise StreamsketchError(self.problem or "the schema registry does not answer")
            loading.result()
        finally:
            loading.cancel()
            await asyncio.wait([loading])

    def _missing(self, records: Records) -> list[int]:
        now = time.monotonic()
        self._absent_until = {id_: until for id_, until in self._absent_until.items() if until > now}
        # Registries give out positive 32-bit ids.
        return [id_ for id_ in self.schemas.missing(records) if 0 < id_ < 2**31 and id_ not in self._absent_until]

    async def _load(self, client: "_Client", schema_id: int) -> None:
        delay_s = FIRST_RETRY_S
        try:
            while True:
                try:
                    schema = await client.schema(schema_id)
                    break
                except _NoAnswer as error:
                    self.problem = f"cannot load schema {schema_id} from the registry at {client.url}: {error}"
                    log.warning("%s; its records wait, and the next try is in %g s", self.problem, delay_s)
                await asyncio.sleep(delay_s)
                delay_s = min(2 * delay_s, _LONGEST_RETRY_S)
        finally:
            self.problem = None
        if schema is None:
            log.warning("the registry at %s has no schema %d, so its records are rejected", client.url, schema_id)
            self._absent_until[schema_id] = time.monotonic() + _ABSENT_FOR_S
        else:
            self.schemas.add(schema_id, schema)


def _tls(config: SchemaRegistry | None) -> ssl.SSLContext | None:
    if config is None or config.ssl_ca_file is None:
        return None
    try:
        return ssl.create_default_context(cafile=config.ssl_ca_file)
    except OSError as error:
        raise UsageError(f"input.schema_registry.ssl_ca_file: cannot read {config.ssl_ca_file}: {error}") from None


def _session(config: SchemaRegistry, tls: ssl.SSLContext | None) -> aiohttp.ClientSession:
    headers = {"Accept": "application/vnd.schemaregistry.v1+json, application/json"}
    if config.password is not None:
        login = f"{config.username}:{config.password.get_secret_value()}"
        headers["Authorization"] = "Basic " + base64.b64encode(login.encode()).decode()
    connector = aiohttp.TCPConnector(ssl=tls or True)
    return aiohttp.ClientSession(connector=connector, headers=headers, timeout=aiohttp.ClientTimeout(_TIMEOUT_S))


class _Client:
    def __init__(self, session: aiohttp.ClientSession, url: str) -> None:
        self._session = session
        self.url = url

    async def schema(self, schema_id: int) -> SchemaText | None:
        try:
            answer = await self._get(f"/schemas/ids/{schema_id}", {})
        except _NoSuchSchema:
            return None
        kind = str(answer.get("schemaType") or "AVRO")
        # Asked only of Protobuf, since some registries refuse it for the other types.
        query = {"format": "serialized"} if kind == "PROTOBUF" else {}
        if query:
            answer = await self._get(f"/schemas/ids/{schema_id}", query)
            if not _BASE64.fullmatch(answer["schema"]):
                raise _NoAnswer("it does not give Protobuf schemas with format=serialized; upgrade the registry")
        references: dict[str, str] = {}
        if kind != "JSON":
            await self._add_references(answer, query, references, set())
        return SchemaText(kind, answer["schema"], references)

    async def _add_references(
        self, answer: dict[str, Any], query: dict[str, str], texts: dict[str, str], asked: set[str]
    ) -> None:
        try:
            wanted = [
                (str(r["name"]), quote(r["subject"], safe=""), int(r["version"]))
                for r in answer.get("references") or []
            ]
        except (KeyError, TypeError, ValueError):
            raise _NoAnswer("its list of references is malformed") from None
        for name, subject, version in wanted:
            if name in asked:
                continue
            asked.add(name)
            if len(asked) > _MAX_REFERENCES:
                raise _NoAnswer(f"the schema refers to more than {_MAX_REFERENCES} others")
            referred = await self._get(f"/subjects/{subject}/versions/{version}", {"deleted": "true", **query})
            await self._add_references(referred, query, texts, asked)
            texts[name] = referred["schema"]

    async def _get(self, path: str, query: dict[str, str]) -> dict[str, Any]:
        body = bytearray()
        try:
            # A redirect would take the request to a host that the config does not name.
            async with self._session.get(self.url + path, params=query, allow_redirects=False) as response:
                async for chunk in response.content.iter_any():
                    body += chunk
                    if len(body) > _MAX_ANSWER_BYTES:
                        raise _NoAnswer(f"its answer is over {_MAX_ANSWER_BYTES >> 20} MB")
        except (aiohttp.ClientError, TimeoutError, OSError) as error:
            raise _NoAnswer(str(error) or f"no answer in {_TIMEOUT_S} s") from None
        answer = _object(body)
        if response.status == 200 and isinstance(answer.get("schema"), str):
            return answer
        if response.status == 404 and answer.get("error_code") == _SCHEMA_NOT_FOUND:
            raise _NoSuchSchema(f"it has no {path}")
        if response.status in (401, 403):
            raise _NoAnswer(f"HTTP {response.status}; check input.schema_registry.username and password")
        advice = "" if response.status >= 500 or response.status == 429 else "; check input.schema_registry.url"
        raise _NoAnswer(f"HTTP {response.status} and no schema for {path}{advice}")


def _object(body: bytearray) -> dict[str, Any]:
    try:
        answer = orjson.loads(body)
    except orjson.JSONDecodeError:
        return {}
    return answer if isinstance(answer, dict) else {}
