"""Distinct items for the Theta studies. No two trials share one, so trials are independent."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from streamsketch._sketches.theta.sketch import ThetaSketch

_BLOCK_ITEMS = 1 << 16  # Stays in the cache.


def octaves(first: int, last: int, points_per_octave: int) -> NDArray[np.int64]:
    """Whole numbers from 2^first to 2^last, evenly spaced on a log axis."""
    sizes = np.logspace(first, last, (last - first) * points_per_octave + 1, base=2)
    return np.unique(sizes.round().astype(np.int64))


def feed(sketch: ThetaSketch, trial: int, start: int, stop: int) -> ThetaSketch:
    """Add the trial's items from `start` up to `stop`."""
    first = trial << 32
    for block in range(first + start, first + stop, _BLOCK_ITEMS):
        sketch.update_many(np.arange(block, min(block + _BLOCK_ITEMS, first + stop)))
    return sketch


def grow(sketch: ThetaSketch, trial: int, sizes: NDArray[np.int64]) -> Iterator[tuple[int, int]]:
    """Feed the sketch up to each size in turn, and yield the size with its index."""
    fed = 0
    for point, size in enumerate(sizes.tolist()):
        feed(sketch, trial, fed, size)
        fed = size
        yield point, size


def rebuilt(sketch: ThetaSketch) -> ThetaSketch:
    trimmed = sketch.compact()
    trimmed.rebuild()
    return trimmed
