"""From text to a tree, by recursive descent. The precedence is Python's.

query        = call | union
call         = function of sets "(" union ("," union)* ")"
             | function of a metric "(" operand ("," number)* ")"
union        = intersection ("|" intersection)*
intersection = difference ("&" difference)*
difference   = operand ("-" operand)*
operand      = (metric ["{" matchers "}"] | "(" union ")") ["[" period "]"] ["offset" span]
matchers     = field ("=" | "!=" | "=~" | "!~") value ("," matchers)*
"""

import math
import re
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache

from streamsketch._decode.refusal import Refusal
from streamsketch._decode.values import key_value
from streamsketch._errors import UsageError
from streamsketch._query import limits
from streamsketch._query.functions import FUNCTIONS, OfSets
from streamsketch._query.language.scanner import Scanner
from streamsketch._query.language.syntax import (
    BARE_FIELD,
    Call,
    Expression,
    ExpressionError,
    Matcher,
    Operation,
    Operator,
    Period,
    Place,
    Selector,
    SetExpression,
    joined,
    with_operands,
)
from streamsketch._sketches.family import Argument
from streamsketch._suggestions import suggestion
from streamsketch._time import Span

_OPERATORS: tuple[Operator, ...] = ("|", "&", "-")
_NAME = re.compile(r"[^\W\d]\w*")
_FUNCTION = re.compile(r"[^\W\d]\w*(?=\s*\()")
_OFFSET = re.compile(r"offset\b", re.IGNORECASE)
_SPAN = re.compile(r"[0-9]+\s*[A-Za-z]*")
_PERIOD = re.compile(r"[\w:.+ -]+")
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_COMPARISON = re.compile(r"=~|!~|!=|==?")
_BARE_NUMBER = re.compile(r"-?(0|[1-9][0-9]*)(\.[0-9]+)?([eE][-+]?[0-9]{1,9})?(?=\s*[,}])")
# With a leading zero it is a code, such as 007, and no number of JSON's.
_BARE_TEXT = re.compile(r"(-?[0-9]+(\.[0-9]+)?|true|false)(?=\s*[,}])")


@lru_cache(maxsize=64)
def parse(text: str) -> Expression:
    """Dashboards and standing queries ask the same again and again, and a tree never changes."""
    return _Parser(text).query()


def parse_set(text: str) -> SetExpression:
    if isinstance(expression := parse(text), Call):
        raise ExpressionError(f"got {expression.function}(), which is a number, and wants a set", Place(text))
    return expression


class _Parser:
    def __init__(self, text: str) -> None:
        if len(text) > limits.EXPRESSION_CHARACTERS:
            raise UsageError(
                f"the expression has {len(text):,} characters, and the limit is {limits.EXPRESSION_CHARACTERS:,}; "
                'match many keys with one pattern, as in page=~"/shop/.*"'
            )
        self._scanner = Scanner(text)
        self._depth = 0
        self._operands = 0

    def query(self) -> Expression:
        place = self._scanner.place
        function = self._scanner.match(_FUNCTION)
        expression = self._call(function.lower(), place) if function else self._set()
        if not self._scanner.at_end:
            raise self._scanner.unexpected("the end after a function" if function else "|, &, - or the end")
        return expression

    def _call(self, name: str, place: Place) -> Call:
        if (function := FUNCTIONS.get(name)) is None:
            raise ExpressionError(f"unknown function {name}; {suggestion(name, sorted(FUNCTIONS), 'functions')}", place)
        self._scanner.take("(")
        first_place, sets, numbers = self._scanner.place, [self._set()], []
        if isinstance(function, OfSets):
            while len(sets) < function.arity:
                self._scanner.expect(",", f"a comma and {'a second' if len(sets) == 1 else 'another'} set")
                sets.append(self._set())
        elif isinstance(sets[0], Operation):
            raise ExpressionError(f'{name}() takes one metric; choose several keys with =~"a|b"', first_place)
        elif function.argument:
            self._scanner.expect(",", "a comma and a number")
            numbers.append(self._number(function.argument))
            while self._scanner.take(","):
                numbers.append(self._number(function.argument))
        self._scanner.expect(")", "a closing )")
        return Call(name, tuple(sets), tuple(numbers))

    def _number(self, argument: Argument) -> float:
        place = self._scanner.place
        number = float(written := self._scanner.require(_NUMBER, "a number"))
        if argument == "rank" and not 0 <= number <= 1:
            raise ExpressionError(f"got {written}, wants a rank from 0 to 1, such as 0.99", place)
        if not math.isfinite(number):
            raise ExpressionError(f"got {written}, wants a finite number", place)
        return number

    def _set(self, level: int = 0) -> SetExpression:
        if level == len(_OPERATORS):
            return self._operand()
        parts = [self._set(level + 1)]
        while self._scanner.take(_OPERATORS[level]):
            parts.append(self._set(level + 1))
        return joined(_OPERATORS[level], parts)

    def _operand(self) -> SetExpression:
        place = self._scanner.place
        operand = self._group(place) if self._scanner.take("(") else self._selector(place)
        if self._scanner.take("["):
            place = self._scanner.place
            period = Period(self._scanner.require(_PERIOD, "a period, such as 2024-03").strip(), place)
            self._scanner.expect("]", "a closing ]")
            operand = with_operands(operand, lambda selector: replace(selector, period=selector.period or period))
        if self._scanner.match(_OFFSET):
            span = self._span()
            operand = with_operands(operand, lambda selector: replace(selector, offsets=(*selector.offsets, span)))
        return operand

    def _group(self, place: Place) -> SetExpression:
        self._depth += 1
        if self._depth > limits.DEPTH:
            raise ExpressionError(f"parentheses are nested deeper than the limit of {limits.DEPTH}", place)
        inner = self._set()
        self._scanner.expect(")", "|, &, - or a closing )")
        self._depth -= 1
        return inner

    def _selector(self, place: Place) -> Selector:
        self._operands += 1
        if self._operands > limits.OPERANDS:
            raise ExpressionError(f"more operands than the limit of {limits.OPERANDS}; match keys with =~", place)
        if function := self._scanner.match(_FUNCTION):
            raise ExpressionError(f"got {function}(), wants a set: a function can only be the whole query", place)
        metric = self._scanner.require(_NAME, "the name of a metric")
        matchers = set()
        if self._scanner.take("{"):
            while not self._scanner.take("}"):
                matchers.add(self._matcher())
                if not self._scanner.take(","):
                    self._scanner.expect("}", "a comma or a closing }")
                    break
        return Selector(metric, place, tuple(sorted(matchers, key=str)))

    def _matcher(self) -> Matcher:
        place = self._scanner.place
        field = self._scanner.string() or self._scanner.require(BARE_FIELD, "the name of a key field")
        if self._scanner.match(_NAME):
            raise ExpressionError('a field name with spaces goes in quotes, as in {"Branch Name"="North"}', place)
        operator = self._scanner.require(_COMPARISON, "=, !=, =~ or !~").replace("==", "=")
        if (value := self._scanner.string(is_pattern=operator.endswith("~"))) is None:
            value = self._bare_value(is_pattern=operator.endswith("~"))
        return Matcher(field, operator, value, place)

    def _bare_value(self, is_pattern: bool) -> str:
        """A number stands for the key that it makes in an event: 1.50 for "1.5"."""
        place = self._scanner.place
        if is_pattern or (number := self._scanner.match(_BARE_NUMBER)) is None:
            return self._scanner.require(_BARE_TEXT, 'a value in quotes, such as "DE"')
        try:
            return key_value(Decimal(number))
        except Refusal as refusal:
            raise ExpressionError(refusal.detail, place) from None

    def _span(self) -> Span:
        place = self._scanner.place
        written = self._scanner.require(_SPAN, "a length of time, such as 7d")
        try:
            return Span.parse(written)
        except ValueError as wanted:
            raise ExpressionError(f"got {written!r}, wants {wanted}", place) from None
