"""What sampling by p saves in storage, and costs in error."""

import math

import numpy as np

from streamsketch._accuracy.report import Check, Curve, Panel, Report, Track, error_check, miss_check, normal_tail, rms
from streamsketch._accuracy.streams import feed, grow, octaves, rebuilt
from streamsketch._sketches.theta.sketch import ThetaSketch

K = 4096
SIZES = octaves(0, 17, 4)
PS = (0.5, 0.01)
SIGMAS = (1, 2)
STORAGE_PS = (1.0, 0.5, 0.25, 0.1, 0.01)


def p_sampling(quick: bool, track: Track) -> Report:
    trials = 128 if quick else 4096
    errors = np.empty((len(PS), trials, len(SIZES)))
    misses = np.empty((len(PS), len(SIGMAS), trials, len(SIZES), 2), bool)
    for trial in track(range(trials)):
        for which, p in enumerate(PS):
            sketch = ThetaSketch(K, p)
            for point, size in grow(sketch, trial, SIZES):
                read = rebuilt(sketch) if sketch.retained > K else sketch
                errors[which, trial, point] = read.estimate / size - 1
                misses[which, :, trial, point] = [(size < low, size > high) for low, high in map(read.bounds, SIGMAS)]

    storage, checks = _storage(10_000 if quick else 100_000, track)
    error_curves, miss_panels = [], []
    for which, p in enumerate(PS):
        theta = np.minimum(p, K / SIZES)
        expected = np.sqrt((1 - theta) / (theta * SIZES))
        error_curves += [
            Curve(f"p={p}", SIZES, rms(errors[which]), which + 1, "points"),
            Curve("" if which else "sampling at min(p, k/n)", SIZES, expected, 0, "dashed"),
        ]
        if p == 0.5:
            for size in (1, 64, 8192, 131072):
                at = SIZES.searchsorted(size)
                checks.append(error_check(f"p={p}, {size} items: error", errors[which, :, at], expected[at]))
        miss_curves = []
        for sigmas, missed in zip(SIGMAS, misses[which], strict=True):
            checks.append(miss_check(f"p={p}", missed, sigmas))
            miss_curves += [
                Curve(f"lower bound, {sigmas} sigma", SIZES, missed[..., 0].mean(axis=0), 2 * sigmas - 1, "points"),
                Curve(f"upper bound, {sigmas} sigma", SIZES, missed[..., 1].mean(axis=0), 2 * sigmas, "points"),
                Curve("", SIZES[[0, -1]], [normal_tail(sigmas)] * 2, 0, "dashed"),
            ]
        miss_panels.append(Panel(f"Misses at p={p}", "distinct items", "share of trials", miss_curves))
    error_panel = Panel("Error, rebuilt", "distinct items", "relative standard error", error_curves, log_y=True)
    return Report("p-sampling", {"k": K, "trials": trials}, [storage, error_panel, *miss_panels], checks)


def _storage(keys: int, track: Track) -> tuple[Panel, list[Check]]:
    """Key i has users in proportion to 1/i, down to ten."""
    users = 10 * keys // np.arange(1, keys + 1)
    hashes, stored = np.empty((2, keys, len(STORAGE_PS)))
    for key in track(range(keys)):
        sketches = [rebuilt(feed(ThetaSketch(K, p), key, 0, int(users[key]))) for p in STORAGE_PS]
        hashes[key] = [sketch.retained for sketch in sketches]
        stored[key] = [len(sketch.to_bytes()) for sketch in sketches]

    small, half = hashes[users <= K].sum(axis=0), STORAGE_PS.index(0.5)
    hash_shares, byte_shares = hashes.sum(axis=0) / hashes[:, 0].sum(), stored.sum(axis=0) / stored[:, 0].sum()
    checks = [
        Check("p=0.5: hashes left in keys under k", small[half] / small[0], "near", 0.5, 2 / math.sqrt(small[0])),
        # Sketches that stay full, and preambles, do not shrink.
        Check("p=0.5: bytes left in all keys", byte_shares[half], "at most", 2 / 3),
    ]
    curves = [Curve("bytes", STORAGE_PS, byte_shares, 1), Curve("hashes", STORAGE_PS, hash_shares, 2)]
    return Panel(f"Storage of {keys:,} long-tailed keys", "p", "share of that at p=1", curves, log_x=False), checks
