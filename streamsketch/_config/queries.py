"""The [combiner] and [queries.NAME] sections."""

from pydantic import Field

from streamsketch._settings import Retention, Section, WindowSize


class Combiner(Section):
    sample_budget: int = Field(default=262_144, ge=16, le=2**28)
    """The hashes that a union may keep. The largest k is used where that is more."""


class StandingQuery(Section):
    expr: str
    window: WindowSize | None = None
    """The length of each answer's range. Left out, `step`, or else the base window."""
    step: WindowSize | None = None
    """How far apart the ranges are. Left out, they do not overlap."""
    retention_ms: Retention | None = Field(default=None, alias="retention")
    """A row is deleted from NAME.results once the watermark is this far past its end. Left out, rows are kept."""
