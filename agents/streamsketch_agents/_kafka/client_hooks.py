"""Changes what aiokafka does on each connection of a client, where it has no setting for that."""

import asyncio
from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka.protocol.metadata import MetadataRequest

from streamsketch_agents._kafka.throttle import Throttle


def hook(client: AIOKafkaClient, may_create_topics: bool = False) -> Throttle:
    """Has the client wait out quotas, outlive bad metadata, and not make a deleted topic again by asking for it."""
    throttle, get_connection, update_metadata = Throttle(), client._get_conn, client._metadata_update

    async def get_hooked_connection(*arguments: Any, **options: Any) -> Any:
        connection = await get_connection(*arguments, **options)
        if connection is not None and "send" not in vars(connection):
            _hook_connection(connection, throttle, may_create_topics)
        return connection

    async def try_to_update_metadata(*arguments: Any) -> Any:
        # An error would end the task that refreshes metadata, unseen and for good.
        try:
            return await update_metadata(*arguments)
        except Exception:
            return False

    client._get_conn, client._metadata_update = get_hooked_connection, try_to_update_metadata
    return throttle


def _hook_connection(connection: Any, throttle: Throttle, may_create_topics: bool) -> None:
    send, time = connection.send, asyncio.get_running_loop().time
    muted_until = 0.0

    async def hooked_send(request: Any, expect_response: bool = True) -> Any:
        nonlocal muted_until
        if isinstance(request, MetadataRequest) and not may_create_topics:
            request._allow_auto_topic_creation = False
        # Sent now, it would wait at the broker while aiokafka's own timeout ran.
        if muted_until > time():
            await asyncio.sleep(muted_until - time())
        response = await send(request, expect_response)
        if (pause_ms := getattr(response, "throttle_time_ms", 0)) > 0:
            muted_until = throttle.impose(pause_ms, f"{connection.host}:{connection.port}")
        return response

    connection.send = hooked_send
