"""The [windows] section."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from streamsketch._settings import Bytes, Milliseconds, Retention, Section, Several, WindowSize, Zone, text_default
from streamsketch._time import Grid


class Windows(Section):
    size: WindowSize
    """The size of the finest stored window, in s, m, h, d, w or mo."""
    rollups: Several[WindowSize] = ()
    """Coarser windows to keep as well, each a whole number of base windows."""
    timezone: Zone = text_default("UTC")
    """Where hours, days, weeks and months begin."""
    grace_ms: Milliseconds = text_default("30s", alias="grace")
    """How far the watermark trails the newest event."""
    idle_ms: Milliseconds = text_default("30s", alias="idle")
    """How long a partition must be caught up and silent before it stops holding the watermark back."""
    emit_every_ms: Milliseconds = text_default("1s", alias="emit_every")
    """How often changed windows are emitted."""
    max_future_ms: Milliseconds = text_default("1h", alias="max_future")
    """An event further ahead of the clock than this is rejected."""
    retention_ms: Retention | None = Field(default=None, alias="retention")
    """A window is deleted this long after its end. Left out, windows are kept."""
    memory_bytes: Bytes = text_default("128MB", alias="memory")
    """What a worker's hot sketches may take. The rest stay in the store."""

    @property
    def grid(self) -> Grid:
        """The base windows."""
        return Grid(self.size, self.timezone)

    @field_validator("emit_every_ms", "memory_bytes")
    @classmethod
    def _above_zero(cls, amount: int) -> int:
        if amount == 0:
            raise ValueError("an amount above zero")
        return amount

    @model_validator(mode="after")
    def _rollups_are_whole(self) -> Self:
        for rollup in self.rollups:
            if not rollup.is_made_of(self.size) or rollup.nominal_ms == self.size.nominal_ms:
                raise ValueError(f'rollups: got "{rollup}", wants two or more whole windows of size "{self.size}"')
        return self
