"""The retention table: of the ids that came in one step, how many were back in each later one."""

from dataclasses import replace

from streamsketch._errors import UsageError
from streamsketch._query import limits
from streamsketch._query.answering import Document, estimator_of
from streamsketch._query.checks import check_expressions
from streamsketch._query.intervals import Interval
from streamsketch._query.parameters import Pairs, Parameters, parse_count
from streamsketch._query.parser import parse_set
from streamsketch._query.reader import Reader
from streamsketch._query.rows import Cell, Row, few_samples_warnings
from streamsketch._query.source import Source
from streamsketch._query.syntax import Operation, Period, SetExpression, operands, with_operands
from streamsketch._query.timeline import too_many_rows, written
from streamsketch._time import format_instant
from streamsketch._time.parsing import Range

_PARAMETERS = ("expr", "returning", "step", "cohort", "periods", "from", "to", "sigmas", "estimator")


def answer_retention(source: Source, pairs: Pairs) -> Document:
    """Period 0 of a cohort is its size. A "new" cohort leaves out the ids seen in any stored window before it."""
    parameters = Parameters(pairs, _PARAMETERS)
    text = parameters.required("expr")
    coming, returning = parse_set(text), parse_set(parameters.text("returning") or text)
    check_expressions(source.definition, coming, returning)
    if parameters.text("step") is None:
        raise UsageError("step: is required; it is the length of a cohort, such as 1d, 1w or 1mo")
    only_new = parameters.choice("cohort", "new", "active") == "new"
    estimator, reader = estimator_of(parameters, source), Reader(source)
    schedule = reader.timeline.schedule(parameters, operands(coming, returning))
    periods = 1 + (parameters.parsed("periods", parse_count) or limits.ROWS)
    longest = min(periods, schedule.count_about)
    if (count := longest * schedule.count_about - longest * (longest - 1) // 2) > limits.ROWS:
        raise too_many_rows(count, limits.ROWS)
    spans = schedule.rows(source.check_deadline)
    rows: list[Row] = []
    for number, span in enumerate(spans):
        cohort = _during(coming, span)
        if only_new and reader.timeline.stored[0] < span[0]:
            cohort = Operation("-", (cohort, _during(coming, (reader.timeline.stored[0], span[0]))))
        whole = Cell(reader, estimator, span, {}).size(cohort)
        for period, later in enumerate(spans[number : number + periods]):
            cell = Cell(reader, estimator, later, {})
            size = cell.size(Operation("&", (cohort, returning))) if period else whole
            size = size._replace(size=Interval(*map(min, size.size, whole.size)))
            position = {"cohort": format_instant(span[0]), "period": period}
            rows.append(cell.size_row(operands(cohort, returning), size) | position | cell.share_columns(size, whole))
    return {"expr": text, "warnings": [*reader.notices.values(), *few_samples_warnings(rows)], "rows": rows}


def _during(expression: SetExpression, span: Range) -> SetExpression:
    text = written(span).strip("[]")
    return with_operands(expression, lambda one: replace(one, period=one.period or Period(text, one.place)))
