"""The query functions of a REQ metric."""

from typing import TYPE_CHECKING

from streamsketch._deferred import Deferred
from streamsketch._sketches.estimates import Estimate, Interval
from streamsketch._sketches.family import SketchFunction
from streamsketch._sketches.req.sketch import ReqSketch

if TYPE_CHECKING:
    import numpy as np
else:
    np = Deferred("numpy")

_LARGEST_FLOAT32 = (2 - 2**-23) * 2**127


def _quantiles(sketch: ReqSketch, ranks: tuple[float, ...], sigmas: float) -> list[Estimate]:
    def interval(rank: float) -> Interval:
        return Interval(*map(_shortest, (sketch.quantile(rank), *sketch.quantile_bounds(rank, sigmas))))

    return [_estimate(sketch, None if sketch.is_empty else interval(rank), rank in (0, 1)) for rank in ranks]


def _ranks(sketch: ReqSketch, values: tuple[float, ...], sigmas: float) -> list[Estimate]:
    def interval(value: float) -> Interval:
        rank = sketch.rank(min(max(value, -_LARGEST_FLOAT32), _LARGEST_FLOAT32))
        # The least and greatest values are kept exactly, so a rank outside them is certain.
        inside = _shortest(sketch.min) <= value < _shortest(sketch.max)
        return Interval(rank, *sketch.rank_bounds(rank, sigmas)) if inside else Interval(rank, rank, rank)

    return [_estimate(sketch, None if sketch.is_empty else interval(value)) for value in values]


def _estimate(sketch: ReqSketch, interval: Interval | None, is_extreme: bool = False) -> Estimate:
    return Estimate(interval, sketch.retained == sketch.n or is_extreme, sketch.retained, n=sketch.n)


def _shortest(value: float) -> float:
    """REQ holds single precision, in which 62.1 would otherwise read 62.099998474121094."""
    return value if value.is_integer() else float(str(np.float32(value)))


FUNCTIONS = {
    "quantile": SketchFunction("value at a rank", _quantiles, "rank"),
    "rank": SketchFunction("share at or under a value", _ranks, "value", "share"),
}
