"""Shows what each operand gave to an answer, and what would make it sharper."""

import math
from collections.abc import Mapping, Sequence
from string import ascii_uppercase

from streamsketch._config import Definition
from streamsketch._query.estimating.rows import Estimation
from streamsketch._query.language.syntax import Selector
from streamsketch._query.planning.clauses import plan_operands, quotient_text
from streamsketch._query.tables import ExplainedOperand, Explanation
from streamsketch._time import format_instant

# Gives a 2-sigma error of about 6%.
_ENOUGH_SAMPLES = 1024
_LARGEST_K = 2**26


def letters(selectors: Sequence[Selector]) -> dict[Selector, str]:
    """A to Z, then A1 to Z1 and so on."""
    return {selector: f"{ascii_uppercase[n % 26]}{n // 26 or ''}" for n, selector in enumerate(selectors)}


def explain(estimation: Estimation, names: Mapping[Selector, str], definition: Definition) -> Explanation:
    sizes = estimation.sizes
    used = [selector for size in sizes for selector in plan_operands(size.plan)]
    explanation = Explanation(
        plan=quotient_text([size.plan for size in sizes], names) or None,
        operands=[_operand(estimation, selector, name) for selector, name in names.items()],
        limited_by=None,
        advice=None,
    )
    if used and not all(size.exact for size in sizes):
        limiting = min(used, key=lambda selector: estimation.samples[selector].theta)
        explanation["limited_by"] = names[limiting]
        explanation["advice"] = f"{names[limiting]} limits the accuracy: {_remedy(estimation, limiting, definition)}"
    return explanation


def _operand(estimation: Estimation, selector: Selector, name: str) -> ExplainedOperand:
    start, end = map(format_instant, estimation.plan.ranges[selector])
    described: ExplainedOperand = {"name": name, "selector": str(selector), "from": start, "to": end}
    if (sample := estimation.samples.get(selector)) is not None:
        union = estimation.unions[selector]
        described |= {"keys": union.keys, "sketches": dict(union.windows)}
        described |= {"theta": sample.theta, "retained": sample.retained, "estimate": sample.estimate}
    return described


def _remedy(estimation: Estimation, selector: Selector, definition: Definition) -> str:
    sketch, retained = estimation.samples[selector], estimation.sizes[0].sample.retained
    wanted = min(max(4, _ENOUGH_SAMPLES / max(retained, 1)), 1 / sketch.theta)
    times = 2 ** math.ceil(math.log2(wanted))
    gain = "keep every one of its ids" if times * sketch.theta >= 1 else f"sample it {times:,} times as densely"
    if sketch.retained >= definition.sample_budget:
        return (
            f"its union was cut to the sample budget; combiner.sample_budget = {definition.sample_budget * times} "
            f"would {gain}, as far as its stored sketches allow"
        )
    fixed = {matcher.field: matcher.value for matcher in selector.matchers if matcher.operator == "="}
    k, p = estimation.families[selector.metric].sampling(fixed)
    if p < 1 and math.isclose(sketch.theta, p, rel_tol=1e-6):
        return f"p = {min(1, p * times):g} in place of {p:g} on {selector.metric} would {gain}, in new windows"
    if k * times > _LARGEST_K:
        return (
            f"even k = {_LARGEST_K} on {selector.metric} would leave few samples; narrow it with matchers or a period"
        )
    remedy = f"k = {k * times} in place of {k} on {selector.metric} would {gain}, in new windows"
    if estimation.unions[selector].windows.keys() - {str(definition.windows.size)}:
        return f"{remedy}; a larger combiner.sample_budget would read finer windows than its rollups"
    return remedy
