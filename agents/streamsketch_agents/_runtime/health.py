"""What keeps a worker from being ready, and trying again until it no longer does."""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from typing import TypeVar

from streamsketch._errors import NewerFormatError, StreamsketchError, UsageError

log = logging.getLogger(__name__)

_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 8
_T = TypeVar("_T")


class Health:
    def __init__(self, on_failure: Callable[[], None] = lambda: None) -> None:
        self.problems: dict[str, str] = {}
        self._failing: set[str] = set()
        self._on_failure = on_failure

    def not_ready(self) -> str | None:
        return next((f"{part}: {problem}" for part, problem in self.problems.items()), None)

    def waiting(self, part: str, reason: str) -> None:
        """An ordinary delay, which is not logged."""
        self.problems[part] = reason

    def working(self, part: str) -> None:
        self.problems.pop(part, None)
        if part in self._failing:
            self._failing.remove(part)
            log.info("%s: working again", part)

    async def keep_trying(self, part: str, work: Callable[[], Awaitable[_T]]) -> _T:
        """Runs `work` afresh until it returns. It may call `working` to say that it has got going.

        A wrong config, a newer format and a bug are not tried again: they stop the worker.
        """
        pause_s = _FIRST_PAUSE_S
        self.waiting(part, "starting")
        try:
            while True:
                try:
                    result = await work()
                except (UsageError, NewerFormatError):
                    raise
                except StreamsketchError as error:
                    pause_s = min(2 * pause_s, _LONGEST_PAUSE_S) if part in self._failing else _FIRST_PAUSE_S
                    log.warning("%s: %s (trying again in %g s)", part, error, pause_s)
                    self.problems[part] = str(error)
                    self._failing.add(part)
                    self._on_failure()
                    # Spread out, so that two workers that have fenced each other do not meet again.
                    await asyncio.sleep(pause_s * random.uniform(0.75, 1.25))
                else:
                    self.working(part)
                    return result
        finally:
            self.problems.pop(part, None)
            self._failing.discard(part)
