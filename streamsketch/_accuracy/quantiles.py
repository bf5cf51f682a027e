"""The rank error of REQ on shuffled streams, beside its bounds."""

import itertools

import numpy as np

from streamsketch._accuracy.report import Check, Curve, Floats, Panel, Report, Track, contours, miss_check
from streamsketch._sketches.req.sketch import ReqSketch

STREAM_LENGTH = 1 << 20
PROBES = np.linspace(1, STREAM_LENGTH, 100).round()
# By k: retained items and bytes.
PUBLISHED_SIZES = {12: (2015, 8676), 50: (6903, 28144)}
CONFIGURATIONS = list(itertools.product(PUBLISHED_SIZES, (True, False)))
CRITERIA = (False, True)
SIGMAS = (1, 2, 3)


def req(quick: bool, track: Track) -> Report:
    trials = 64 if quick else 4096
    ranks = np.empty((len(CONFIGURATIONS), len(CRITERIA), trials, len(PROBES)))
    stream, shuffler = np.arange(1, STREAM_LENGTH + 1, dtype=np.float32), np.random.default_rng(0)
    for trial in track(range(trials)):
        # Drawing an order costs as much as the sketches do, so each is applied several times over.
        if trial % 16 == 0:
            order = shuffler.permutation(STREAM_LENGTH)
        stream = stream.take(order)
        sketches = [ReqSketch(k, high_ranks, seed=trial) for k, high_ranks in CONFIGURATIONS]
        for which, sketch in enumerate(sketches):
            sketch.update_many(stream)
            ranks[which, :, trial] = [sketch.rank(PROBES, inclusive) for inclusive in CRITERIA]

    # Sizes and bounds depend on the stream's length alone, so the last trial's sketches speak for all.
    panels, checks, profiles = [], [], {}
    for sketch, by_criterion in zip(sketches, ranks, strict=True):
        name = f"k={sketch.k}, {'high' if sketch.high_rank_accuracy else 'low'} ranks"
        truths = np.array([(PROBES - (not inclusive)) / STREAM_LENGTH for inclusive in CRITERIA])
        for sigmas in SIGMAS:
            bounds = _bounds(sketch, by_criterion, sigmas).swapaxes(0, 1)
            checks.append(miss_check(name, np.stack([truths < bounds[..., 0], truths > bounds[..., 1]], -1), sigmas))
        for inclusive, estimates, truth in zip(CRITERIA, by_criterion, truths, strict=True):
            panels.append(_panel(f"{name}, {'inclusive' if inclusive else 'exclusive'}", sketch, estimates, truth))
        if sketch.high_rank_accuracy:
            items, size = PUBLISHED_SIZES[sketch.k]
            checks.append(Check(f"k={sketch.k}: items", sketch.retained, "at most", items, percent=False))
            checks.append(Check(f"k={sketch.k}: bytes", len(sketch.to_bytes()), "at most", size, percent=False))
            profiles[f"compactors_k{sketch.k}"] = [compactor._asdict() for compactor in sketch.compactors()]
    return Report("REQ", {"items": STREAM_LENGTH, "trials": trials, **profiles}, panels, checks)


def _bounds(sketch: ReqSketch, ranks: Floats, sigmas: int) -> Floats:
    """The ranks' shape, with a last axis of (lower, upper)."""
    distinct, positions = np.unique(ranks, return_inverse=True)
    bounds = np.array([sketch.rank_bounds(rank, sigmas) for rank in distinct.tolist()])
    return bounds[positions.reshape(ranks.shape)]


def _panel(title: str, sketch: ReqSketch, estimates: Floats, truth: Floats) -> Panel:
    curves = contours(truth, estimates - truth, max(SIGMAS))
    for sigmas in SIGMAS:
        lower, upper = _bounds(sketch, truth, sigmas).T
        curves.append(Curve("bounds" if sigmas == 1 else "", truth, truth - lower, sigmas, "dashed"))
        curves.append(Curve("", truth, truth - upper, sigmas, "dashed"))
    return Panel(title, "rank", "rank error", curves, log_x=False)
