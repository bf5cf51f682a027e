"""Quotas. A broker answers a client that is over one at once, then mutes the connection for a time that it names."""

import asyncio
import logging
from collections.abc import Iterator
from contextlib import contextmanager

log = logging.getLogger(__name__)

_SAY_EVERY_S = 60
_QUOTA_WINDOW_S = 11
# A longer pause is taken in parts, so that a wild number cannot stop a client for days.
_LONGEST_PAUSE_S = 300


class Throttle:
    """One client's pauses, which do not count against its deadlines."""

    # Shared, since a worker has a client or two for each partition.
    _quiet_until = float("-inf")

    def __init__(self) -> None:
        self._until = 0.0
        self._deadlines: set[asyncio.Timeout] = set()

    def impose(self, pause_ms: int, broker: str) -> float:
        """Returns when the pause ends, by the loop's clock."""
        now, pause_s = asyncio.get_running_loop().time(), min(pause_ms / 1000, _LONGEST_PAUSE_S)
        self._excuse(now, pause_s)
        if now >= Throttle._quiet_until:
            Throttle._quiet_until = now + _SAY_EVERY_S
            log.warning(
                "the broker at %s is throttling us (for %g s this time). Work goes on at the rate of its quota; "
                "raise the quota of this user, or of the client id streamsketch, to go faster",
                *(broker, pause_s),
            )
        return now + pause_s

    async def give_way(self) -> None:
        """Leaves a shared quota to others, for about as long as a broker remembers its use by default."""
        self._excuse(asyncio.get_running_loop().time(), _QUOTA_WINDOW_S)
        await asyncio.sleep(_QUOTA_WINDOW_S)

    def _excuse(self, now: float, pause_s: float) -> None:
        added_s = max(now + pause_s - max(self._until, now), 0)
        self._until = max(self._until, now + pause_s)
        for deadline in self._deadlines:
            _postpone(deadline, added_s)

    @contextmanager
    def excusing(self, deadline: asyncio.Timeout) -> Iterator[None]:
        _postpone(deadline, max(self._until - asyncio.get_running_loop().time(), 0))
        self._deadlines.add(deadline)
        try:
            yield
        finally:
            self._deadlines.remove(deadline)


def _postpone(deadline: asyncio.Timeout, by_s: float) -> None:
    if by_s and not deadline.expired() and (when := deadline.when()) is not None:
        deadline.reschedule(when + by_s)
