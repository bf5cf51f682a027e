"""What can be asked, as typed values, and reading those from a request's parameters."""

from typing import NamedTuple, Self

from streamsketch._errors import UsageError
from streamsketch._query import limits
from streamsketch._query.language.parser import parse, parse_set
from streamsketch._query.language.syntax import Expression, SetExpression, operands
from streamsketch._query.parameters import Pairs, Parameters, parse_count, parse_sigmas
from streamsketch._time import Span

_TABLE_PARAMETERS = ("expr", "from", "to", "step", "window", "by", "top", "sigmas", "estimator")
_DEFAULT_VALUES = 100


class Scope(NamedTuple):
    """The time that is asked about. Its ends stay text, since they depend on the source's zone and clock."""

    start: str | None = None
    end: str | None = None
    step: Span | None = None
    window: Span | None = None

    @classmethod
    def read(cls, parameters: Parameters) -> Self:
        step, window = parameters.parsed("step", Span.parse), parameters.parsed("window", Span.parse)
        return cls(parameters.text("from"), parameters.text("to"), step, window)


class GroupBy(NamedTuple):
    fields: tuple[str, ...] = ()
    """Each is a key field, or several with commas between."""
    top: int | None = None

    @classmethod
    def read(cls, parameters: Parameters) -> Self:
        return cls(tuple(parameters.all("by")), parameters.parsed("top", parse_count))


class Precision(NamedTuple):
    sigmas: float = 2
    corrected: bool = True

    @classmethod
    def read(cls, parameters: Parameters) -> Self:
        corrected = parameters.choice("estimator", "corrected", "plain") == "corrected"
        return cls(parameters.parsed("sigmas", parse_sigmas) or 2, corrected)


class Query(NamedTuple):
    text: str
    expression: Expression
    scope: Scope = Scope()
    group_by: GroupBy = GroupBy()
    precision: Precision = Precision()
    explain: bool = False

    @classmethod
    def read(cls, pairs: Pairs) -> Self:
        parameters = Parameters(pairs, (*_TABLE_PARAMETERS, "explain"))
        text, explain = parameters.required("expr"), parameters.flag("explain")
        return cls(
            text, parse(text), Scope.read(parameters), GroupBy.read(parameters), Precision.read(parameters), explain
        )


class Funnel(NamedTuple):
    texts: list[str]
    stages: list[SetExpression]
    scope: Scope
    group_by: GroupBy
    precision: Precision

    @classmethod
    def read(cls, pairs: Pairs) -> Self:
        parameters = Parameters(pairs, _TABLE_PARAMETERS)
        texts = parameters.all("expr")
        if not 2 <= len(texts) <= limits.FUNNEL_STAGES:
            raise UsageError(f"expr: a funnel wants from 2 to {limits.FUNNEL_STAGES} stages, got {len(texts)}")
        stages = [parse_set(text) for text in texts]
        if len(operands(*stages)) > limits.OPERANDS:
            raise UsageError(f"expr: the stages have more operands than the limit of {limits.OPERANDS}")
        return cls(texts, stages, Scope.read(parameters), GroupBy.read(parameters), Precision.read(parameters))


class Retention(NamedTuple):
    text: str
    coming: SetExpression
    returning: SetExpression
    only_new: bool
    periods: int | None
    scope: Scope
    precision: Precision

    @classmethod
    def read(cls, pairs: Pairs) -> Self:
        known = ("expr", "returning", "step", "cohort", "periods", "from", "to", "sigmas", "estimator")
        parameters = Parameters(pairs, known)
        text = parameters.required("expr")
        coming, returning = parse_set(text), parse_set(parameters.text("returning") or text)
        if parameters.text("step") is None:
            raise UsageError("step: is required; it is the length of a cohort, such as 1d, 1w or 1mo")
        only_new = parameters.choice("cohort", "new", "active") == "new"
        periods = parameters.parsed("periods", parse_count)
        return cls(text, coming, returning, only_new, periods, Scope.read(parameters), Precision.read(parameters))


class Export(NamedTuple):
    expression: SetExpression
    scope: Scope
    k: int | None
    compressed: bool

    @classmethod
    def read(cls, pairs: Pairs) -> Self:
        parameters = Parameters(pairs, ("expr", "from", "to", "k", "compressed"))
        expression, k = parse_set(parameters.required("expr")), parameters.parsed("k", parse_count)
        return cls(expression, Scope.read(parameters), k, parameters.flag("compressed"))


class Values(NamedTuple):
    metric: str
    field: str
    prefix: str
    limit: int

    @classmethod
    def read(cls, pairs: Pairs) -> Self:
        parameters = Parameters(pairs, ("metric", "field", "prefix", "limit"))
        metric, field = parameters.required("metric"), parameters.required("field")
        if (limit := parameters.parsed("limit", parse_count) or _DEFAULT_VALUES) > limits.ROWS:
            raise UsageError(f"limit: got {limit}, wants at most {limits.ROWS}")
        return cls(metric, field, parameters.text("prefix") or "", limit)
