"""The broker's time, so that a worker with a wrong clock deletes nothing and completes nothing early.

A broker stamps each transaction's marker by its own clock, and every commit leaves one in NAME.meta.
"""

import asyncio
from collections.abc import Callable

from streamsketch._time import START_OF_TIME


class BrokerClock:
    def __init__(self, own_ms: Callable[[], int]) -> None:
        self._own_ms = own_ms
        self._marker: tuple[int, float] | None = None

    def note_marker(self, stamp_ms: int) -> None:
        self._marker = stamp_ms, asyncio.get_running_loop().time()

    def broker_ms(self) -> int:
        """Never ahead of the broker. It is behind by however old the last marker was when we read it."""
        if self._marker is None:
            return START_OF_TIME
        stamp_ms, read_at_s = self._marker
        return stamp_ms + int(1000 * (asyncio.get_running_loop().time() - read_at_s))

    def earlier_ms(self) -> int:
        """A time that has passed by both clocks."""
        return min(self._own_ms(), self.broker_ms())

    def later_ms(self) -> int:
        return max(self._own_ms(), self.broker_ms())
