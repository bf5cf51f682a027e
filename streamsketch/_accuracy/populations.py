"""Overlapping sets of known sizes, sketched without hashing their millions of items.

A good hash makes n items n uniform numbers, and a sketch sees only the smallest few, which can be drawn directly.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from streamsketch._query.functions import sets_of
from streamsketch._query.language.syntax import Call, Expression, Selector, SetExpression
from streamsketch._sketches.theta.sketch import ThetaSketch

K = 4096
_THETA_MAX = 2**63 - 1


@dataclass(frozen=True)
class Population:
    name: str
    regions: Mapping[tuple[str, ...], int]
    """How many items are in exactly these sets."""
    ks: Mapping[str, int] = field(default_factory=dict)
    """For the sets whose k is not K."""

    def draw(self, rng: np.random.Generator) -> dict[str, ThetaSketch]:
        """Each set's sketch, rebuilt to k as a snapshot is."""
        parts: dict[str, list[NDArray[np.uint64]]] = {}
        for names, size in self.regions.items():
            hashes = _smallest_hashes(size, 1 + max(self.ks.get(name, K) for name in names), rng)
            for name in names:
                parts.setdefault(name, []).append(hashes[: self.ks.get(name, K) + 1])
        return {name: _sketch(part, self.ks.get(name, K)) for name, part in parts.items()}

    def truth(self, expression: Expression) -> float:
        if isinstance(expression, Call):
            part, whole = sets_of(expression)
            return self.truth(part) / self.truth(whole)
        return sum(size for names, size in self.regions.items() if _holds(expression, names))


def _holds(expression: SetExpression, names: tuple[str, ...]) -> bool:
    if isinstance(expression, Selector):
        return expression.metric in names
    first, *rest = (_holds(part, names) for part in expression.parts)
    return {"|": first or any(rest), "&": first and all(rest), "-": first and not any(rest)}[expression.operator]


def _smallest_hashes(size: int, wanted: int, rng: np.random.Generator) -> NDArray[np.uint64]:
    """The gaps between sorted uniform numbers are exponential ones, scaled to add up to 1."""
    sums = np.cumsum(rng.standard_exponential(min(size, wanted)))
    total = (sums[-1] if size else 0) + rng.standard_gamma(size + 1 - len(sums))
    return np.asarray(sums * (_THETA_MAX / total), np.uint64)


def _sketch(parts: list[NDArray[np.uint64]], k: int) -> ThetaSketch:
    # No part's hashes past the k smallest of another can be among the k smallest of all.
    limit = min((part[k] for part in parts if len(part) > k), default=np.uint64(_THETA_MAX))
    hashes = np.sort(np.concatenate([part[: part.searchsorted(limit, "right")] for part in parts]))
    return ThetaSketch._from_hashes(hashes[:k], int(hashes[k]) if len(hashes) > k else _THETA_MAX)
