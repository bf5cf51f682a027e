"""Changes what aiokafka does on each connection of a client, where it has no setting for that."""

from typing import Any

from aiokafka import AIOKafkaClient
from aiokafka.protocol.metadata import MetadataRequest


def hook(client: AIOKafkaClient) -> None:
    """Keeps the client's metadata requests from making a deleted topic again, with the broker's defaults."""
    get_connection = client._get_conn

    async def get_hooked_connection(*arguments: Any, **options: Any) -> Any:
        connection = await get_connection(*arguments, **options)
        if connection is not None and "send" not in vars(connection):
            _hook_connection(connection)
        return connection

    client._get_conn = get_hooked_connection


def _hook_connection(connection: Any) -> None:
    send = connection.send

    async def hooked_send(request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest):
            request._allow_auto_topic_creation = False
        return await send(request, expect_response)

    connection.send = hooked_send
