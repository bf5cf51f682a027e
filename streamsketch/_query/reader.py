"""Reads operands: for a selector, a range and a group, the union of its stored sketches."""

from collections import Counter, OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamsketch._config import ReqMetric, ThetaMetric
from streamsketch._errors import UsageError
from streamsketch._kernel.req import ReqSketch
from streamsketch._kernel.theta import ThetaSketch
from streamsketch._kernel.unions import union_bytes
from streamsketch._query.covering import Covering
from streamsketch._query.matching import matching_series, no_match_warning
from streamsketch._query.source import Series, Source
from streamsketch._query.suggestions import suggestion
from streamsketch._query.syntax import Matcher, Selector
from streamsketch._query.timeline import Notices, Timeline
from streamsketch._query.times import Range

Group = dict[str, str]

# Stored sketches are unioned this much at a time, which bounds a query's memory and the time between deadline checks.
_BATCH_BYTES = 16 << 20
_CACHE_BYTES = 64 << 20
_CACHE_ENTRY_BYTES = 1024


class Operand(NamedTuple):
    sketch: ThetaSketch
    span: Range
    series: Series
    sketches: Counter[str]
    """How many were read, by window size."""


class Reader:
    """Serves one query. `by` are the key fields that its rows are grouped by."""

    def __init__(self, source: Source, by: Sequence[str] = ()) -> None:
        self.source = source
        self.notices: Notices = {}
        self.timeline = Timeline(source, self.notices)
        self._by = by
        self._covering = Covering(source, self.timeline.kept_from_ms)
        self._series: dict[tuple[str, tuple[Matcher, ...]], dict[tuple[str, ...], list[int]]] = {}
        self._recent: OrderedDict[object, Operand] = OrderedDict()
        self._recent_bytes = 0

    def groups(self, selectors: Sequence[Selector], span: Range) -> Iterator[Group]:
        """Those that have events in a range, in order."""
        for selector in selectors:
            self._series_of(selector, dict.fromkeys(self._by, ""))  # For its warning, even if no row reads it.
        if not self._by:
            yield {}
            return
        leading = [selector for selector in selectors if len(self._group_fields(selector)) == len(self._by)]
        if not leading:
            raise self._cannot_group(selectors)
        for values in sorted({values for selector in leading for values in self._grouped_series(selector)}):
            self.source.check_deadline()
            group = dict(zip(self._by, values, strict=True))
            if any(self.has_windows(selector, span, group) for selector in leading):
                yield group

    def has_windows(self, selector: Selector, row: Range, group: Group) -> bool:
        stretch = self._covering.base_windows(self.timeline.range_of(selector, row))
        return self.source.has_windows(self._series_of(selector, group), stretch)

    def theta(self, selector: Selector, row: Range, group: Group) -> Operand:
        span = self.timeline.range_of(selector, row)
        identity = (
            selector.metric,
            selector.matchers,
            span,
            tuple(group[field] for field in self._group_fields(selector)),
        )
        if identity in self._recent:
            self._recent.move_to_end(identity)
            return self._recent[identity]
        operand = self._recent[identity] = self._read_theta(selector, span, self._series_of(selector, group))
        self._recent_bytes += _size_bytes(operand)
        while self._recent_bytes > _CACHE_BYTES and len(self._recent) > 1:
            self._recent_bytes -= _size_bytes(self._recent.popitem(last=False)[1])
        return operand

    def req(self, selector: Selector, row: Range, group: Group) -> ReqSketch:
        metric = self.source.definition.metrics[selector.metric]
        assert isinstance(metric, ReqMetric)
        # Merging tosses coins. With a fixed seed, the same windows always give the same answer.
        merged = ReqSketch(metric.largest_k, metric.high_rank_accuracy, seed=0)
        for _, sketch in self._stored(self._series_of(selector, group), self.timeline.range_of(selector, row)):
            merged._merge_bytes(sketch)
        return merged

    def events(self, selector: Selector, row: Range, group: Group) -> int:
        stretch = self._covering.base_windows(self.timeline.range_of(selector, row))
        return self.source.events(self._series_of(selector, group), stretch)

    def _read_theta(self, selector: Selector, span: Range, series: Series) -> Operand:
        metric, budget = self.source.definition.metrics[selector.metric], self.source.definition.sample_budget
        assert isinstance(metric, ThetaMetric)
        counts: Counter[str] = Counter()
        batch: list[bytes] = []
        batch_bytes = 0
        for window, sketch in self._stored(series, span):
            if batch_bytes > _BATCH_BYTES + 8 * budget:
                batch, batch_bytes = [union_bytes(batch, budget, metric.hash, metric.seed).to_bytes()], 0
            counts[window] += 1
            batch.append(sketch)
            batch_bytes += len(sketch) + 64
        return Operand(union_bytes(batch, budget, metric.hash, metric.seed), span, series, counts)

    def _stored(self, series: Series, span: Range) -> Iterator[tuple[str, bytes]]:
        for stretch in self._covering.choose(series, span) if series.numbers != [] else ():
            for sketch in self.source.sketches(series, stretch):
                self.source.check_deadline()
                yield stretch.window, sketch

    def _group_fields(self, selector: Selector) -> list[str]:
        return [field for field in self._by if field in self.source.definition.metrics[selector.metric].by]

    def _series_of(self, selector: Selector, group: Group) -> Series:
        values = tuple(group[field] for field in self._group_fields(selector))
        if not (selector.matchers or values) and selector.metric in self.source.extents:
            # Left to the store, so that a million keys are never listed.
            return Series(selector.metric, None)
        return Series(selector.metric, self._grouped_series(selector).get(values, []))

    def _grouped_series(self, selector: Selector) -> dict[tuple[str, ...], list[int]]:
        identity = selector.metric, selector.matchers
        if identity not in self._series:
            fields = self._group_fields(selector)
            grouped = self._series[identity] = defaultdict(list)
            for number, key in matching_series(selector, self.source):
                grouped[tuple(key[field] for field in fields)].append(number)
            if not grouped:
                warning = no_match_warning(selector, self.source)
                self.notices.setdefault(warning, warning)
        return self._series[identity]

    def _cannot_group(self, selectors: Sequence[Selector]) -> UsageError:
        metrics = self.source.definition.metrics
        known = dict.fromkeys(field for selector in selectors for field in metrics[selector.metric].by)
        for field in self._by:
            if field not in known:
                return UsageError(f"by: unknown key field {field[:60]}; {suggestion(field, known, 'key fields')}")
        return UsageError(f"by: no one metric of the expression has all of {', '.join(self._by)}; group by fewer")


def _size_bytes(operand: Operand) -> int:
    return _CACHE_ENTRY_BYTES + 8 * operand.sketch.retained
