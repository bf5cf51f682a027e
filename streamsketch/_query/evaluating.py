"""Set expressions over sketches in memory."""

from collections.abc import Mapping
from dataclasses import dataclass

from streamsketch._errors import UsageError
from streamsketch._query.estimating.estimator import Estimator
from streamsketch._query.functions import from_sizes, metric_function, sets_of
from streamsketch._query.language.parser import parse
from streamsketch._query.language.syntax import Call, ExpressionError, Selector, operands
from streamsketch._query.parameters import parse_sigmas
from streamsketch._query.planning.clauses import plan_set
from streamsketch._query.planning.planner import plan_text
from streamsketch._sketches.theta.sketch import ThetaSketch
from streamsketch._suggestions import suggestion


@dataclass(frozen=True)
class Answer:
    """The fields of a query's row. A ratio whose denominator is empty is NaN."""

    estimate: float
    lower: float
    upper: float
    exact: bool
    retained: int
    theta: float
    plan: str


def evaluate(
    expression: str, sketches: Mapping[str, ThetaSketch], sigmas: float = 2, *, estimator: str = "corrected"
) -> Answer:
    """The size of a set expression over named Theta sketches, with the plan, estimate and bounds that a query gives.

    The expression has names, `|`, `&`, `-` and parentheses, or is jaccard(X, Y) or ratio(X, Y).
    `estimator="plain"` gives retained / theta, as the operators on sketches do.
    """
    tree = parse(expression)
    names = {operand: operand.metric for operand in operands(tree)}
    if isinstance(tree, Call) and metric_function(tree):
        raise UsageError(f"{tree.function}() needs a store; evaluate takes sets, jaccard() and ratio()")
    if estimator not in ("corrected", "plain"):
        raise UsageError(f'estimator must be "corrected" or "plain", got {estimator!r}')
    try:
        estimating = Estimator(parse_sigmas(sigmas), estimator == "corrected")
    except ValueError as wanted:
        raise UsageError(f"sigmas must be {wanted}, got {sigmas!r}") from None
    named = {operand: _named(operand, sketches) for operand in names}
    sizes = [estimating.size(plan_set(each), named) for each in sets_of(tree)]
    interval, exact, retained, theta, _ = from_sizes(tree, sizes, estimating)
    estimate, lower, upper = interval or [float("nan")] * 3
    return Answer(estimate, lower, upper, exact, retained, theta or 1.0, plan_text(tree, names))


def _named(operand: Selector, sketches: Mapping[str, ThetaSketch]) -> ThetaSketch:
    name = operand.metric
    if operand != Selector(name, operand.place):
        raise ExpressionError("matchers, periods and offsets need a store; give each sketch a name", operand.place)
    if name not in sketches:
        raise ExpressionError(f"no sketch is named {name}; {suggestion(name, sketches, 'names')}", operand.place)
    if not isinstance(sketch := sketches[name], ThetaSketch):
        raise TypeError(f"evaluate takes Theta sketches, and {name} is a {type(sketch).__name__}")
    return sketch
