"""The [windows] section."""

from typing import Self

from pydantic import Field, field_validator, model_validator

from streamsketch._settings import Bytes, Milliseconds, Section, Several, WindowSize, Zone, text_default
from streamsketch._time import EARLIEST_MS, START_OF_TIME, Grid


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
    retention_ms: Milliseconds | None = Field(default=None, alias="retention")
    """A window is deleted this long after its end. Left out, windows are kept."""
    memory_bytes: Bytes = text_default("128MB", alias="memory")
    """What a worker's hot sketches may take. The rest stay in the store."""

    @property
    def grid(self) -> Grid:
        """The base windows."""
        return Grid(self.size, self.timezone)

    def expired_through_ms(self, now_ms: int) -> int:
        """Windows that end at or before this instant are past retention."""
        return START_OF_TIME if self.retention_ms is None else now_ms - self.retention_ms

    def kept_from_ms(self, now_ms: int) -> int:
        """Windows before this are past retention, whether or not a store has deleted them yet."""
        return self.grid.floor(max(self.expired_through_ms(now_ms), EARLIEST_MS))

    @field_validator("emit_every_ms", "retention_ms", "memory_bytes")
    @classmethod
    def _above_zero(cls, amount: int | None) -> int | None:
        if amount == 0:
            raise ValueError("an amount above zero")
        return amount

    @model_validator(mode="after")
    def _rollups_are_whole(self) -> Self:
        for rollup in self.rollups:
            if not rollup.is_made_of(self.size) or rollup.nominal_ms == self.size.nominal_ms:
                raise ValueError(f'rollups: got "{rollup}", wants two or more whole windows of size "{self.size}"')
        return self
