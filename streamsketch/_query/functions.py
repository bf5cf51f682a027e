"""The functions of the language.

One that reads a single metric's sketch is defined in that family's folder, and is found here by itself. One that works
for every family, such as a function of sets, is an entry of FUNCTIONS below.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from streamsketch._query.estimating.estimator import Estimator, SetSize
from streamsketch._query.language.syntax import Call, Expression, SetExpression, joined
from streamsketch._query.source import OperandData, Reads
from streamsketch._sketches.estimates import Estimate, Interval
from streamsketch._sketches.family import Argument, Unit
from streamsketch._sketches.registry import FAMILIES, AnyFamily


@dataclass(frozen=True)
class OfSets:
    summary: str
    arity: int
    sets: Callable[..., Sequence[SetExpression]]
    """From its arguments, the sets whose sizes it needs."""
    estimate: Callable[..., Estimate]
    """From an `Estimator` and those sizes."""
    unit: Unit = "share"


@dataclass(frozen=True)
class OfMetric:
    """Its one operand may be followed by numbers, each of which gives a row."""

    summary: str
    types: tuple[str, ...]
    """Of the metrics that it takes."""
    reads: Reads
    estimate: Callable[[Call, AnyFamily, OperandData, float], list[Estimate]]
    """The last argument is the width of the bounds in sigmas."""
    argument: Argument | None = None
    unit: Unit = "measure"


def _share(estimator: Estimator, part: SetSize, whole: SetSize) -> Estimate:
    return estimator.share(part, whole)


def _count(call: Call, family: AnyFamily, union: OperandData, sigmas: float) -> list[Estimate]:
    return [Estimate(Interval(*[float(union.events)] * 3), True, union.events, n=union.events)]


def _ask_family(call: Call, family: AnyFamily, union: OperandData, sigmas: float) -> list[Estimate]:
    return family.functions[call.function].estimate(union.sketch, call.numbers, sigmas)


FUNCTIONS: dict[str, OfSets | OfMetric] = {
    "count": OfMetric("events counted", tuple(FAMILIES), "events", _count, unit="count"),
    "jaccard": OfSets("similarity of two sets", 2, lambda a, b: (joined("&", (a, b)), joined("|", (a, b))), _share),
    "ratio": OfSets("share of the second set in the first", 2, lambda a, b: (joined("&", (a, b)), b), _share),
}
FUNCTIONS |= {
    name: OfMetric(
        function.summary,
        tuple(other.name for other in FAMILIES.values() if name in other.functions),
        "sketch",
        _ask_family,
        function.argument,
        function.unit,
    )
    for family in FAMILIES.values()
    for name, function in family.functions.items()
}


def metric_function(expression: Expression) -> OfMetric | None:
    function = FUNCTIONS[expression.function] if isinstance(expression, Call) else None
    return function if isinstance(function, OfMetric) else None


def sets_of(expression: Expression) -> Sequence[SetExpression]:
    """Those whose sizes its answer is made from."""
    if not isinstance(expression, Call):
        return [expression]
    function = FUNCTIONS[expression.function]
    return function.sets(*expression.sets) if isinstance(function, OfSets) else []


def from_sizes(expression: Expression, sizes: Sequence[SetSize], estimator: Estimator) -> Estimate:
    """The answer of a set, or of a function of sets."""
    if isinstance(expression, Call) and isinstance(function := FUNCTIONS[expression.function], OfSets):
        return function.estimate(estimator, *sizes)
    return sizes[0].estimate
