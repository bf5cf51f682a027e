"""Theta and REQ sketches, and set expressions over them. Nothing here opens a socket or reads a clock."""

from typing import TYPE_CHECKING

from streamsketch._sketches.req.sketch import ReqSketch
from streamsketch._sketches.theta.sketch import ThetaSketch
from streamsketch._sketches.theta.unions import union

if TYPE_CHECKING:
    from streamsketch._query.evaluating import evaluate

__all__ = ["ReqSketch", "ThetaSketch", "evaluate", "union"]


def __getattr__(name: str) -> object:
    """Every command imports this package, and few need the query code, which is slow to import."""
    if name != "evaluate":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from streamsketch._query.evaluating import evaluate

    return evaluate


def __dir__() -> list[str]:
    return [*globals(), "evaluate"]
