"""Whether an expression makes sense for the metrics that a pipeline has."""

import re2

from streamsketch._config import Definition, Metric
from streamsketch._query import limits
from streamsketch._query.functions import metric_function
from streamsketch._query.language.syntax import (
    Call,
    Expression,
    ExpressionError,
    Matcher,
    Selector,
    operands,
    written_field,
)
from streamsketch._sketches.family import Item
from streamsketch._sketches.registry import family_of
from streamsketch._suggestions import suggestion


def check_expressions(definition: Definition, *expressions: Expression) -> None:
    """The expressions' sets are going to be combined with each other."""
    check_patterns(*expressions)
    first: tuple[Selector, Item] | None = None
    for expression in expressions:
        for selector in operands(expression):
            family, name = family_of(check_selector(selector, definition)), selector.metric
            if isinstance(expression, Call) and (function := metric_function(expression)):
                if family.name not in function.types:
                    types = " or ".join(f'"{each}"' for each in function.types)
                    reason = f"{name} {family.holds}, and {expression.function}() wants a metric of type {types}"
                    raise ExpressionError(reason, selector.place)
            elif family.is_set:
                first = first or (selector, family.item)
                _check_same_hashing(*first, selector, family.item)
            else:
                remedy = f"ask for {family.example.format(name)} or count({name})"
                raise ExpressionError(f"{name} {family.holds}, not a set of ids; {remedy}", selector.place)


def check_selector(selector: Selector, definition: Definition) -> Metric:
    if (metric := definition.metrics.get(selector.metric)) is None:
        hint = suggestion(selector.metric, definition.metrics, "metrics")
        raise ExpressionError(f"unknown metric {selector.metric}; {hint}", selector.place)
    for matcher in selector.matchers:
        if matcher.field not in metric.by:
            hint = suggestion(matcher.field, map(written_field, metric.by), "key fields")
            raise ExpressionError(f"{selector.metric} has no key field {matcher.field}; {hint}", matcher.place)
    return metric


def check_patterns(*expressions: Expression) -> None:
    instructions = 0
    for matcher in (matcher for selector in operands(*expressions) for matcher in selector.matchers):
        instructions += compiled(matcher).programsize if matcher.operator.endswith("~") else 0
        if instructions > limits.REGEX_INSTRUCTIONS:
            raise ExpressionError(
                f"the regular expressions up to here take {instructions:,} instructions, and the limit is "
                f"{limits.REGEX_INSTRUCTIONS:,}; use smaller repeat counts",
                matcher.place,
            )


def compiled(matcher: Matcher) -> "re2._Regexp":
    options = re2.Options()
    options.log_errors, options.dot_nl, options.never_capture, options.max_mem = False, True, True, 4 << 20
    try:
        return re2.compile(matcher.value.encode(), options)
    except re2.error as error:
        reason = error.args[0].decode(errors="replace") if isinstance(error.args[0], bytes) else error.args[0]
        raise ExpressionError(f"not a regular expression that RE2 takes: {reason[:100]}", matcher.place) from None


def _check_same_hashing(first: Selector, first_item: Item, other: Selector, other_item: Item) -> None:
    for setting, attribute in (("id_type", "kind"), ("hash", "hash"), ("seed", "seed")):
        ours, theirs = getattr(first_item, attribute), getattr(other_item, attribute)
        if ours != theirs:
            raise ExpressionError(
                f"cannot combine {first.metric} ({setting} {ours}) with {other.metric} ({setting} {theirs}): one id "
                f"has another hash in each; define metrics with the same {setting}",
                other.place,
            )
