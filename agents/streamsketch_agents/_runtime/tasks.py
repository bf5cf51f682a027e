"""Running coroutines so that none outlives its owner."""

import asyncio
from collections.abc import Awaitable, Coroutine
from contextlib import suppress
from typing import Any, TypeVar

from streamsketch._errors import StreamsketchError

_FINISH_COMMIT_S = 8
_T = TypeVar("_T")


async def together(*steps: Awaitable[_T]) -> list[_T]:
    """Runs the steps at once. If one fails, the others are cancelled and its error is raised."""
    tasks = [asyncio.ensure_future(step) for step in steps]
    try:
        return await asyncio.gather(*tasks)
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


async def uninterrupted(transaction: Coroutine[Any, Any, None]) -> None:
    """Lets a transaction end before a cancellation takes effect, since one left open holds up its readers."""
    task = asyncio.create_task(transaction)
    try:
        await asyncio.shield(task)
    except asyncio.CancelledError:
        with suppress(TimeoutError, StreamsketchError):
            await asyncio.wait_for(task, _FINISH_COMMIT_S)
        raise
