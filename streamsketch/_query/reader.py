"""Reads operands: for a selector, a range and a group, the union of its stored sketches."""

from collections import OrderedDict, defaultdict
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from streamsketch._config import ReqMetric, ThetaMetric
from streamsketch._errors import UsageError
from streamsketch._query.covering import Covering
from streamsketch._query.matching import matching_series, no_match_warning
from streamsketch._query.source import Series, Source, Stretch
from streamsketch._query.syntax import Matcher, Selector
from streamsketch._query.timeline import Notices, Timeline
from streamsketch._sketches.req.sketch import ReqSketch
from streamsketch._sketches.theta.sketch import ThetaSketch
from streamsketch._sketches.theta.unions import union_bytes
from streamsketch._suggestions import suggestion
from streamsketch._time.parsing import Range

Group = dict[str, str]

# Stored sketches are unioned this much at a time, which bounds a query's memory and the time between deadline checks.
_BATCH_BYTES = 16 << 20
# They are fetched in lots that, if every sketch were full, would hold about this many hashes.
_LOT_HASHES = 1 << 17
_CACHE_BYTES = 64 << 20
_CACHE_ENTRY_BYTES = 1024


class Operand(NamedTuple):
    sketch: ThetaSketch
    series: Series
    sketches: dict[str, int]
    """How many were read, by window size."""


class _Identity(NamedTuple):
    """Operands that agree in these are the same."""

    metric: str
    matchers: tuple[Matcher, ...]
    span: Range
    group_values: tuple[str, ...]


class Reader:
    """Serves one query. `by` are the key fields that its rows are grouped by."""

    def __init__(self, source: Source, by: Sequence[str] = ()) -> None:
        self.source = source
        self.notices: Notices = {}
        self.timeline = Timeline(source, self.notices)
        self._by = by
        self._budget = source.definition.sample_budget
        self._covering = Covering(source, self._budget, self.timeline.kept_from_ms)
        self._series: dict[tuple[str, tuple[Matcher, ...]], dict[tuple[str, ...], list[int]]] = {}
        self._recent: OrderedDict[_Identity, Operand] = OrderedDict()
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

    def thetas(self, selectors: Sequence[Selector], row: Range, group: Group) -> list[Operand]:
        identities = [self._identity(selector, row, group) for selector in selectors]
        found = {identity: self._recall(identity) for identity in identities if identity in self._recent}
        # All windows are chosen before any is read, since sketches push the index out of SQLite's cache.
        unread = {
            identity: self._windows(selector, identity.span, group)
            for identity, selector in zip(identities, selectors, strict=True)
            if identity not in found
        }
        for identity, (series, stretches) in unread.items():
            found[identity] = self._remember(identity, self._read_theta(series, stretches))
        return [found[identity] for identity in identities]

    def req(self, selector: Selector, row: Range, group: Group) -> ReqSketch:
        metric = self.source.definition.metrics[selector.metric]
        assert isinstance(metric, ReqMetric)
        # Merging tosses coins. With a fixed seed, the same windows always give the same answer.
        merged = ReqSketch(metric.largest_k, metric.high_rank_accuracy, seed=0)
        series, stretches = self._windows(selector, self.timeline.range_of(selector, row), group)
        for stretch in stretches:
            for sketch in self.source.sketches(series, stretch):
                self.source.check_deadline()
                merged._merge_bytes(sketch)
        return merged

    def events(self, selector: Selector, row: Range, group: Group) -> int:
        stretch = self._covering.base_windows(self.timeline.range_of(selector, row))
        return self.source.events(self._series_of(selector, group), stretch)

    def _identity(self, selector: Selector, row: Range, group: Group) -> _Identity:
        span = self.timeline.range_of(selector, row)
        return _Identity(selector.metric, selector.matchers, span, self._group_values(selector, group))

    def _recall(self, identity: _Identity) -> Operand:
        self._recent.move_to_end(identity)
        return self._recent[identity]

    def _remember(self, identity: _Identity, operand: Operand) -> Operand:
        self._recent[identity] = operand
        self._recent_bytes += _size_bytes(operand)
        while self._recent_bytes > _CACHE_BYTES and len(self._recent) > 1:
            self._recent_bytes -= _size_bytes(self._recent.popitem(last=False)[1])
        return operand

    def _windows(self, selector: Selector, span: Range, group: Group) -> tuple[Series, list[Stretch]]:
        self.source.check_deadline()
        series = self._series_of(selector, group)
        return series, [] if series.numbers == [] else self._covering.choose(series, span)

    def _read_theta(self, series: Series, stretches: list[Stretch]) -> Operand:
        metric = self.source.definition.metrics[series.metric]
        assert isinstance(metric, ThetaMetric)
        counts: dict[str, int] = {}
        batch: list[bytes] = []
        batch_bytes, lot_size = 0, max(1, _LOT_HASHES // metric.largest_k)
        for stretch in stretches:
            sketches = self.source.sketches(series, stretch)
            while lot := list(islice(sketches, lot_size)):
                self.source.check_deadline()
                if batch_bytes > _BATCH_BYTES + 8 * self._budget:
                    batch, batch_bytes = [union_bytes(batch, self._budget, metric.hash, metric.seed).to_bytes()], 0
                counts[stretch.window] = counts.get(stretch.window, 0) + len(lot)
                batch += lot
                batch_bytes += sum(map(len, lot)) + 64 * len(lot)
        return Operand(union_bytes(batch, self._budget, metric.hash, metric.seed), series, counts)

    def _group_values(self, selector: Selector, group: Group) -> tuple[str, ...]:
        return tuple(group[field] for field in self._group_fields(selector)) if group else ()

    def _group_fields(self, selector: Selector) -> list[str]:
        return [field for field in self._by if field in self.source.definition.metrics[selector.metric].by]

    def _series_of(self, selector: Selector, group: Group) -> Series:
        values = self._group_values(selector, group)
        if not (selector.matchers or values) and selector.metric in self.source.extents:
            # Left to the store, so that a million keys are never listed.
            return Series(selector.metric, None)
        return Series(selector.metric, self._grouped_series(selector).get(values, []))

    def _grouped_series(self, selector: Selector) -> dict[tuple[str, ...], list[int]]:
        identity = selector.metric, selector.matchers
        if (grouped := self._series.get(identity)) is None:
            fields = self._group_fields(selector)
            grouped = self._series[identity] = defaultdict(list)
            for number, key in matching_series(selector, self.source):
                grouped[tuple(key[field] for field in fields)].append(number)
            if not grouped:
                warning = no_match_warning(selector, self.source)
                self.notices.setdefault(warning, warning)
        return grouped

    def _cannot_group(self, selectors: Sequence[Selector]) -> UsageError:
        metrics = self.source.definition.metrics
        known = dict.fromkeys(field for selector in selectors for field in metrics[selector.metric].by)
        for field in self._by:
            if field not in known:
                return UsageError(f"by: unknown key field {field[:60]}; {suggestion(field, known, 'key fields')}")
        return UsageError(f"by: no one metric of the expression has all of {', '.join(self._by)}; group by fewer")


def _size_bytes(operand: Operand) -> int:
    return _CACHE_ENTRY_BYTES + 8 * operand.sketch.retained
