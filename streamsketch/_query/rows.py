"""The rows of an answer for one range and one group."""

from collections.abc import Sequence
from itertools import permutations
from typing import Any

import numpy as np

from streamsketch._query.estimator import FEW_SAMPLES, Estimator, SetSize
from streamsketch._query.intervals import Interval
from streamsketch._query.planner import Nested
from streamsketch._query.reader import Group, Operand, Reader
from streamsketch._query.syntax import Call, Expression, Selector, SetExpression, operands, ratio_sets
from streamsketch._sketches.req.sketch import ReqSketch
from streamsketch._sketches.theta.sketch import ThetaSketch
from streamsketch._time import format_instant
from streamsketch._time.parsing import Range

Row = dict[str, Any]
_OPERANDS_WORTH_COMPARING = 32
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


class Cell:
    def __init__(self, reader: Reader, estimator: Estimator, span: Range, group: Group) -> None:
        reader.source.check_deadline()
        self.reader = reader
        self.estimator = estimator
        self.span = span
        self.group = group
        self.operands: dict[Selector, Operand] = {}
        """Those that have been read."""
        self.sizes: list[SetSize] = []
        """The sets that have been worked out."""

    def rows(self, expression: Expression) -> list[Row]:
        selectors = operands(expression)
        if not isinstance(expression, Call):
            return [self.size_row(selectors, self.size(expression))]
        if expression.function == "count":
            events = self.reader.events(selectors[0], self.span, self.group)
            return [self._row(selectors, Interval(*[float(events)] * 3), True, retained=events, n=events)]
        if expression.function in ("quantile", "rank"):
            sketch = self.reader.req(selectors[0], self.span, self.group)
            return [self._req_row(selectors, sketch, expression.function, number) for number in expression.numbers]
        share = self.estimator.share(*map(self.size, ratio_sets(expression)))
        return [self._row(selectors, share.share, share.exact, retained=share.retained, theta=share.theta)]

    def size(self, expression: SetExpression) -> SetSize:
        nested = self._nested(operands(expression))
        self.sizes.append(self.estimator.size(expression, self._sketches, nested))
        return self.sizes[-1]

    def size_row(self, selectors: Sequence[Selector], size: SetSize) -> Row:
        return self._row(selectors, size.size, size.exact, retained=size.sample.retained, theta=size.sample.theta)

    def share_columns(self, part: SetSize, whole: SetSize) -> Row:
        """The share is that of the two estimates, so that a table adds up."""
        if (share := self.estimator.share(part, whole).share) is None:
            return {"share": None, "share_lower": None, "share_upper": None}
        share = share.around(min(1.0, part.size.estimate / whole.size.estimate))
        return {"share": share.estimate, "share_lower": share.lower, "share_upper": share.upper}

    def _nested(self, selectors: Sequence[Selector]) -> Nested:
        """A metric with more matchers, or over part of the time, lies inside it with fewer, or over the whole."""
        if not 1 < len(selectors) <= _OPERANDS_WORTH_COMPARING:
            return ()
        spans = {selector: self.reader.timeline.range_of(selector, self.span) for selector in selectors}
        return tuple(
            (part, whole)
            for (part, inner), (whole, outer) in permutations(spans.items(), 2)
            if part.metric == whole.metric
            and outer[0] <= inner[0]
            and inner[1] <= outer[1]
            and set(whole.matchers) <= set(part.matchers)
        )

    def _sketches(self, selectors: Sequence[Selector]) -> dict[Selector, ThetaSketch]:
        unread = [selector for selector in selectors if selector not in self.operands]
        self.operands.update(zip(unread, self.reader.thetas(unread, self.span, self.group), strict=True))
        return {selector: operand.sketch for selector, operand in self.operands.items()}

    def _req_row(self, selectors: Sequence[Selector], sketch: ReqSketch, function: str, number: float) -> Row:
        sigmas, answer = self.estimator.sigmas, None
        if not sketch.is_empty and function == "quantile":
            answer = Interval(*map(_shortest, (sketch.quantile(number), *sketch.quantile_bounds(number, sigmas))))
        elif not sketch.is_empty:
            # The least and greatest values are kept exactly, so a rank outside them is certain.
            rank = sketch.rank(min(max(number, -_LARGEST_FLOAT32), _LARGEST_FLOAT32))
            inside = _shortest(sketch.min) <= number < _shortest(sketch.max)
            answer = Interval(rank, *sketch.rank_bounds(rank, sigmas)) if inside else Interval(rank, rank, rank)
        exact = sketch.retained == sketch.n or (function == "quantile" and number in (0, 1))
        asked = {"rank" if function == "quantile" else "value": number}
        return self._row(selectors, answer, exact, retained=sketch.retained, n=sketch.n, **asked)

    def _row(self, selectors: Sequence[Selector], answer: Interval | None, exact: bool, **rest: float) -> Row:
        estimate, lower, upper = answer or (None, None, None)
        end_ms = max(self.span[1], *(self.reader.timeline.range_of(selector, self.span)[1] for selector in selectors))
        return {
            "from": format_instant(self.span[0]),
            "to": format_instant(self.span[1]),
            "by": self.group,
            "estimate": estimate,
            "lower": lower,
            "upper": upper,
            "exact": exact,
            "complete": end_ms <= self.reader.source.watermark_ms,
            **rest,
        }


def few_samples_warnings(rows: Sequence[Row]) -> list[str]:
    counts = [row["retained"] for row in rows if "theta" in row and not row["exact"] and row["retained"] < FEW_SAMPLES]
    if not counts:
        return []
    if len(counts) > 1:
        fact = f"{len(counts):,} rows rest on few samples (as few as {min(counts)}), so go by their bounds"
    else:
        samples = {0: "no samples", 1: "one sample"}.get(counts[0], f"only {counts[0]} samples")
        fact = f"{'one row' if len(rows) > 1 else 'the answer'} rests on {samples}, so go by its bounds"
    return [f"{fact}; a larger k would narrow them"]


def _shortest(value: float) -> float:
    """REQ holds single precision, in which 62.1 would otherwise read 62.099998474121094."""
    return value if value.is_integer() else float(str(np.float32(value)))
