"""Asks for a topic's id, which tells it from an earlier one of its name. aiokafka's Metadata request is too old."""

import base64
from io import BytesIO
from typing import Any, NamedTuple

from aiokafka.protocol.api import RequestStruct, Response
from aiokafka.protocol.metadata import MetadataRequest
from aiokafka.protocol.types import Boolean, CompactArray, CompactString, Int16, Int32, Schema, TaggedFields

from streamsketch_agents._kafka.connection import raise_for

_METADATA, _WITH_IDS = 3, 10
_NO_ID = bytes(16)
_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)


class TopicInfo(NamedTuple):
    id: str | None
    """As Kafka's tools print it. None if the broker has no topic ids."""
    partitions: int


class _Uuid:
    encode = bytes

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(len(_NO_ID))


class _Response(Response):  # type: ignore[misc]
    API_KEY, API_VERSION = _METADATA, _WITH_IDS
    _BROKERS = CompactArray(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
    _PARTITIONS = CompactArray(
        ("error_code", Int16),
        ("partition", Int32),
        ("leader", Int32),
        ("leader_epoch", Int32),
        ("replicas", _NODES),
        ("isr", _NODES),
        ("offline_replicas", _NODES),
        _TAGS,
    )
    _TOPICS = CompactArray(
        ("error_code", Int16),
        ("name", _TEXT),
        ("id", _Uuid),
        ("is_internal", Boolean),
        ("partitions", _PARTITIONS),
        ("authorized_operations", Int32),
        _TAGS,
    )
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        ("brokers", _BROKERS),
        ("cluster_id", _TEXT),
        ("controller_id", Int32),
        ("topics", _TOPICS),
    )


class _Request(RequestStruct):  # type: ignore[misc]
    API_KEY, API_VERSION, RESPONSE_TYPE, FLEXIBLE_VERSION = _METADATA, _WITH_IDS, _Response, True
    SCHEMA = Schema(
        ("topics", CompactArray(("id", _Uuid), ("name", _TEXT), _TAGS)),
        ("allow_auto_topic_creation", Boolean),
        ("include_cluster_authorized_operations", Boolean),
        ("include_topic_authorized_operations", Boolean),
        _TAGS,
    )


class TopicInfoRequest(NamedTuple):
    topic: str

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        """aiokafka calls this with the versions that the broker takes."""
        oldest, newest = versions.get(_METADATA, (0, 0))
        if oldest <= _WITH_IDS <= newest:
            return _Request([(_NO_ID, self.topic, {})], False, False, False, {})
        return MetadataRequest([self.topic], allow_auto_topic_creation=False).prepare(versions)


def topic_info(response: Any) -> TopicInfo:
    (topic,) = response.to_object()["topics"]
    raise_for(topic["error_code"])
    raw_id = topic.get("id", _NO_ID)
    text = None if raw_id == _NO_ID else base64.urlsafe_b64encode(raw_id).decode().rstrip("=")
    return TopicInfo(text, len(topic["partitions"]))
