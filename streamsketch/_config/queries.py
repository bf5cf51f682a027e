"""The [combiner] and [queries.NAME] sections."""

from typing import Any

from pydantic import Field, SerializerFunctionWrapHandler, field_validator, model_serializer

from streamsketch._settings import Milliseconds, Section, WindowSize


class Combiner(Section):
    sample_budget: int = Field(default=262_144, ge=16, le=2**28)
    """The hashes that a union may keep. The largest k is used where that is more."""


class StandingQuery(Section):
    expr: str
    window: WindowSize | None = None
    """The length of each answer's range. Left out, `step`, or else the base window."""
    step: WindowSize | None = None
    """How far apart the ranges are. Left out, they do not overlap."""
    retention_ms: Milliseconds | None = Field(default=None, alias="retention")
    """A row is deleted from NAME.results once the watermark is this far past its end. Left out, rows are kept."""

    @field_validator("retention_ms")
    @classmethod
    def _above_zero(cls, amount: int | None) -> int | None:
        if amount == 0:
            raise ValueError("an amount above zero")
        return amount

    @model_serializer(mode="wrap")
    def _without_unset_retention(self, serialize: SerializerFunctionWrapHandler) -> Any:
        """A released worker refuses a stored definition with a key that it does not know."""
        document = serialize(self)
        return {key: value for key, value in document.items() if value is not None or not key.startswith("retention")}
