from collections.abc import Iterable

from _typeshed import ReadableBuffer

from streamsketch._sketches.theta.sketch import ThetaSketch

def union(sketches: Iterable[ThetaSketch], k: int | None = None) -> ThetaSketch: ...
def union_bytes(
    stored: Iterable[ReadableBuffer], budget: int | None = None, hash: str = "murmur3", seed: int = 9001
) -> ThetaSketch: ...
