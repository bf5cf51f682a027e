"""Sets and removes quotas on a running broker. In a coroutine, use `asyncio.to_thread`."""

import asyncio
import struct
from contextlib import contextmanager
from types import SimpleNamespace

from aiokafka.protocol.api import RequestStruct, Response
from aiokafka.protocol.types import Array, Boolean, Int16, Int32, Schema, String

from streamsketch._config.kafka import Kafka
from streamsketch_agents._kafka.connection import connected_client

_TEXT = String("utf-8")
_ENTITY = ("entity", Array(("type", _TEXT), ("name", _TEXT)))
_DOUBLE = SimpleNamespace(encode=struct.Struct(">d").pack)


class _Response(Response):
    API_KEY, API_VERSION = 49, 0
    SCHEMA = Schema(("throttle_time_ms", Int32), ("entries", Array(("code", Int16), ("message", _TEXT), _ENTITY)))


class _AlterClientQuotas(RequestStruct):
    API_KEY, API_VERSION, RESPONSE_TYPE = 49, 0, _Response
    _CHANGES = ("changes", Array(("key", _TEXT), ("value", _DOUBLE), ("remove", Boolean)))
    SCHEMA = Schema(("entries", Array(_ENTITY, _CHANGES)), ("validate_only", Boolean))

    def prepare(self, versions):
        return self


def set_quota(servers, client_id="streamsketch", **rates):
    """`rates`: consumer_byte_rate, producer_byte_rate or request_percentage. None removes one."""
    changes = [(name, rate or 0, rate is None) for name, rate in rates.items()]

    async def alter():
        async with connected_client(Kafka(bootstrap_servers=servers)) as client:
            request = _AlterClientQuotas([([("client-id", client_id)], changes)], False)
            ((code, message, _),) = (await client.send(client.get_random_node(), request)).entries
            assert code == 0, message

    asyncio.run(alter())


@contextmanager
def quota(servers, client_id="streamsketch", **rates):
    set_quota(servers, client_id, **rates)
    try:
        yield
    finally:
        set_quota(servers, client_id, **dict.fromkeys(rates))
