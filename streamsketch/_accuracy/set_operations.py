"""The error of unions and intersections, beside the formulas of DataSketches."""

import math

import numpy as np

from streamsketch._accuracy.report import Check, Curve, Floats, Panel, Report, Track, error_check, rms
from streamsketch._accuracy.streams import feed, octaves, rebuilt
from streamsketch._sketches.theta.sketch import ThetaSketch
from streamsketch._sketches.theta.unions import union

K = 4096
UNION_ITEMS = 1 << 19
INPUT_COUNTS = (2, 10, 100, 1000)
SMALLER_KS = (64, 256, 1024)

INTERSECTION_K = 65536
INTERSECTION_UNION_ITEMS = 1 << 22
INVERSE_JACCARDS = octaves(0, 12, 1)[::-1]
EXAMPLE_LARGE, EXAMPLE_SMALL = 4_000_000, 4_000


def unions(quick: bool, track: Track) -> Report:
    trials = 64 if quick else 1024
    by_inputs, by_k = np.empty((trials, len(INPUT_COUNTS))), np.empty((trials, len(SMALLER_KS)))
    other_thetas = 0
    for trial in track(range(trials)):
        for point, count in enumerate(INPUT_COUNTS):
            # Each input shares half of its items with the next.
            cuts = np.linspace(0, UNION_ITEMS, count + 2).astype(int).tolist()
            inputs = [feed(ThetaSketch(K), trial, cuts[index], cuts[index + 2]) for index in range(count)]
            by_inputs[trial, point] = union(inputs, K).estimate / UNION_ITEMS - 1
        large = rebuilt(feed(ThetaSketch(K), trial, 0, UNION_ITEMS // 2))
        for point, k in enumerate(SMALLER_KS):
            small = rebuilt(feed(ThetaSketch(k), trial, UNION_ITEMS // 2, UNION_ITEMS))
            both = large | small
            by_k[trial, point] = both.estimate / UNION_ITEMS - 1
            other_thetas += both.theta != min(large.theta, small.theta)

    expected = 1 / math.sqrt(K - 1)
    # At the smaller sketch's theta, each half gives k hashes.
    expected_by_k = [1 / math.sqrt(2 * k) for k in SMALLER_KS]
    checks = [error_check(f"{n} inputs: error", by_inputs[:, at], expected) for at, n in enumerate(INPUT_COUNTS)]
    checks += [error_check(f"k={K} | k={k}: error", by_k[:, at], expected_by_k[at]) for at, k in enumerate(SMALLER_KS)]
    checks.append(Check("Unions whose theta was not the smallest", other_thetas, "at most", 0, percent=False))
    same_k = [
        Curve("measured", INPUT_COUNTS, rms(by_inputs), 1, "points"),
        Curve("1/√(k-1)", INPUT_COUNTS, [expected] * len(INPUT_COUNTS), 0, "dashed"),
    ]
    mixed_k = [
        Curve("measured", SMALLER_KS, rms(by_k), 1, "points"),
        Curve("sampling at the smaller theta", SMALLER_KS, expected_by_k, 0, "dashed"),
    ]
    panels = [
        Panel("Trimmed to k", "sketches in the union", "relative standard error", same_k),
        Panel(f"Two halves, at k={K} and a smaller k", "the smaller k", "relative standard error", mixed_k),
    ]
    return Report("Union", {"k": K, "trials": trials, "items": UNION_ITEMS}, panels, checks)


def intersections(quick: bool, track: Track) -> Report:
    trials = 24 if quick else 512
    examples_per_trial = 8
    errors, example = np.empty((trials, 3, len(INVERSE_JACCARDS))), np.empty((trials, examples_per_trial))
    for trial in track(range(trials)):
        errors[trial] = _overlap_errors(trial)
        for repeat in range(examples_per_trial):
            example[trial, repeat] = _example_error(trials + trial * examples_per_trial + repeat)

    at_union_theta, plain, by_subtraction = rms(errors)
    expected = np.sqrt(INVERSE_JACCARDS / (INTERSECTION_K - 1))
    checks = [
        error_check(f"F={factor}: error at the union's theta", errors[:, 0, at], expected[at])
        for at, factor in enumerate(INVERSE_JACCARDS)
        if factor in (1, 16, 256, 4096)
    ]
    checks += [
        Check("F=4096: error of a & b", plain[0], "at most", expected[0]),
        Check("F=4096: error of inclusion-exclusion", by_subtraction[0], "at least", 10 * expected[0]),
        error_check(f"4M & 4K at k={K}: error", example.ravel(), 0.5),
    ]
    curves = [
        Curve("inclusion-exclusion", INVERSE_JACCARDS, by_subtraction, 3),
        Curve("√F/√(k-1)", INVERSE_JACCARDS, expected, 0, "dashed"),
        Curve("a & b, at the theta of their trimmed union", INVERSE_JACCARDS, at_union_theta, 1, "points"),
        Curve("a & b", INVERSE_JACCARDS, plain, 2),
    ]
    panel = Panel("Two sets of equal size", "F = union / intersection", "relative standard error", curves, log_y=True)
    settings = {"k": INTERSECTION_K, "trials": trials, "items": INTERSECTION_UNION_ITEMS}
    return Report("Intersection", settings, [panel], checks)


def _overlap_errors(trial: int) -> Floats:
    """Two halves of a set grow into each other, so that their union stays the same."""
    middle, reached = INTERSECTION_UNION_ITEMS // 2, 0
    left = feed(ThetaSketch(INTERSECTION_K), trial, 0, middle)
    right = feed(ThetaSketch(INTERSECTION_K), trial, middle, 2 * middle)
    whole = union([left, right], INTERSECTION_K)
    errors = []
    for reach in (middle // INVERSE_JACCARDS).tolist():
        a = rebuilt(feed(left, trial, middle + reached, middle + reach))
        b = rebuilt(feed(right, trial, middle - reach, middle - reached))
        estimates = (a & b & whole).estimate, (a & b).estimate, a.estimate + b.estimate - whole.estimate
        errors.append([estimate / (2 * reach) - 1 for estimate in estimates])
        reached = reach
    return np.array(errors).T


def _example_error(trial: int) -> float:
    large, small = (rebuilt(feed(ThetaSketch(K), trial, 0, size)) for size in (EXAMPLE_LARGE, EXAMPLE_SMALL))
    return (large & small).estimate / EXAMPLE_SMALL - 1
