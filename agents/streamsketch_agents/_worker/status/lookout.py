"""Looks at the broker when somebody asks, and shares each look among all who do. Unasked, it holds no connection."""

import asyncio
import logging
import math
import time
from contextlib import suppress
from typing import NoReturn

from streamsketch._errors import StreamsketchError
from streamsketch_agents._kafka.survey import open_survey
from streamsketch_agents._runtime.context import Context
from streamsketch_agents._worker.status.look import Look, Looker

log = logging.getLogger(__name__)

_FRESH_S = 1
_USELESS_AFTER_S = 10
_PATIENCE_S = 2
_SHORTEST_GAP_S = 0.05
_HANG_UP_AFTER_S = 90


class Lookout:
    def __init__(self, context: Context, looker: Looker) -> None:
        self._context = context
        self._looker = looker
        self._look = Look(-math.inf)
        self._is_running = False
        self._asked = asyncio.Event()
        self._looked = asyncio.Event()
        self._unanswered_since_s: float | None = None

    @property
    def latest(self) -> Look:
        """An old look would pass for the present, so it gives way to one that knows nothing."""
        return self._look if self._age_s < _USELESS_AFTER_S else Look(-math.inf)

    async def run(self) -> NoReturn:
        self._is_running = True
        while True:
            await self._asked.wait()
            try:
                await self._look_while_asked()
            except Exception as error:
                # The parts that need the broker say that it is away. Nothing here is worth ending a worker for.
                is_bug = not isinstance(error, StreamsketchError)
                log.log(logging.ERROR if is_bug else logging.DEBUG, "status: %s", error, exc_info=is_bug)
                self._asked.clear()
                self._take(Look(time.monotonic()))
                await asyncio.sleep(_FRESH_S)

    def ask(self) -> None:
        """For a new look, unless the latest is fresh or one is under way."""
        if self._is_running and self._age_s >= _FRESH_S and self._unanswered_since_s is None:
            self._unanswered_since_s = time.monotonic()
            self._asked.set()

    async def refresh(self, good_for_s: float) -> None:
        """Asks, and waits a little if the latest look is too old. A silent broker holds up only the first to ask."""
        self.ask()
        if self._unanswered_since_s is not None and self._age_s >= good_for_s:
            with suppress(TimeoutError):
                async with asyncio.timeout(self._unanswered_since_s + _PATIENCE_S - time.monotonic()):
                    await self._looked.wait()

    async def next_look(self) -> Look:
        """One that begins after this call."""
        called_at_s = time.monotonic()
        while self._look.began_at_s <= called_at_s:
            self._asked.set()
            await self._looked.wait()
        return self._look

    @property
    def _age_s(self) -> float:
        return time.monotonic() - self._look.began_at_s

    async def _look_while_asked(self) -> None:
        async with open_survey(self._context.pipeline.kafka) as survey:
            while self._asked.is_set() or self._look.is_unsettled:
                self._asked.clear()
                self._take(await self._looker.look(survey))
                await asyncio.sleep(_SHORTEST_GAP_S)
                # A rebalance is watched to its end, or two that are far apart would pass for one long one.
                with suppress(TimeoutError):
                    async with asyncio.timeout(_FRESH_S if self._look.is_unsettled else _HANG_UP_AFTER_S):
                        await self._asked.wait()

    def _take(self, look: Look) -> None:
        self._look, self._unanswered_since_s = look, None
        self._looked.set()
        self._looked.clear()
