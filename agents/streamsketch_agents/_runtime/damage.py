"""Lets a reader of our own topics pass a damaged record, but not one of a newer format."""

import logging
from typing import NamedTuple

from streamsketch._errors import FormatError, NewerFormatError
from streamsketch_agents._runtime.telemetry import Telemetry

log = logging.getLogger(__name__)


class SkippingDamage(NamedTuple):
    telemetry: Telemetry
    topic: str
    partition: int
    offset: int

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if not isinstance(error, FormatError | NewerFormatError):
            return False
        place = f"{self.topic}[{self.partition}] offset {self.offset}"
        if isinstance(error, NewerFormatError):
            raise NewerFormatError(f"{place}: {error}") from None
        log.error("%s is set aside: %s", place, error)
        self.telemetry.set_aside.labels(self.topic).inc()
        return True
