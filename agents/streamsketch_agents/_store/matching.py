"""Finds the series that an operand's matchers choose."""

from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import groupby
from operator import itemgetter

from streamsketch._keys import OVERFLOW, OVERFLOW_PREFIX, key_fields, shown_value
from streamsketch._query.language.checks import compiled
from streamsketch._query.language.syntax import Matcher
from streamsketch._query.source import Keys
from streamsketch_agents._store.view import StoreView


def matching_series(keys: Keys, view: StoreView) -> Iterator[tuple[int, dict[str, str]]]:
    """With each one's key, and in order of it, so that REQ sketches merge alike in every replica of the store."""
    tests = [(matcher.field, _value_test(matcher, view)) for matcher in keys.matchers]
    for number, key in _candidates(keys, view, tests):
        view.check_deadline()
        fields = key_fields(key)
        if OVERFLOW_PREFIX in key:
            fields = {field: shown_value(value) for field, value in fields.items()}
        if all(passes(fields[field]) for field, passes in tests):
            yield number, fields


def shown_values(view: StoreView, metric: str, field: str, prefix: str) -> Iterator[str]:
    """With the overflow keys of all partitions as one."""
    values = map(shown_value, view.values(metric, field, OVERFLOW_PREFIX if prefix == OVERFLOW else prefix))
    return (value for value, _ in groupby(values))


def _stored_values(view: StoreView, keys: Keys, matcher: Matcher) -> list[str]:
    others = view.values(keys.metric, matcher.field, OVERFLOW_PREFIX) if matcher.value == OVERFLOW else ()
    return [matcher.value, *others]


def _value_test(matcher: Matcher, view: StoreView) -> Callable[[str], bool]:
    wanted = not matcher.operator.startswith("!")
    if not matcher.operator.endswith("~"):
        return lambda value: (value == matcher.value) == wanted
    pattern = compiled(matcher)

    @cache
    def passes(value: str) -> bool:
        view.check_deadline()
        return (pattern.fullmatch(value.encode()) is not None) == wanted

    return passes


def _candidates(
    keys: Keys, view: StoreView, tests: list[tuple[str, Callable[[str], bool]]]
) -> Iterable[tuple[int, str]]:
    """The matching series and perhaps others, read without touching most of the rest."""
    equal = [matcher for matcher in keys.matchers if matcher.operator == "="]
    if equal:
        # Read side by side, so that the rarest value decides the cost.
        cursors = [
            view.series_with(keys.metric, matcher.field, _stored_values(view, keys, matcher)) for matcher in equal
        ]
        found: list[list[tuple[int, str]]] = [[] for _ in cursors]
        while True:
            for cursor, rows in zip(cursors, found, strict=True):
                if (row := next(cursor, None)) is None:
                    return sorted(rows, key=itemgetter(1))
                rows.append(row)
    for matcher, (field, passes) in zip(keys.matchers, tests, strict=True):
        if matcher.operator == "=~":
            values = [value for value in view.values(keys.metric, field) if passes(shown_value(value))]
            return sorted(view.series_with(keys.metric, field, values), key=itemgetter(1))
    return view.series(keys.metric)
