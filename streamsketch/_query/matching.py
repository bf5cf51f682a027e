"""Finds the series that a selector's matchers choose."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import islice
from operator import itemgetter

import re2

from streamsketch._config import Definition, Metric
from streamsketch._keys import key_fields
from streamsketch._query.source import Source
from streamsketch._query.syntax import ExpressionError, Matcher, Selector, quoted, written_field
from streamsketch._suggestions import suggestion

_VALUES_TO_SUGGEST_FROM = 200
_LONGEST_SUGGESTION = 100


def check_selector(selector: Selector, definition: Definition) -> Metric:
    if (metric := definition.metrics.get(selector.metric)) is None:
        hint = suggestion(selector.metric, definition.metrics, "metrics")
        raise ExpressionError(f"unknown metric {selector.metric}; {hint}", selector.place)
    for matcher in selector.matchers:
        if matcher.field not in metric.by:
            hint = suggestion(matcher.field, map(written_field, metric.by), "key fields")
            raise ExpressionError(f"{selector.metric} has no key field {matcher.field}; {hint}", matcher.place)
    return metric


def matching_series(selector: Selector, source: Source) -> Iterator[tuple[int, dict[str, str]]]:
    """With each one's key, and in order of it, so that REQ sketches merge alike in every replica of the store."""
    tests = [(matcher.field, _value_test(matcher, source)) for matcher in selector.matchers]
    for number, key in _candidates(selector, source, tests):
        source.check_deadline()
        fields = key_fields(key)
        if all(passes(fields[field]) for field, passes in tests):
            yield number, fields


def no_match_warning(selector: Selector, source: Source) -> str:
    if selector.metric not in source.extents:
        return f"{selector.metric} holds no events"
    warning = f"no key matches {Selector(selector.metric, selector.place, selector.matchers)}, so it is the empty set"
    for matcher in selector.matchers:
        if matcher.operator == "=" and not any(source.series_with(selector.metric, matcher.field, [matcher.value])):
            values = islice(source.values(selector.metric, matcher.field), _VALUES_TO_SUGGEST_FROM)
            known = [quoted(value) for value in values if len(value) <= _LONGEST_SUGGESTION]
            if (hint := suggestion(quoted(matcher.value), known, "values")).endswith("?"):
                return f"{warning}; {hint}"
    return warning


def _value_test(matcher: Matcher, source: Source) -> Callable[[str], bool]:
    wanted = not matcher.operator.startswith("!")
    if not matcher.operator.endswith("~"):
        return lambda value: (value == matcher.value) == wanted
    pattern = compiled(matcher)

    @cache
    def passes(value: str) -> bool:
        source.check_deadline()
        return (pattern.fullmatch(value.encode()) is not None) == wanted

    return passes


def compiled(matcher: Matcher) -> "re2._Regexp":
    options = re2.Options()
    options.log_errors, options.dot_nl, options.never_capture, options.max_mem = False, True, True, 4 << 20
    try:
        return re2.compile(matcher.value.encode(), options)
    except re2.error as error:
        reason = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error.args[0]
        raise ExpressionError(f"not a regular expression that RE2 takes: {reason[:100]}", matcher.place) from None


def _candidates(
    selector: Selector, source: Source, tests: list[tuple[str, Callable[[str], bool]]]
) -> Iterable[tuple[int, str]]:
    """The matching series and perhaps others, read without touching most of the rest."""
    equal = [matcher for matcher in selector.matchers if matcher.operator == "="]
    if equal:
        # Read side by side, so that the rarest value decides the cost.
        cursors = [source.series_with(selector.metric, matcher.field, [matcher.value]) for matcher in equal]
        found: list[list[tuple[int, str]]] = [[] for _ in cursors]
        while True:
            for cursor, rows in zip(cursors, found, strict=True):
                if (row := next(cursor, None)) is None:
                    return sorted(rows, key=itemgetter(1))
                rows.append(row)
    for matcher, (field, passes) in zip(selector.matchers, tests, strict=True):
        if matcher.operator == "=~":
            values = list(filter(passes, source.values(selector.metric, field)))
            return sorted(source.series_with(selector.metric, field, values), key=itemgetter(1))
    return source.series(selector.metric)
