"""Lists what each row of an answer needs from the source."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, permutations
from typing import NamedTuple

from streamsketch._errors import UsageError
from streamsketch._keys import OVERFLOW
from streamsketch._query.functions import metric_function, sets_of
from streamsketch._query.language.syntax import Call, Expression, Selector, SetExpression, operands, quoted
from streamsketch._query.planning.clauses import Nested, SetPlan, plan, plan_set, quotient_text
from streamsketch._query.planning.timeline import Notices, Timeline
from streamsketch._query.source import Keys, Operand, Reads, Source
from streamsketch._records.gaps import KEY_REASONS, Gap, Reason, warning_of
from streamsketch._suggestions import suggestion
from streamsketch._time.parsing import Range

Group = Mapping[str, str]

_OPERANDS_WORTH_COMPARING = 32
_VALUES_TO_SUGGEST_FROM = 200
_LONGEST_SUGGESTION = 100


class RowNeeds(NamedTuple):
    """What a row is worked out from, whatever its range and group."""

    selectors: Sequence[Selector]
    """All that the question names, read or not."""
    sets: Sequence[SetExpression] = ()
    reads: Reads | None = None
    """If it is about its one selector as a metric, and not as a set."""

    @classmethod
    def of(cls, expression: Expression) -> "RowNeeds":
        function = metric_function(expression)
        return cls(operands(expression), sets_of(expression), function.reads if function else None)


class RowPlan(NamedTuple):
    """For one range and one group. A funnel, or a function of several numbers, makes several rows of it."""

    span: Range
    group: Group
    complete: bool
    gaps: Sequence[Gap]
    """As far as they lie in what the row reads."""
    ranges: Mapping[Selector, Range]
    sets: Sequence[SetPlan]
    operands: Mapping[Selector, Operand]
    """Those to fetch."""


class Planner:
    """Serves one query. `by` are the key fields that its rows are grouped by."""

    def __init__(self, source: Source, by: Sequence[str] = ()) -> None:
        self._source = source
        self._by = by
        self._keys: dict[Selector, Keys] = {}
        self._notices: Notices = {}
        self._touched: dict[tuple[str, Reason], set[Gap]] = {}
        self.timeline = Timeline(source, self._notices)

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys([*map(warning_of, self._touched.values()), *self._notices.values()]))

    def groups(self, selectors: Sequence[Selector], span: Range) -> Iterator[Group]:
        """Those that have events in a range, in order."""
        leading = [selector for selector in selectors if len(self._keys_of(selector).by) == len(self._by)]
        if not self._by:
            yield {}
            return
        if not leading:
            raise self._cannot_group(selectors)
        for selector in leading:
            # A group that is missing for a gap has no row to say so.
            for gap in self._gaps_in(selector.metric, self.timeline.range_of(selector, span)):
                self._note(gap)
        for values in sorted({values for one in leading for values in self._source.groups(self._keys_of(one))}):
            self._source.check_deadline()
            group = dict(zip(self._by, values, strict=True))
            if any(self.has_windows(selector, span, group) for selector in leading):
                yield group

    def has_windows(self, selector: Selector, row: Range, group: Group) -> bool:
        return self._source.has_windows(self._operand(selector, self.timeline.range_of(selector, row), group))

    def row(self, needs: RowNeeds, span: Range, group: Group) -> RowPlan:
        self._source.check_deadline()
        ranges = {selector: self.timeline.range_of(selector, span) for selector in needs.selectors}
        complete = max(span[1], *(end_ms for _, end_ms in ranges.values())) <= self._source.watermark_ms
        sets = [plan_set(each, _nested(operands(each), ranges)) for each in needs.sets]
        wanted = needs.selectors if needs.reads else [selector for each in sets for selector in each.operands]
        fetched = {one: self._operand(one, ranges[one], group, needs.reads or "sketch") for one in wanted}
        gaps = []
        for operand in fetched.values():
            for gap in self._gaps_of(operand):
                self._note(gap)
                gaps.append(Gap(*gap[:2], max(gap.from_ms, operand.span[0]), min(gap.to_ms, operand.span[1])))
        return RowPlan(span, group, complete, gaps, ranges, sets, fetched)

    def _gaps_in(self, metric: str, span: Range) -> list[Gap]:
        return [gap for gap in self._source.gaps.get(metric, ()) if span[0] < gap.to_ms and gap.from_ms < span[1]]

    def _gaps_of(self, operand: Operand) -> Iterator[Gap]:
        keys = operand.keys
        for gap in self._gaps_in(keys.metric, operand.span):
            is_total = gap.reason in KEY_REASONS and not (keys.matchers or keys.by)
            if not (is_total or (gap.reason == "new_keys" and self._is_one_stored_key(operand))):
                yield gap

    def _is_one_stored_key(self, operand: Operand) -> bool:
        fields = {matcher.field: matcher.value for matcher in operand.keys.matchers if matcher.operator == "="}
        fields.update(zip(operand.keys.by, operand.group, strict=True))
        is_one = len(fields) == len(self._source.definition.metrics[operand.keys.metric].by)
        return is_one and OVERFLOW not in fields.values() and operand.group in self._source.groups(operand.keys)

    def _note(self, gap: Gap) -> None:
        if gap.reason == "expired" and gap.to_ms <= (edge_ms := self._source.kept_from_ms(gap.metric)):
            self.timeline.note_expiry(gap.metric, edge_ms)
        else:
            self._touched.setdefault(gap[:2], set()).add(gap)

    def _operand(self, selector: Selector, span: Range, group: Group, reads: Reads = "sketch") -> Operand:
        keys = self._keys_of(selector)
        return Operand(keys, tuple(group[field] for field in keys.by), span, reads)

    def _keys_of(self, selector: Selector) -> Keys:
        if (keys := self._keys.get(selector)) is None:
            known = self._source.definition.metrics[selector.metric].by
            by = tuple(field for field in self._by if field in known)
            keys = self._keys[selector] = Keys(selector.metric, selector.matchers, by)
            if keys not in self._notices and not self._source.groups(keys):
                self._notices[keys] = self._no_match_warning(selector)
        return keys

    def _no_match_warning(self, selector: Selector) -> str:
        name = selector.metric
        if name not in self._source.extents:
            return f"{name} holds no events"
        warning = f"no key matches {Selector(name, selector.place, selector.matchers)}, so it is the empty set"
        for matcher in (matcher for matcher in selector.matchers if matcher.operator == "="):
            if next(self._source.values(name, matcher.field, matcher.value), None) != matcher.value:
                values = islice(self._source.values(name, matcher.field), _VALUES_TO_SUGGEST_FROM)
                known = [quoted(value) for value in values if len(value) <= _LONGEST_SUGGESTION]
                if (hint := suggestion(quoted(matcher.value), known, "values")).endswith("?"):
                    return f"{warning}; {hint}"
        return warning

    def _cannot_group(self, selectors: Sequence[Selector]) -> UsageError:
        metrics = self._source.definition.metrics
        known = dict.fromkeys(field for selector in selectors for field in metrics[selector.metric].by)
        for field in self._by:
            if field not in known:
                return UsageError(f"by: unknown key field {field[:60]}; {suggestion(field, known, 'key fields')}")
        return UsageError(f"by: no one metric of the expression has all of {', '.join(self._by)}; group by fewer")


def plan_text(expression: Expression, names: Mapping[Selector, str]) -> str:
    if isinstance(expression, Call) and metric_function(expression):
        return f"{expression.function}({', '.join([*names.values(), *(f'{n:.15g}' for n in expression.numbers)])})"
    return quotient_text([plan(each) for each in sets_of(expression)], names)


def _nested(selectors: Sequence[Selector], ranges: Mapping[Selector, Range]) -> Nested:
    """A metric with more matchers, or over part of the time, lies inside it with fewer, or over the whole."""
    if not 1 < len(selectors) <= _OPERANDS_WORTH_COMPARING:
        return ()
    return tuple(
        (part, whole)
        for (part, inner), (whole, outer) in permutations([(one, ranges[one]) for one in selectors], 2)
        if part.metric == whole.metric
        and outer[0] <= inner[0]
        and inner[1] <= outer[1]
        and set(whole.matchers) <= set(part.matchers)
    )
