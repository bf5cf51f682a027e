import random

import numpy as np
import pytest

from streamsketch import ThetaSketch, evaluate
from streamsketch._query.language.parser import parse
from streamsketch._query.language.syntax import operands
from streamsketch._query.planning import clauses
from streamsketch._query.planning.planner import plan_text

NAMES = "abcdefgh"
# One id in every region of the Venn diagram, so that expressions agree on these only if they always do.
REGIONS = {name: {region for region in range(256) if region >> bit & 1} for bit, name in enumerate(NAMES)}


def plan_of(text):
    tree = parse(text)
    return plan_text(tree, {operand: operand.metric for operand in operands(tree)})


def as_python(text, sets):
    return eval(text.replace("{}", "set()"), {}, sets)


def random_expression(rng, leaves):
    if leaves == 1:
        return rng.choice(NAMES)
    left = rng.randint(1, leaves - 1)
    text = f"{random_expression(rng, left)} {rng.choice('||&-')} {random_expression(rng, leaves - left)}"
    return f"({text})" if rng.random() < 0.7 else text


def sketch_of(items, k=4096):
    sketch = ThetaSketch(k)
    sketch.update_many(np.array(sorted(items), np.int64))
    return sketch


@pytest.fixture(params=[64, 2], ids=["rewritten", "subtrees kept whole"])
def clause_limit(request, monkeypatch):
    monkeypatch.setattr(clauses, "CLAUSE_LIMIT", request.param)
    clauses.plan.cache_clear()
    clauses.plan_set.cache_clear()
    yield request.param
    clauses.plan.cache_clear()
    clauses.plan_set.cache_clear()


@pytest.mark.parametrize(
    ("text", "plan"),
    [
        ("a | (b & c)", "(a | b) & (a | c)"),
        ("a | (b - c)", "(a | b) - (c - a)"),
        ("a - b - c", "a - (b | c)"),
        ("(a - b) & (c - d)", "(a & c) - (b | d)"),
        ("a - (b - c)", "a - (b - c)"),
        ("a - (b & c)", "a - (b & c)"),
        ("a | (a & b)", "a"),
        ("a & (a | b)", "a"),
        ("(a - b) | (a & b)", "a"),
        ("a - (a - b)", "a & b"),
        ("(a & b) | (a & c)", "a & (b | c)"),
        ("a - a", "{}"),
        ("(a & b) - (b | c)", "{}"),
        ("jaccard(a, b)", "(a & b) / (a | b)"),
        ("ratio(a, b)", "(a & b) / b"),
    ],
)
def test_unions_come_first_and_needless_operands_go(text, plan):
    assert plan_of(text) == plan


def test_the_plan_equals_the_expression_as_written(clause_limit):
    rng = random.Random(1)
    for _ in range(1000):
        text = random_expression(rng, rng.randint(1, 14))
        assert as_python(plan_of(text), REGIONS) == as_python(text, REGIONS), text


def test_a_plan_names_only_operands_that_can_change_the_answer():
    rng = random.Random(2)
    for _ in range(500):
        text = random_expression(rng, rng.randint(1, 8))
        answer = as_python(text, REGIONS)
        needed = {name for bit, name in enumerate(NAMES) if answer != {region ^ 1 << bit for region in answer}}
        assert set(plan_of(text)) & set(NAMES) == needed, text


def test_planning_again_without_the_empty_operands_needs_nothing_that_was_not_fetched():
    rng, detours = random.Random(6), 0
    for _ in range(1500):
        tree = parse(text := random_expression(rng, rng.randint(4, 9)))
        if len(named := operands(tree)) < 4:
            continue
        whole, *parts = rng.sample(named, 3)
        empty = rng.choice([operand for operand in named if operand != whole])
        sets = REGIONS | {part.metric: REGIONS[part.metric] & REGIONS[whole.metric] for part in parts}
        planned = clauses.plan_set(tree, tuple((part, whole) for part in parts))
        again = planned.without(frozenset([empty]), planned.operands)
        detours += again != planned.without(frozenset([empty]), named)
        assert set(clauses.plan_operands(again)) <= set(planned.operands), text
        sets[empty.metric] = set()
        written = clauses.quotient_text([again], {operand: operand.metric for operand in named})
        assert as_python(written, sets) == as_python(text, sets), text
    assert detours


def test_exact_sketches_give_pythons_answer(clause_limit):
    rng = random.Random(3)
    for _ in range(500):
        sets = {name: set(rng.sample(range(60), rng.choice([0, 1, 20, 45]))) for name in NAMES}
        text = random_expression(rng, rng.randint(1, 12))
        answer = evaluate(text, {name: sketch_of(items) for name, items in sets.items()})
        size = len(as_python(text, sets))
        assert (answer.estimate, answer.lower, answer.upper, answer.exact) == (size, size, size, True), text


def test_sampled_sketches_give_the_sample_of_the_expression_as_written(clause_limit):
    rng = random.Random(4)
    sketches = {name: sketch_of(rng.sample(range(9000), rng.randint(2000, 6000)), k=256) for name in NAMES}
    for _ in range(300):
        leaves = iter(rng.sample(NAMES, 8))
        text = "".join(next(leaves) if c in NAMES else c for c in random_expression(rng, rng.randint(1, 8)))
        answer, written = evaluate(text, sketches, estimator="plain"), eval(text, {}, sketches)
        assert (answer.retained, answer.theta, answer.estimate) == (written.retained, written.theta, written.estimate)


def test_an_expression_with_exponentially_many_clauses_stays_whole():
    text = " | ".join(f"(x{n} & y{n})" for n in range(256))
    assert plan_of(text) == text


def test_the_largest_tangled_expression_has_a_plan_of_bounded_size():
    rng = random.Random(5)
    text = " & ".join(f"({random_expression(rng, 16)} | a - b)" for _ in range(28))
    plan = plan_of(text)
    assert len(plan) < 20 * len(text)
    assert as_python(plan, REGIONS) == as_python(text, REGIONS)
