"""Answers a query or a funnel: the same rows for each range and group."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from streamsketch._errors import UsageError
from streamsketch._query import limits
from streamsketch._query.checks import check_expressions
from streamsketch._query.estimator import Estimator, SetSize
from streamsketch._query.explaining import explain, letters
from streamsketch._query.intervals import Interval
from streamsketch._query.parameters import Pairs, Parameters, parse_count, parse_sigmas
from streamsketch._query.parser import parse, parse_set
from streamsketch._query.planner import plan_text
from streamsketch._query.reader import Reader
from streamsketch._query.rows import Cell, Row, few_samples_warnings
from streamsketch._query.source import Source
from streamsketch._query.syntax import Call, Selector, joined, operands
from streamsketch._query.timeline import too_many_rows

Document = dict[str, Any]
_TABLE_PARAMETERS = ("expr", "from", "to", "step", "window", "by", "top", "sigmas", "estimator")


def answer_query(source: Source, pairs: Pairs) -> Document:
    parameters = Parameters(pairs, (*_TABLE_PARAMETERS, "explain"))
    text, explaining = parameters.required("expr"), parameters.flag("explain")
    expression = parse(text)
    check_expressions(source.definition, expression)
    names = letters(selectors := operands(expression))

    def rows_of(cell: Cell) -> list[Row]:
        rows = cell.rows(expression)
        return [row | {"explain": explain(cell, names)} for row in rows] if explaining else rows

    rows_each = max(1, len(expression.numbers)) if isinstance(expression, Call) else 1
    return {"expr": text, "plan": plan_text(expression, names)} | _table(
        source, parameters, selectors, rows_of, rows_each
    )


def answer_funnel(source: Source, pairs: Pairs) -> Document:
    """Each stage is the ids that are in it and in every stage before it."""
    parameters = Parameters(pairs, _TABLE_PARAMETERS)
    texts = parameters.all("expr")
    if not 2 <= len(texts) <= limits.FUNNEL_STAGES:
        raise UsageError(f"expr: a funnel wants from 2 to {limits.FUNNEL_STAGES} stages, got {len(texts)}")
    stages = [parse_set(text) for text in texts]
    check_expressions(source.definition, *stages)
    if len(selectors := operands(*stages)) > limits.OPERANDS:
        raise UsageError(f"expr: the stages have more operands than the limit of {limits.OPERANDS}")

    def rows_of(cell: Cell) -> list[Row]:
        sizes: list[SetSize] = []
        for number in range(1, len(stages) + 1):
            size = cell.size(joined("&", stages[:number]))
            # Sampling noise must not make a funnel widen.
            sizes.append(size._replace(size=Interval(*map(min, size.size, sizes[-1].size))) if sizes else size)
        return [
            cell.size_row(selectors, size) | {"stage": number, "expr": text} | cell.share_columns(size, sizes[0])
            for number, (text, size) in enumerate(zip(texts, sizes, strict=True), start=1)
        ]

    table = _table(source, parameters, selectors, rows_of, len(stages))
    order = "a funnel counts the ids that are in all its stages so far: the order of events within a range is not seen"
    return {"exprs": texts, "warnings": [order, *table["warnings"]], "rows": table["rows"]}


def estimator_of(parameters: Parameters, source: Source) -> Estimator:
    corrected = parameters.choice("estimator", "corrected", "plain") == "corrected"
    return Estimator(parameters.parsed("sigmas", parse_sigmas) or 2, corrected, source.check_deadline)


def _table(
    source: Source,
    parameters: Parameters,
    selectors: Sequence[Selector],
    rows_of: Callable[[Cell], list[Row]],
    rows_each: int,
) -> Document:
    """Rows in order of time, and within one time by group."""
    by = _group_fields(parameters, source)
    estimator, top = estimator_of(parameters, source), parameters.parsed("top", parse_count)
    if top and not by:
        raise UsageError("top: keeps the largest groups, so it needs by")
    reader = Reader(source, by)
    schedule = reader.timeline.schedule(parameters, selectors)
    rows_a_group = schedule.count_about * rows_each
    limit = limits.RANKED_ROWS if top and top * rows_a_group <= limits.ROWS else limits.ROWS
    groups = list(islice(reader.groups(selectors, schedule.reach), limit // rows_a_group + 1))
    if len(groups) * rows_a_group > limit:
        raise too_many_rows(len(groups) * rows_a_group, limit)
    spans = schedule.rows(source.check_deadline) if groups else []
    columns: Iterator[list[list[Row]]] = (
        [rows_of(Cell(reader, estimator, span, group)) for span in spans] for group in groups
    )
    kept = heapq.nlargest(top, columns, key=_total) if top else list(columns)
    rows = [row for cells in zip(*kept, strict=True) for cell in cells for row in cell]
    return {"warnings": [*reader.notices.values(), *few_samples_warnings(rows)], "rows": rows}


def _group_fields(parameters: Parameters, source: Source) -> list[str]:
    """`by` is repeated or has commas, unless a field's own name has them."""
    known = {field for metric in source.definition.metrics.values() for field in metric.by}
    lists = ([text] if text in known else map(str.strip, text.split(",")) for text in parameters.all("by"))
    return list(dict.fromkeys(field for fields in lists for field in fields if field))


def _total(column: list[list[Row]]) -> float:
    return sum(cell[0]["estimate"] or 0.0 for cell in column)
