"""The DataSketches bytes of an expression."""

from streamsketch._config import ReqMetric
from streamsketch._errors import UsageError
from streamsketch._query.checks import check_expressions, check_patterns
from streamsketch._query.estimator import Estimator
from streamsketch._query.matching import check_selector
from streamsketch._query.parameters import Pairs, Parameters, parse_count
from streamsketch._query.parser import parse_set
from streamsketch._query.reader import Reader
from streamsketch._query.rows import Cell
from streamsketch._query.source import Source
from streamsketch._query.syntax import Selector, operands
from streamsketch._sketches.theta.unions import union


def export_sketch(source: Source, pairs: Pairs) -> bytes:
    """A set's Theta sketch, or a REQ metric's merged sketch."""
    parameters = Parameters(pairs, ("expr", "from", "to", "k", "compressed"))
    expression = parse_set(parameters.required("expr"))
    k, compressed = parameters.parsed("k", parse_count), parameters.flag("compressed")
    reader = Reader(source)
    if isinstance(expression, Selector) and isinstance(check_selector(expression, source.definition), ReqMetric):
        if k or compressed:
            raise UsageError(f"k and compressed apply to Theta sketches, and {expression.metric} is a REQ metric")
        check_patterns(expression)
        span = reader.timeline.schedule(parameters, [expression]).span
        return reader.req(expression, span, {}).to_bytes()
    check_expressions(source.definition, expression)
    span = reader.timeline.schedule(parameters, operands(expression)).span
    estimator = Estimator(corrected=False, check_deadline=source.check_deadline)
    sample = Cell(reader, estimator, span, {}).size(expression).sample
    return (union([sample], k) if k else sample).to_bytes(compressed)
