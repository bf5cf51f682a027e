"""Waits until this combiner's answers hold all that had been sent when the wait began.

Each stage's goal is fixed once the stage before has reached its own, so later traffic cannot put off the end.
"""

import asyncio
from collections.abc import AsyncGenerator

from streamsketch_agents._runtime.meta_log import MetaLog
from streamsketch_agents._runtime.replica import Replica
from streamsketch_agents._worker.status.look import READING_ROLES
from streamsketch_agents._worker.status.lookout import Lookout
from streamsketch_agents._worker.status.stages import Stages, describe_unowned

_POLL_S = 0.05


async def delays(lookout: Lookout, stages: Stages, meta: MetaLog, replica: Replica) -> AsyncGenerator[str, None]:
    """Says what is behind, before each pause, and ends once nothing is."""
    for role in READING_ROLES:
        unknown = f"{role} may be behind: Kafka has not told where its topics end"
        yield unknown
        while (goal := stages.extents(await lookout.next_look(), role)) is None:
            await asyncio.sleep(10 * _POLL_S)
        while (lag := stages.lag(look := lookout.latest, role, goal)) != 0:
            cause = f" ({describe_unowned(role, unowned)})" if (unowned := look.unowned.get(role)) else ""
            yield unknown if lag is None else f"{role} is behind by {lag:,} offset{'s' * (lag > 1)}{cause}"
            lookout.ask()
            await asyncio.sleep(_POLL_S)
    position = meta.position
    while replica.meta_position is None or replica.meta_position < position:
        yield "this combiner's store is behind"
        await asyncio.sleep(_POLL_S)
