"""Chooses the stored windows that a range is read from.

A rollup is a union trimmed to k, so it is quicker to read than its base windows and less accurate. A range takes the
finest windows whose hashes fit the sample budget, and the coarsest when none do.
"""

from streamsketch._time import Grid, Span
from streamsketch._time.parsing import Range
from streamsketch_agents._store.view import Series, StoreView, Stretch

_RANGES_REMEMBERED = 4096


class Covering:
    def __init__(self, view: StoreView) -> None:
        windows = view.definition.windows
        self._view = view
        self._base = str(windows.size)
        spans = sorted(map(Span.parse, view.rollups), key=lambda span: span.nominal_ms)
        self._rollups = [Grid(span, windows.timezone) for span in spans]
        self._budget = view.definition.sample_budget
        self._choices: dict[Stretch, list[list[Stretch]]] = {}

    def base_windows(self, metric: str, span: Range) -> Stretch:
        return Stretch(self._base, max(span[0], self._view.kept_from_ms[metric]), span[1])

    def choose(self, series: Series, span: Range) -> list[Stretch]:
        finest = self.base_windows(series.metric, span)
        *finer, coarsest = self._choices.get(finest) or self._work_out_choices(finest)
        return next((stretches for stretches in finer if self._fits(series, stretches)), coarsest)

    def _work_out_choices(self, finest: Stretch) -> list[list[Stretch]]:
        """From the finest to the coarsest. They are the same for every operand and group."""
        if len(self._choices) == _RANGES_REMEMBERED:
            self._choices.clear()
        choices = self._choices[finest] = [[finest]]
        for levels in range(1, len(self._rollups) + 1):
            if (coarser := self._cover(finest.from_ms, finest.to_ms, levels)) != choices[-1]:
                choices.append(coarser)
        return choices

    def _cover(self, from_ms: int, to_ms: int, levels: int) -> list[Stretch]:
        """The largest windows of the first `levels` rollups in the middle, and finer ones toward the ends."""
        if from_ms >= to_ms:
            return []
        if levels == 0:
            return [Stretch(self._base, from_ms, to_ms)]
        grid = self._rollups[levels - 1]
        # A rollup that is still open is emitted seldom, so it may lag its base windows.
        closed_ms = max(from_ms, min(to_ms, self._view.watermark_ms))
        if closed_ms - from_ms >= grid.span.nominal_ms // 2:
            start_ms, end_ms = grid.ceil(from_ms), grid.floor(closed_ms)
            if start_ms < end_ms:
                before, after = self._cover(from_ms, start_ms, levels - 1), self._cover(end_ms, to_ms, levels - 1)
                return [*before, Stretch(str(grid.span), start_ms, end_ms), *after]
        return self._cover(from_ms, to_ms, levels - 1)

    def _fits(self, series: Series, stretches: list[Stretch]) -> bool:
        room = self._budget
        for stretch in stretches:
            room -= self._view.hashes(series, stretch, room)
            if room < 0:
                return False
        return True
