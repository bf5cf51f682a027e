"""The error of queries, beside PyPI datasketches evaluating the same expressions on the same sketches."""

import importlib.util
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from streamsketch._accuracy.populations import K, Population
from streamsketch._accuracy.report import NOISE_SIGMAS, Check, Curve, Floats, Panel, Report, Track, rms
from streamsketch._errors import StreamsketchError
from streamsketch._query.estimating.estimator import Estimator
from streamsketch._query.functions import from_sizes, sets_of
from streamsketch._query.language.parser import parse
from streamsketch._query.language.syntax import Call, Expression, Selector, SetExpression, operands
from streamsketch._query.planning.clauses import plan_set

SHAPES = (
    *("a & b", "b - a", "a - b", "a | b"),
    *("a & b & c", "b | (a & c)", "(a | b) & c", "(b & c) - a", "b | (c - a)"),
    *("jaccard(a, b)", "ratio(b, a)"),
)
# The sizes of a and b, and a's k.
SIZES = ((10**6, 10**6, K), (10**6, 50_000, K), (10**6, 1000, K), (8000, 5000, K), (10**6, 10**6, 4 * K))
OVERLAPS = (0.05, 0.7, 1.0)
COVERAGE = 0.95
_HOURS = tuple(f"h{hour}" for hour in range(24))


class Case(NamedTuple):
    population: Population
    text: str
    ratio_limit: float = 1.05
    """Our error over the peer's."""


class Outcome(NamedTuple):
    error: float
    peer_error: float
    ratio: float
    ratio_noise: float
    coverage: float


def expressions(quick: bool, track: Track) -> Report:
    if importlib.util.find_spec("datasketches") is None:
        raise StreamsketchError("this study runs beside the PyPI package datasketches: pip install datasketches")
    trials = 40 if quick else 2000
    named, grid = list(_named_cases()), list(_grid_cases(OVERLAPS[1:2] if quick else OVERLAPS))
    cases = named + grid
    outcomes = _measure(cases, trials, track)
    coverage_noise = NOISE_SIGMAS * math.sqrt(COVERAGE * (1 - COVERAGE) / trials)

    def ratio_check(name: str, at: int) -> Check:
        noise = outcomes[at].ratio_noise if quick else 0.0
        return Check(name, outcomes[at].ratio, "at most", cases[at].ratio_limit, noise, percent=False)

    checks = [ratio_check(f"{case.population.name}: error over the peer's", at) for at, case in enumerate(named)]
    by_shape = {shape: [at for at in range(len(named), len(cases)) if cases[at].text == shape] for shape in SHAPES}
    for shape, places in by_shape.items():
        checks.append(
            ratio_check(f"{shape}: worst error over the peer's", max(places, key=lambda at: outcomes[at].ratio))
        )
    least = min(outcome.coverage for outcome in outcomes)
    checks.append(Check("Least share of trials inside the 2-sigma bounds", least, "at least", COVERAGE, coverage_noise))
    table = [
        {"sets": case.population.name, "expr": case.text, **outcome._asdict()}
        for case, outcome in zip(cases, outcomes, strict=True)
    ]
    return Report("Set expressions", {"k": K, "trials": trials, "cases": table}, _panels(outcomes), checks)


def _named_cases() -> Iterator[Case]:
    day = {_HOURS: 20_000} | {(hour,): 80_000 for hour in _HOURS}
    yield Case(Population("24 windows of 100K, 20% regulars", day), " | ".join(_HOURS), 0.25)
    for a, b, inside, limit in (
        (4000, 4, 100, 0.55),
        (4000, 40, 90, 0.55),
        (1000, 100, 90, 0.55),
        (1000, 100, 10, 1.05),
    ):
        both = 10 * b * inside
        regions = {("a",): 1000 * a - both, ("a", "b"): both, ("b",): 1000 * b - both}
        yield Case(Population(f"{a // 1000}M & {b}K, {inside}% inside", regions), "a & b", limit)
    regions = {("a",): 10**6, ("b",): 900_000, ("c",): 900_000, ("b", "c"): 100_000}
    yield Case(Population("a | (b & c), 1M each", regions), "a | (b & c)")


def _grid_cases(overlaps: tuple[float, ...]) -> Iterator[Case]:
    """An overlap is the share of b in a. The set c has half of b, a tenth of the rest of a, and 20,000 of its own."""
    for a, b, k in SIZES:
        for overlap in overlaps:
            both = round(b * overlap)
            regions: dict[tuple[str, ...], int] = {("c",): 20_000}
            for names, size, in_c in ((("a",), a - both, 0.1), (("a", "b"), both, 0.5), (("b",), b - both, 0.5)):
                regions |= {(*names, "c"): round(size * in_c), names: size - round(size * in_c)}
            population = Population(f"a {a:,} at k={k}, b {b:,}, {overlap:.0%} inside", regions, {"a": k})
            yield from (Case(population, shape) for shape in SHAPES)


def _measure(cases: list[Case], trials: int, track: Track) -> list[Outcome]:
    import datasketches

    rng, trees = np.random.default_rng(9001), [parse(case.text) for case in cases]
    answers = np.empty((len(cases), trials, 4))
    for trial in track(range(trials)):
        for at, (case, tree) in enumerate(zip(cases, trees, strict=True)):
            if at == 0 or case.population is not cases[at - 1].population:
                ours = case.population.draw(rng)
                theirs = {name: datasketches.compact_theta_sketch.deserialize(ours[name].to_bytes()) for name in ours}
            answers[at, trial] = *_our_answer(tree, ours), _peer_estimate(tree, theirs)
    return [_outcome(answers[at], case.population.truth(trees[at])) for at, case in enumerate(cases)]


def _our_answer(tree: Expression, sketches: Mapping[str, Any]) -> tuple[float, float, float]:
    estimator, named = Estimator(), {operand: sketches[operand.metric] for operand in operands(tree)}
    sizes = [estimator.size(plan_set(each), named) for each in sets_of(tree)]
    return from_sizes(tree, sizes, estimator).interval or (math.nan,) * 3


def _peer_estimate(tree: Expression, sketches: Mapping[str, Any]) -> float:
    import datasketches

    def sketch_of(part: SetExpression) -> Any:
        if isinstance(part, Selector):
            return sketches[part.metric]
        inputs = [sketch_of(inner) for inner in part.parts]
        if part.operator == "-":
            return datasketches.theta_a_not_b().compute(*inputs, ordered=False)
        operation = datasketches.theta_union() if part.operator == "|" else datasketches.theta_intersection()
        for sketch in inputs:
            operation.update(sketch)
        return operation.get_result(ordered=False)

    if not isinstance(tree, Call):
        return float(sketch_of(tree).get_estimate())
    if tree.function == "jaccard":
        return float(datasketches.theta_jaccard_similarity.jaccard(*map(sketch_of, tree.sets))[1])
    part, whole = map(sketch_of, sets_of(tree))
    return float(part.get_estimate() / whole.get_estimate())


def _outcome(answers: Floats, truth: float) -> Outcome:
    """Errors are relative, unless the truth is 0."""
    estimates, lower, upper, peer = answers.T
    errors, peer_errors = (estimates - truth) / (truth or 1), (peer - truth) / (truth or 1)
    error, peer_error = float(rms(errors)), float(rms(peer_errors))
    coverage = float(np.mean((lower <= truth) & (truth <= upper)))
    if not (error and peer_error):
        return Outcome(error, peer_error, math.inf if error else 0.0, 0.0, coverage)
    spread = float(np.std((errors / error) ** 2 - (peer_errors / peer_error) ** 2)) / (2 * math.sqrt(len(errors)))
    return Outcome(error, peer_error, error / peer_error, NOISE_SIGMAS * spread * error / peer_error, coverage)


def _panels(outcomes: list[Outcome]) -> list[Panel]:
    uncertain = [outcome for outcome in outcomes if outcome.error and outcome.peer_error]
    error, peer_error, _, _, coverage = np.array(uncertain).T
    ends = [peer_error.min(), peer_error.max()]
    errors = [Curve("equal error", ends, ends, 0, "dashed"), Curve("a case", peer_error, error, 1, "points")]
    held = [Curve("95%", ends, [COVERAGE] * 2, 0, "dashed"), Curve("a case", peer_error, coverage, 1, "points")]
    x_label = "relative error of PyPI datasketches"
    return [
        Panel("Error on the same sketches", x_label, "relative error of streamsketch", errors, log_y=True),
        Panel("Bounds at 2 sigmas", x_label, "trials with the truth inside", held),
    ]
