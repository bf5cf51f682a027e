"""The event loop of a command that talks to Kafka."""

import asyncio
from collections.abc import Coroutine
from typing import Any, TypeVar

from streamsketch_agents._kafka.connection import ignore_repeated_errors

_Result = TypeVar("_Result")


def run_on_kafka(work: Coroutine[Any, Any, _Result]) -> _Result:
    """As `asyncio.run`, but an error of Kafka's is told once, with no traceback."""
    with asyncio.Runner() as runner:
        runner.get_loop().set_exception_handler(ignore_repeated_errors)
        return runner.run(work)
